"""Buffered producers: add rows one at a time, and they are sent in batches. No row is ever dropped quietly."""

import asyncio
import atexit
import contextlib
import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Self

from halfwidth_client.errors import NoAnswerError, ProducerError, QueueFullError
from halfwidth_client.results import Receipt


class _Buffer:
    """The rows not yet acknowledged, and when to send them."""

    def __init__(self, size: int, seconds: float, capacity: int) -> None:
        if size < 1 or capacity < 1 or seconds <= 0:
            raise ValueError("size, seconds and capacity must be positive.")
        self._size, self._seconds, self._capacity = min(size, capacity), seconds, capacity
        self._rows: list[dict[str, Any]] = []
        self._due = 0.0
        self._flushing = self._in_doubt = 0
        self._closed = False
        self._failure: Exception | None = None
        self.receipt: Receipt | None = None  # the latest

    @property
    def stopped(self) -> bool:
        """Whether the latest receipt said that the model's rule is met."""
        return self.receipt is not None and self.receipt.stopped

    def _check(self) -> None:
        if self._failure:
            message = f"{len(self._rows):,} rows were not acknowledged, and are in this error's `rows`. {self._failure}"
            raise ProducerError(message, list(self._rows), self._in_doubt) from self._failure

    def _has_room(self) -> bool:
        return len(self._rows) < self._capacity or self._failure is not None

    def _is_empty(self) -> bool:
        return not self._rows or self._failure is not None

    def _put(self, row: Mapping[str, Any]) -> bool:
        """Says whether the sender should wake."""
        self._check()
        if self._closed:
            raise ProducerError("The producer is closed. Make another.", [dict(row)])
        if not self._has_room():
            raise QueueFullError(f"{self._capacity:,} rows are waiting for the service, so this one was not taken.")
        if not self._rows:
            self._due = time.monotonic() + self._seconds
        # A copy, since a simulation may reuse its arrays.
        self._rows.append({name: _frozen(value) for name, value in row.items()})
        return len(self._rows) in (1, self._size)

    def _delay(self) -> float | None:
        """How long the sender may sleep: 0 to send now, and None until it is woken."""
        if not self._rows:
            return None
        urgent = self._flushing or self._closed or len(self._rows) >= self._size
        return 0.0 if urgent else max(self._due - time.monotonic(), 0.0)

    def _settle(self, count: int, outcome: Receipt | Exception) -> None:
        if isinstance(outcome, Exception):
            self._failure, self._in_doubt = outcome, count if isinstance(outcome, NoAnswerError) else 0
        else:
            del self._rows[:count]
            self.receipt = outcome

    def _is_over(self) -> bool:
        return self._failure is not None or (self._closed and not self._rows)


def _frozen(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, list) else value


class Producer(_Buffer):
    """Use it in a `with` block, or call `close()`. After a failure, every call raises `ProducerError`."""

    def __init__(self, observe: Callable[..., Receipt], size: int, seconds: float, capacity: int) -> None:
        super().__init__(size, seconds, capacity)
        self._observe, self._changed = observe, threading.Condition()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, row: Mapping[str, Any], timeout: float = 30.0) -> None:
        """If the queue is full, wait up to `timeout` seconds for room, and then raise `QueueFullError`."""
        with self._changed:
            self._changed.wait_for(self._has_room, timeout)
            if self._put(row):
                self._changed.notify_all()

    def flush(self) -> Receipt | None:
        """Return once every row is acknowledged."""
        with self._changed:
            self._flushing += 1
            try:
                self._changed.notify_all()
                self._changed.wait_for(self._is_empty)
            finally:
                self._flushing -= 1
            self._check()
            return self.receipt

    def close(self) -> None:
        atexit.unregister(self.close)
        self._closed = True
        self.flush()
        self._sender.join()

    def _send(self) -> None:
        while True:
            with self._changed:
                while not self._is_over() and (delay := self._delay()) != 0:
                    self._changed.wait(delay)
                if self._is_over():
                    return
                rows = self._rows[: self._size]
            outcome: Receipt | Exception
            try:
                outcome = self._observe(rows)
            except Exception as error:
                outcome = error
            with self._changed:
                self._settle(len(rows), outcome)
                self._changed.notify_all()


class AsyncProducer(_Buffer):
    """`Producer` for asyncio."""

    def __init__(self, observe: Callable[..., Awaitable[Receipt]], size: int, seconds: float, capacity: int) -> None:
        super().__init__(size, seconds, capacity)
        self._observe, self._changed = observe, asyncio.Condition()
        self._sender = asyncio.create_task(self._send())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def add(self, row: Mapping[str, Any], timeout: float = 30.0) -> None:
        async with self._changed:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._changed.wait_for(self._has_room)
            if wake := self._put(row):
                self._changed.notify_all()
        if wake or len(self._rows) % 64 == 0:
            await asyncio.sleep(0)  # a loop that only adds would never let the sender run

    async def flush(self) -> Receipt | None:
        async with self._changed:
            self._flushing += 1
            try:
                self._changed.notify_all()
                await self._changed.wait_for(self._is_empty)
            finally:
                self._flushing -= 1
            self._check()
            return self.receipt

    async def close(self) -> None:
        self._closed = True
        await self.flush()
        await self._sender

    async def _send(self) -> None:
        while True:
            async with self._changed:
                while not self._is_over() and (delay := self._delay()) != 0:
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(delay):
                            await self._changed.wait()
                if self._is_over():
                    return
                rows = self._rows[: self._size]
            outcome: Receipt | Exception
            try:
                outcome = await self._observe(rows)
            except Exception as error:
                outcome = error
            async with self._changed:
                self._settle(len(rows), outcome)
                self._changed.notify_all()
