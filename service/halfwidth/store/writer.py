"""Writes to one model. Requests that wait together share one commit, and fail one by one."""

import asyncio
import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import orjson

from halfwidth.models import answers, codec
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth.models.stream import Stream
from halfwidth.store import cache, scripts
from halfwidth.store.cache import Cache, Entry
from halfwidth.store.errors import BusyError, ReplacedError, UnavailableError
from halfwidth.store.link import Link
from halfwidth.store.receipts import Claim, Retention

LEASE_MS = 2000  # how long a killed worker can hold a model up
_PATIENCE = 60.0  # seconds to wait for a turn
_GROUP_JOBS, _GROUP_BYTES = 1000, 32 * 2**20


@dataclass
class Job:
    """Rows to add, or else a change of rule. Either was checked against the model whose id this is."""

    id: bytes
    work: Block | Callable[[Stream], Stream]
    claim: Claim | None = None
    done: asyncio.Future[Any] = field(default_factory=asyncio.Future)


def stored_form(stream: Stream, before: Stream | None) -> list[Any]:
    """The arguments of the scripts' `write`."""
    appended = before is not None and before.folded == stream.folded
    chunks = stream.pending[len(before.pending) :] if before and appended else stream.pending
    return [
        stream.n,
        0 if stream.estimator.checks_order else stream.due,
        stream.watch.stop.at if stream.watch.stop else -1,
        stream.skipped,
        orjson.dumps(stream.missing),
        "APPEND" if appended else "SET",
        b"".join(map(codec.to_bytes, chunks)),
        *itertools.chain.from_iterable(codec.encode(stream, before).items()),
    ]


def size_of(arguments: Sequence[Any]) -> int:
    return sum(len(argument) for argument in arguments if isinstance(argument, bytes))


