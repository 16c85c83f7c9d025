"""Buffered producers: add rows one at a time, and they are sent in batches. No row is ever dropped quietly."""

import asyncio
import contextlib
import os
import threading
import time
import weakref
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Self

from halfwidth_client import exits
from halfwidth_client.docstrings import documented_as
from halfwidth_client.errors import NoAnswerError, PartialError, ProducerError, QueueFullError
from halfwidth_client.results import Receipt

_YIELD_EVERY = 64  # rows


class _Buffer:
    """The rows not yet acknowledged, and when to send them. A sender runs for as long as there are any.

    A copy in another process, whether forked or pickled, starts empty: the rows that wait are the original's to send.
    """

    def __init__(self, observe: Callable[..., Any], size: int, seconds: float, capacity: int) -> None:
        if size < 1 or capacity < 1 or seconds <= 0:
            raise ValueError("size, seconds and capacity must be positive.")
        self._observe, self._size, self._seconds, self._capacity = observe, min(size, capacity), seconds, capacity
        self._closed = False
        self.receipt: Receipt | None = None  # the latest
        self._start_empty()
        _alive.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        settings = (self._observe, self._size, self._seconds, self._capacity)
        return type(self), settings, {"_closed": self._closed, "receipt": self.receipt}

    def _start_empty(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._due = 0.0
        self._flushing = self._in_doubt = 0
        self._failure: BaseException | None = None
        self._reported = False

    @property
    def stopped(self) -> bool:
        """Whether the latest receipt said that the model's rule is met."""
        return self.receipt is not None and self.receipt.stopped

    def _start_sender(self) -> None:
        raise NotImplementedError

    def _at_exit(self) -> None:
        """Deliver the rows that still wait, or raise."""
        raise NotImplementedError

    def _undelivered(self, why: object) -> ProducerError:
        message = f"{len(self._rows):,} rows were not acknowledged, and are in this error's `rows`. {why}"
        return ProducerError(message, list(self._rows), self._in_doubt, getattr(why, "idempotency_key", None))

    def _check(self) -> None:
        """The rows are handed over once, so that a caller who resends them at each error cannot count them twice."""
        if self._failure is None:
            return
        if self._reported:
            message = f"This producer failed earlier, and takes no more rows. Make another. {self._failure}"
            raise ProducerError(message) from self._failure
        self._reported = True
        exits.unregister(self._at_exit)
        raise self._undelivered(self._failure) from self._failure

    def _close(self) -> None:
        """In a `with` or a `finally`, the error of closing replaces an earlier one, so it must have the rows too."""
        self._closed, self._reported = True, self._reported and self._closed

    def _has_room(self) -> bool:
        return len(self._rows) < self._capacity or self._failure is not None

    def _is_idle(self) -> bool:
        return not self._rows or self._failure is not None

    def _put(self, row: Mapping[str, Any]) -> bool:
        """Says whether the sender has news: a first row, or a full batch."""
        self._check()
        if self._closed:
            raise ProducerError("The producer is closed. Make another.", [dict(row)])
        if not self._has_room():
            raise QueueFullError(f"{self._capacity:,} rows are waiting for the service, so this one was not taken.")
        copy = {name: _frozen(value) for name, value in row.items()}  # a simulation may reuse its arrays
        if not self._rows:
            self._due = time.monotonic() + self._seconds
            exits.register(self._at_exit)
            self._start_sender()
        self._rows.append(copy)
        return len(self._rows) in (1, self._size)

    def _delay(self) -> float:
        """How long the sender may sleep before it sends."""
        urgent = self._flushing or self._closed or not 0 < len(self._rows) < self._size
        return 0.0 if urgent else max(self._due - time.monotonic(), 0.0)

    def _settle(self, count: int, outcome: Receipt | Exception) -> None:
        """Take in what became of the first `count` rows."""
        if isinstance(outcome, PartialError):  # the batch took several requests, and the early ones counted
            del self._rows[: outcome.sent]
            self._failure, self._in_doubt = outcome.__cause__ or outcome, outcome.in_doubt
        elif isinstance(outcome, Exception):
            self._failure, self._in_doubt = outcome, count if isinstance(outcome, NoAnswerError) else 0
        else:
            del self._rows[:count]
            self.receipt = outcome
        if not self._rows:
            exits.unregister(self._at_exit)


_alive: weakref.WeakSet[_Buffer] = weakref.WeakSet()


def _empty_all() -> None:
    for buffer in _alive:
        buffer._start_empty()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_empty_all)


def _frozen(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, list) else value


