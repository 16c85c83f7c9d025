"""Threads that take turns, so that work which waits for the compiler holds no other work up."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_MOST_THREADS = 64


class _Thread(threading.local):
    pool: "Turns | None" = None
    is_hurried = False


_this = _Thread()


class _WouldWaitError(Exception):
    pass


class Turns(ThreadPoolExecutor):
    """Only so many of its threads run at once, in the order in which they asked to."""

    def __init__(self, running: int, name: str) -> None:
        super().__init__(_MOST_THREADS, name)
        self._free, self._waiting, self._lock = running, deque[threading.Lock](), threading.Lock()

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
            if self._free:
                self._free -= 1
                return
            self._waiting.append(called := threading.Lock())
            called.acquire()
        called.acquire()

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


def at_once(work: Callable[[], _Result]) -> _Result | None:
    """For an event loop: None if the work, which must change nothing, would have to wait."""
    _this.is_hurried = True
    try:
        return work()
    except _WouldWaitError:
        return None
    finally:
        _this.is_hurried = False
