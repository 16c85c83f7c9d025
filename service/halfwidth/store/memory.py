"""A worker's memory for computing. Work waits until its share is free."""

import asyncio
import contextlib
import ctypes
import os
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from halfwidth.models.errors import TooLargeError

_SLIGHT = 2**26  # bytes. Such work is bounded by the number of threads, and never waits behind large work
_OF_WHAT_IS_FREE = 0.55  # the rest is for waiting bodies, the cache and the allocator's slack
_M_ARENA_MAX, _ARENAS = -8, 2


def available() -> int:
    """Under the machine's memory, its container's and the process's own limits."""
    import resource

    page, used = os.sysconf("SC_PAGE_SIZE"), [0] * 7
    with contextlib.suppress(OSError):
        used = [int(pages) * page for pages in Path("/proc/self/statm").read_text().split()]
    caps = [(os.sysconf("SC_PHYS_PAGES") * page, used[1])]
    caps += [
        (resource.getrlimit(resource.RLIMIT_AS)[0], used[0]),
        (resource.getrlimit(resource.RLIMIT_DATA)[0], used[5]),
    ]
    with contextlib.suppress(OSError, ValueError):
        caps.append((int(Path("/sys/fs/cgroup/memory.max").read_text()), used[1]))
    return int(_OF_WHAT_IS_FREE * min(cap - taken for cap, taken in caps if cap > 0))


def spare_address_space() -> None:
    """glibc would reserve 64 MB or more for each thread, and Arrow's allocator a gigabyte. Arrow must load later."""
    import resource

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, _ARENAS)
    if any(resource.getrlimit(cap)[0] > 0 for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)):
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


class Budget:
    def __init__(self, most_bytes: int) -> None:
        self._most = self._free = most_bytes
        self._freed, self._in_order = asyncio.Event(), asyncio.Lock()

    def allows(self, size: int) -> bool:
        return size <= max(self._most, _SLIGHT)

    def refusal(self, size: int) -> TooLargeError:
        return TooLargeError(
            f"Work on this model can take {size >> 20:,} MiB, and the worker has {self._most >> 20:,} MiB for it. "
            "Give it more memory, or use fewer parameters, quantiles or segments."
        )

    @contextlib.asynccontextmanager
    async def reserved(self, size: int) -> AsyncIterator[None]:
        """Work that could take more than there is goes on alone, so that a stored model can always be read."""
        if size <= _SLIGHT:
            yield
            return
        size = min(size, self._most)
        async with self._in_order:
            while self._free < size:
                self._freed.clear()
                await self._freed.wait()
            self._free -= size
        try:
            yield
        finally:
            self._free += size
            self._freed.set()