class Producer(_Buffer):
    """A buffer that sends rows in batches from a background thread. Get one from `RemoteModel.producer`.

    Use it in a `with` block, or call `close()`. After a failure, every call raises `ProducerError`. A copy in another
    process, whether forked or pickled, starts empty.

    Parameters
    ----------
    observe : callable
        It sends a list of rows and returns their receipt.
    size, seconds, capacity
        As for `RemoteModel.producer`.

    Attributes
    ----------
    receipt : Receipt or None
        The receipt of the latest batch.
    stopped : bool
        Whether that receipt said that the model's rule is met.

    Examples
    --------
    >>> import random
    >>> rng = random.Random(0)
    >>> model = client.create("simulated-waits", kind="mean", features=["wait"], stop={"relative": 0.1})
    >>> with model.producer() as producer:
    ...     while not producer.stopped:
    ...         producer.add({"wait": rng.expovariate(1)})
    >>> model.stop_status().reason
    'relative'
    """

    _observe: Callable[..., Receipt]

    def _start_empty(self) -> None:
        super()._start_empty()
        self._changed = threading.Condition()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, row: Mapping[str, Any], timeout: float = 30.0) -> None:
        """Queue a row to be sent.

        Parameters
        ----------
        row : mapping
            One row, by the names of its columns. It is copied, so its arrays may be reused.
        timeout : float, default 30
            The most seconds to wait for room if the queue is full.

        Raises
        ------
        QueueFullError
            If the queue stayed full. The row was not taken.
        ProducerError
            If an earlier batch could not be delivered, or the producer is closed. The row was not taken.
        """
        with self._changed:
            self._changed.wait_for(self._has_room, timeout)
            if self._put(row):
                self._changed.notify_all()

    def flush(self) -> Receipt | None:
        """Send the rows that wait, and return once every row is acknowledged.

        Returns
        -------
        Receipt or None
            The receipt of the latest batch, or None if none has been sent.

        Raises
        ------
        ProducerError
            If a batch could not be delivered.
        """
        with self._changed:
            self._flushing += 1
            try:
                self._changed.notify_all()
                self._changed.wait_for(self._is_idle)
            finally:
                self._flushing -= 1
            self._check()
            return self.receipt

    def close(self) -> None:
        """Send the rows that wait, and take no more.

        Raises
        ------
        ProducerError
            If a batch could not be delivered. The first `close()` has the unacknowledged rows even if an earlier error
            had them, so resend them once.
        """
        self._close()
        self.flush()

    def _at_exit(self) -> None:
        self.close()

    def _start_sender(self) -> None:
        threading.Thread(target=self._send, daemon=True).start()

    def _send(self) -> None:
        idle = False
        while not idle:
            with self._changed:
                while delay := self._delay():
                    self._changed.wait(delay)
                if not (rows := self._rows[: self._size]):
                    return
            outcome: Receipt | Exception
            try:
                outcome = self._observe(rows)
            except Exception as error:
                outcome = error
            with self._changed:
                self._settle(len(rows), outcome)
                self._changed.notify_all()
                idle = self._is_idle()


@documented_as(Producer)
class AsyncProducer(_Buffer):
    """`Producer` for asyncio. Get one from `AsyncRemoteModel.producer`.

    Use it in an `async with` block, and await its methods. If the event loop is shut down first, the rows that wait are
    sent at once.

    Parameters
    ----------
    observe : coroutine function
        It sends a list of rows and returns their receipt.
    size, seconds, capacity
        As for `RemoteModel.producer`.

    Attributes
    ----------
    receipt, stopped
        As for `Producer`.

    Examples
    --------
    >>> import asyncio
    >>> from halfwidth_client import AsyncClient
    >>> async def main():
    ...     async with AsyncClient("http://127.0.0.1:8000") as client:
    ...         model = await client.create("awaited-rows", kind="mean", features=["ms"])
    ...         async with model.producer() as producer:
    ...             await producer.add({"ms": 12.5})
    ...         return producer.receipt
    >>> asyncio.run(main()).n
    1
    """

    _observe: Callable[..., Awaitable[Receipt]]

    def _start_empty(self) -> None:
        super()._start_empty()
        self._loop: asyncio.AbstractEventLoop | None = None

    @property
    def _changed(self) -> asyncio.Condition:
        """A condition belongs to one event loop, and a pool's worker may start a loop for each task."""
        if self._loop is not (loop := asyncio.get_running_loop()):
            self._loop, self._condition = loop, asyncio.Condition()
        return self._condition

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
        if wake or len(self._rows) % _YIELD_EVERY == 0:
            await asyncio.sleep(0)  # a loop that only adds would never let the sender run

    async def flush(self) -> Receipt | None:
        async with self._changed:
            self._flushing += 1
            try:
                self._changed.notify_all()
                await self._changed.wait_for(self._is_idle)
            finally:
                self._flushing -= 1
            self._check()
            return self.receipt

    async def close(self) -> None:
        self._close()
        await self.flush()

    def _at_exit(self) -> None:
        self._check()
        if self._rows:
            raise self._undelivered("The process ended before the producer was closed.")

    def _start_sender(self) -> None:
        self._sender = asyncio.create_task(self._send())

    async def _send(self) -> None:
        while not self._is_idle():
            with contextlib.suppress(asyncio.CancelledError):  # the loop is being shut down, and waits for this task
                await self._wait_until_due()
            rows = self._rows[: self._size]
            outcome: Receipt | Exception
            try:
                outcome = await self._observe(rows)
            except Exception as error:
                outcome = error
            async with self._changed:
                self._settle(len(rows), outcome)
                self._changed.notify_all()

    async def _wait_until_due(self) -> None:
        async with self._changed:
            while (delay := self._delay()) and not self._sender.cancelling():
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(delay):
                        await self._changed.wait()
