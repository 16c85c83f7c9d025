"""Waiting for a model to change. One look at Redis serves all who wait, and sees every worker's writes."""

import asyncio
import contextlib

from halfwidth.store import keys
from halfwidth.store.errors import UnavailableError
from halfwidth.store.link import Link

_POLL_SECONDS = 0.1


class Changes:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._poller: asyncio.Task[None] | None = None
        self._waiting: dict[asyncio.Event, tuple[str, bytes]] = {}

    async def after(self, name: str, version: bytes, seconds: float) -> bool:
        """Whether the model has another version, or is gone, within so long."""
        self._waiting[changed := asyncio.Event()] = name, version
        if self._poller is None or self._poller.done():
            self._poller = asyncio.create_task(self._poll())
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await changed.wait()
            return changed.is_set()
        finally:
            del self._waiting[changed]

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if not (waiting := dict(self._waiting)):
                return
            with contextlib.suppress(UnavailableError):
                asked = {name: ("HGET", keys.meta(name), "version") for name, _ in waiting.values()}
                versions = await self._link.read_each(asked)
                for changed, (name, version) in waiting.items():
                    if versions[name] != version:
                        changed.set()