class Writer:
    def __init__(self, link: Link, models: Cache, pool: Executor, retention: Retention) -> None:
        self._link, self._cache, self._pool, self._retention = link, models, pool, retention
        self._queues: dict[str, deque[Job]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._numbers = itertools.count(1)

    def submit(self, name: str, job: Job) -> asyncio.Future[Any]:
        if name not in self._queues:
            self._queues[name] = deque()
            task = asyncio.create_task(self._drain(name))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._queues[name].append(job)
        return job.done

    async def finish(self) -> None:
        await asyncio.gather(*self._tasks)

    async def _drain(self, name: str) -> None:
        queue = self._queues[name]
        while queue:
            group = _take_group(queue)
            try:
                outcomes = await self._append(name, group) or await self._compute(name, group)
            except Exception as error:
                if isinstance(error, UnavailableError):  # those behind would only wait to hear the same
                    group += queue
                    queue.clear()
                outcomes = [error] * len(group)
            for job, outcome in zip(group, outcomes, strict=True):
                if not job.done.cancelled():
                    (job.done.set_exception if isinstance(outcome, Exception) else job.done.set_result)(outcome)
        del self._queues[name]

    async def _commit(self, script: scripts.Script, name: str, *arguments: Any) -> tuple[bytes, list[Any]]:
        link, number = self._link, next(self._numbers)
        reply = await link.run(script, name, link.writer, number, *arguments, size=size_of(arguments))
        if reply[0] == b"ok":
            await link.replicate(name)
        return f"{link.writer}:{number}".encode(), reply

    async def _append(self, name: str, group: list[Job]) -> list[Any] | None:
        """Rows that reach no block's end or checkpoint need no state, so workers can add them side by side."""
        entry = self._cache.get(name)
        blocks = [job.work for job in group if isinstance(job.work, Block) and entry and job.id == entry.id]
        if entry is None or len(blocks) < len(group) or any(block.skipped for block in blocks):
            return None
        ends = list(itertools.accumulate(len(block.rows) for block in blocks))
        if not 0 < ends[-1] < entry.stream.due - entry.stream.n or entry.stream.estimator.checks_order:
            return None
        rows = b"".join([codec.to_bytes(block.rows) for block in blocks])
        fresh = [
            (job.claim.key, job.claim.record(answers.receipt(block, 0, False)), end)
            for job, block, end in zip(group, blocks, ends, strict=True)
            if job.claim
        ]
        for pause in (0.001, 0.001, 0.002, 0.002, 0.004, 0.008, 0.0):
            arguments = (entry.id, ends[-1], rows, orjson.dumps(fresh), *self._retention)
            _, reply = await self._commit(scripts.APPEND, name, *arguments)
            if reply[0] != b"wait":
                break
            await asyncio.sleep(pause)
        if reply[0] != b"ok":
            return None
        before, stopped = int(reply[1]), reply[2] != b"-1"
        return [answers.receipt(block, before + end, stopped) for block, end in zip(blocks, ends, strict=True)]

    async def _compute(self, name: str, group: list[Job]) -> list[Any]:
        loop = asyncio.get_running_loop()
        deadline, pause = loop.time() + _PATIENCE, 0.001
        keys = [job.claim.key for job in group if job.claim]
        while loop.time() < deadline:
            entry = self._cache.get(name)
            reply = await self._link.run(scripts.ACQUIRE, name, self._link.writer, LEASE_MS, *cache.known(entry), *keys)
            if reply[0] == b"wait":
                await asyncio.sleep(pause)
                pause = min(1.5 * pause, 0.02)
                continue
            outcomes = await self._with_lease(name, entry, reply[1], dict(zip(keys, reply[2], strict=False)), group)
            if outcomes is not None:
                return outcomes
        raise BusyError(f"Other requests kept the model {name!r} busy for {_PATIENCE:.0f} seconds. Retry.")

    async def _with_lease(
        self,
        name: str,
        entry: Entry | None,
        changes: list[Any],
        known: dict[str, bytes | None],
        group: list[Job],
    ) -> list[Any] | None:
        """None if the lease ran out and someone else wrote first."""
        committed = False
        try:
            entry = self._cache.refresh(name, entry, changes)
            rows = sum(len(job.work.rows) if isinstance(job.work, Block) else 2**62 for job in group)
            if entry.stream.n + rows < entry.stream.due:
                stream, outcomes, fresh = _apply(entry, group, known)
            else:
                task = asyncio.get_running_loop().run_in_executor(self._pool, _apply, entry, group, known)
                while not (await asyncio.wait([task], timeout=LEASE_MS / 4000))[0]:
                    await self._link.run(scripts.HOLD, name, self._link.writer, LEASE_MS)
                stream, outcomes, fresh = task.result()
            if stream is entry.stream and not fresh:
                await self._link.replicate(name)  # a replayed receipt is an acknowledgement too
                return outcomes
            arguments = (
                entry.version,
                orjson.dumps(fresh),
                *self._retention,
                *stored_form(stream, entry.stream),
            )
            version, reply = await self._commit(scripts.COMMIT, name, *arguments)
            committed = reply[0] == b"ok"
            if committed:
                self._cache.put(name, Entry(entry.id, version, stream))
            return outcomes if committed else None
        except UnavailableError:
            committed = True  # as far as the lease goes: it will run out
            raise
        finally:
            if not committed:
                with contextlib.suppress(UnavailableError):
                    await self._link.run(scripts.HOLD, name, self._link.writer, 0)


def _take_group(queue: deque[Job]) -> list[Job]:
    """In order of arrival. A repeated key waits for the next group, where it finds the first one's receipt."""
    group: list[Job] = []
    size, keys = 0, set()
    while queue and len(group) < _GROUP_JOBS and size < _GROUP_BYTES:
        job = queue[0]
        if job.claim:
            if job.claim.key in keys:
                break
            keys.add(job.claim.key)
        size += job.work.rows.nbytes if isinstance(job.work, Block) else 0
        group.append(queue.popleft())
    return group


def _apply(entry: Entry, group: list[Job], known: dict[str, bytes | None]) -> tuple[Stream, list[Any], list[Any]]:
    """The new stream, each job's result or refusal, and the receipts to keep."""
    stream, fresh = entry.stream, []
    outcomes: list[Any] = []
    for job in group:
        try:
            if job.id != entry.id:
                outcomes.append(ReplacedError())
            elif not isinstance(job.work, Block):
                stream = job.work(stream)
                outcomes.append(stream)
            elif job.claim and (stored := known.get(job.claim.key)):
                outcomes.append(job.claim.replay(stored))
            else:
                stream = stream.extend(job.work)
                outcomes.append(answers.receipt(job.work, stream.n, stream.stopped))
                if job.claim:
                    fresh.append((job.claim.key, job.claim.record(outcomes[-1]), stream.n - entry.stream.n))
        except InvalidError as error:
            outcomes.append(error)
    return stream, outcomes, fresh
