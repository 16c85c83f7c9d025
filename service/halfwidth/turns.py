"""Threads that take turns, so that neither long work nor a wait for the compiler holds other work up."""

import contextlib
import io
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_MOST_THREADS, _SLICE_SECONDS, _SLICE_BYTES = 32, 0.02, 2**20


class _Thread(threading.local):
    pool: "Turns | None" = None
    is_hurried = False
    turn_ends = 0.0


_this = _Thread()


class _WouldWaitError(Exception):
    pass


class CancelledError(Exception):
    """The pool is shutting down. Work on a stream changes nothing, so it can be dropped at any point."""


class Turns(ThreadPoolExecutor):
    """Only so many of its threads run at once, in the order in which they asked to."""

    def __init__(self, running: int, name: str) -> None:
        super().__init__(_MOST_THREADS, name)
        self._free, self._waiting, self._lock = running, deque[threading.Lock](), threading.Lock()
        self.is_cancelled = False

    def cancel(self) -> None:
        """All work, at the end of its slice."""
        self.is_cancelled = True
        self.shutdown(wait=False, cancel_futures=True)

    def submit(self, work: Callable[..., _Result], /, *arguments: Any, **keywords: Any) -> Future[_Result]:
        def in_turn() -> _Result:
            _this.pool = self
            self.take()
            try:
                return work(*arguments, **keywords)
            finally:
                self.give()

        return super().submit(in_turn)

    def take(self) -> None:
        with self._lock:
            called = threading.Lock()
            if self._free:
                self._free -= 1
            else:
                called.acquire()
                self._waiting.append(called)
        called.acquire()
        _this.turn_ends = time.monotonic() + _SLICE_SECONDS

    def give(self) -> None:
        with self._lock:
            if self._waiting:
                self._waiting.popleft().release()
            else:
                self._free += 1


@contextlib.contextmanager
def aside() -> Iterator[None]:
    """Around a long wait. Another thread has this one's turn meanwhile."""
    if _this.is_hurried:
        raise _WouldWaitError
    pool, _this.pool = _this.pool, None  # one wait may lie within another
    if pool:
        pool.give()
    try:
        yield
    finally:
        if pool:
            _this.pool = pool
            pool.take()


def give_way() -> None:
    """Between the steps of long work. If its slice is over, any who wait go first."""
    if (pool := _this.pool) and time.monotonic() > _this.turn_ends:
        if pool.is_cancelled:
            raise CancelledError
        pool.give()
        pool.take()


def copied(data: memoryview) -> bytes:
    """`bytes` would keep the interpreter's lock until it had copied them all."""
    copy = io.BytesIO()
    for low in range(0, len(data), _SLICE_BYTES):
        copy.write(data[low : low + _SLICE_BYTES])
    return copy.getvalue()


def at_once(work: Callable[[], _Result]) -> _Result | None:
    """For an event loop: None if the work, which must change nothing, would have to wait."""
    _this.is_hurried = True
    try:
        return work()
    except _WouldWaitError:
        return None
    finally:
        _this.is_hurried = False
