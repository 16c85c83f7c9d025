"""Writes to one model. Requests that wait together share one commit, and fail one by one."""

import asyncio
import contextlib
import itertools
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import orjson

from halfwidth.models import answers
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth.models.stored import codec
from halfwidth.models.stream import Resolution, Stream
from halfwidth.store import cache, scripts
from halfwidth.store.cache import Cache, Entry
from halfwidth.store.errors import BusyError, OutdatedError, ReplacedError, UnavailableError
from halfwidth.store.link import Link
from halfwidth.store.memory import Budget
from halfwidth.store.pieces import Cut
from halfwidth.store.receipts import Claim, Retention
from halfwidth.store.scripts import Reply, Script
from halfwidth.turns import at_once
from halfwidth_client.results import Receipt

_Result = TypeVar("_Result")
LEASE_MS = 2000  # how long a killed worker can hold a model up
_RENEW_SECONDS = LEASE_MS / 1000 / 4
_APPEND_PAUSES = (0.001, 0.001, 0.002, 0.002, 0.004, 0.008, 0.0)  # seconds, while another worker has the lease
_QUICK_SECONDS = 0.25  # of work that may be risked without a lease
_NOT_STOPPED = -1
_PATIENCE = 60.0  # seconds to wait for a turn
_GROUP_JOBS, _GROUP_BYTES = 1000, 32 * 2**20


@dataclass
class Job:
    """Rows to add, or else a change of rule. Either was checked against the model whose id this is."""

    id: bytes
    work: Block | Callable[[Stream], Stream]
    working_bytes: int
    claim: Claim | None = None
    read_for: Stream | None = None  # the rows were
    resolution: Resolution | None = None
    done: asyncio.Future[Any] = field(default_factory=asyncio.Future)

    def fits(self, entry: Entry, stream: Stream) -> bool:
        """Other first rows may have resolved the spec meanwhile."""
        if self.id != entry.id or self.read_for is None or self.read_for.n:
            return self.id == entry.id
        return self.read_for.estimator.spec == stream.estimator.spec and not (self.resolution and stream.n)


class Form(NamedTuple):
    """What the scripts' `write_stream` takes."""

    arguments: dict[str, Any]
    cut: Cut


def stored_form(stream: Stream, stored: Entry | None) -> Form:
    """What has changed since `stored`, or without it everything."""
    before, patched = (stored.stream, stored.patched) if stored else (None, {})
    appended = before is not None and before.folded == stream.folded
    chunks = stream.waiting_after(before.n - before.folded) if before and appended else stream.pending
    arguments = {
        "spec": b"" if before else orjson.dumps(stream.estimator.spec.to_dict()),
        "n": stream.n,
        "due": stream.due if stream.takes_appends else 0,
        "stopped_at": stream.watch.stop.at if stream.watch.stop else _NOT_STOPPED,
        "labels_stamp": stream.stamp(),
        "skipped": stream.skipped,
        "missing": orjson.dumps(stream.missing),
        "rows_command": "APPEND" if appended else "SET",
        "rows": b"".join(map(codec.to_bytes, chunks)),
    }
    return Form(arguments, Cut(codec.encode(stream, before), patched))


def has_stopped(stopped_at: bytes) -> bool:
    return int(stopped_at) != _NOT_STOPPED


def _new_receipt(claim: Claim, receipt: Receipt, rows: int) -> dict[str, Any]:
    """As `receipts.lua` takes it."""
    return {"key": claim.key, "former_key": claim.former_key or claim.key, "rest": claim.record(receipt), "rows": rows}


class Writer:
    def __init__(self, link: Link, models: Cache, pool: Executor, budget: Budget, retention: Retention) -> None:
        self._budget = budget
        self._link, self._cache, self._pool, self._retention = link, models, pool, retention.arguments()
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
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _drain(self, name: str) -> None:
        queue = self._queues[name]
        while queue:
            group = _take_group(queue)
            try:
                if not (outcomes := await self._append(name, group)):
                    async with self._budget.reserved(max(job.working_bytes for job in group)):
                        outcomes = await self._compute(name, group)
            except Exception as error:
                if isinstance(error, UnavailableError):  # those behind would only wait to hear the same
                    group += queue
                    queue.clear()
                outcomes = [error] * len(group)
            for job, outcome in zip(group, outcomes, strict=True):
                if not job.done.cancelled():
                    (job.done.set_exception if isinstance(outcome, Exception) else job.done.set_result)(outcome)
        del self._queues[name]

    async def _commit(
        self, script: Script, name: str, arguments: dict[str, Any], receipts: list[Any]
    ) -> tuple[bytes, Reply]:
        """The version that the commit makes if its status is `ok`, and its reply."""
        writer, number = self._link.writer, next(self._numbers)
        shared = {"writer": writer, "number": number, "new_receipts": orjson.dumps(receipts), **self._retention}
        return f"{writer}:{number}".encode(), await self._link.run(script, name, arguments | shared, replicated=True)

    async def _hold(self, name: str, milliseconds: int, *, replicated: bool = False) -> bytes | None:
        """Extend the lease, or with 0 give it up. Returns the model's version."""
        arguments = {"writer": self._link.writer, "milliseconds": milliseconds}
        return (await self._link.run(scripts.HOLD, name, arguments, replicated=replicated))["version"]

    async def _append(self, name: str, group: list[Job]) -> list[Any] | None:
        """Rows that reach no block's end or checkpoint need no state, so workers can add them side by side."""
        entry = self._cache.get(name)
        blocks = [job.work for job in group if isinstance(job.work, Block) and entry and job.fits(entry, entry.stream)]
        if entry is None or entry.migrated or len(blocks) < len(group) or any(job.resolution for job in group):
            return None
        ends = list(itertools.accumulate(len(block.rows) for block in blocks))
        if not 0 < ends[-1] < entry.stream.due - entry.stream.n:
            return None
        ready = at_once(lambda: [part for block in blocks if (part := entry.stream.to_append(block)) is not None])
        if not ready or len(ready) < len(blocks):
            return None
        rows = b"".join(map(codec.to_bytes, ready))
        receipts = [
            _new_receipt(job.claim, answers.receipt(block, 0, False, entry.stream), end)
            for job, block, end in zip(group, blocks, ends, strict=True)
            if job.claim
        ]
        arguments = {"id": entry.id, "labels_stamp": entry.stream.stamp(), "row_count": ends[-1], "rows": rows}
        for pause in _APPEND_PAUSES:
            _, reply = await self._commit(scripts.APPEND, name, arguments, receipts)
            if reply["status"] != b"wait":
                break
            await asyncio.sleep(pause)
        if reply["status"] != b"ok":
            return None
        before, stopped = int(reply["n_before"]), has_stopped(reply["stopped_at"])
        return [
            answers.receipt(block, before + end, stopped, entry.stream) for block, end in zip(blocks, ends, strict=True)
        ]

    async def _compute(self, name: str, group: list[Job]) -> list[Any]:
        if (entry := self._cache.get(name)) and not entry.needs_lease:  # which would cost a synced write of its own
            applied = await self._applied(entry, group, {})
            is_refused = any(isinstance(each, Exception) for each in applied.outcomes)  # a replay might be
            if not is_refused and await self._stored(name, entry, applied, is_leased=False, was_current=True):
                return applied.outcomes
        loop = asyncio.get_running_loop()
        deadline, pause = loop.time() + _PATIENCE, 0.001
        keys = [key for job in group if job.claim for key in job.claim.keys]
        request = {"writer": self._link.writer, "milliseconds": LEASE_MS, "receipt_keys": keys}
        while loop.time() < deadline:
            entry = self._cache.get(name)
            reply = await self._link.run(scripts.ACQUIRE, name, request | cache.known(entry))
            if reply["status"] == b"wait":
                await asyncio.sleep(pause)
                pause = min(1.5 * pause, 0.02)
                continue
            known = dict(zip(keys, reply["receipts"], strict=False))
            if (outcomes := await self._with_lease(name, entry, reply, known, group)) is not None:
                return outcomes
        raise BusyError(f"Other requests kept the model {name!r} busy for {_PATIENCE:.0f} seconds. Retry.")

    async def _with_lease(
        self, name: str, entry: Entry | None, changes: Reply, known: dict[str, bytes | None], group: list[Job]
    ) -> list[Any] | None:
        """None if the model is no longer as it was read: the lease ran out, or Redis failed over."""
        holding = True
        try:
            entry = await self._holding(name, self._cache.refresh(name, entry, changes))
            applied = await self._holding(name, self._applied(entry, group, known))
            if not applied.form:
                # A replayed receipt is an acknowledgement too, so the replicas must have the version that held it.
                version = await self._hold(name, 0, replicated=True)
                holding = False
                return applied.outcomes if version == entry.version else None
            storing = self._stored(name, entry, applied, is_leased=True, was_current=changes["change"] == b"none")
            holding = not await self._holding(name, storing)
            return None if holding else applied.outcomes
        except OutdatedError:
            return None
        except UnavailableError:
            holding = False  # the lease will run out
            raise
        finally:
            if holding:
                with contextlib.suppress(UnavailableError):
                    await self._hold(name, 0)

    async def _stored(
        self, name: str, entry: Entry, applied: "_Applied", *, is_leased: bool, was_current: bool
    ) -> bool:
        if not (form := applied.form):
            return False
        async with form.cut.staged(self._link, name) as fields:
            arguments = form.arguments | fields | {"read_version": entry.version, "is_leased": int(is_leased)}
            version, reply = await self._commit(scripts.COMMIT, name, arguments, applied.receipts)
        if reply["status"] == b"ok":
            needs_lease = not was_current or applied.seconds > _QUICK_SECONDS
            made = Entry(entry.id, version, version, applied.stream, patched=form.cut.patched, needs_lease=needs_lease)
            self._cache.put(name, made)
        return bool(reply["status"] == b"ok")

    async def _applied(self, entry: Entry, group: list[Job], known: dict[str, bytes | None]) -> "_Applied":
        """In a thread, if there is anything to compute."""
        blocks, stream = [job.work for job in group if isinstance(job.work, Block)], entry.stream
        is_light = len(blocks) == len(group) and stream.n and stream.only_keeps(sum(len(each.rows) for each in blocks))
        if is_light and not entry.migrated and (applied := at_once(lambda: _apply(entry, group, known))):
            return applied
        return await asyncio.get_running_loop().run_in_executor(self._pool, _apply, entry, group, known)

    async def _holding(self, name: str, work: Awaitable[_Result]) -> _Result:
        """The lease is kept alive for as long as the work takes."""

        async def renew() -> None:
            with contextlib.suppress(UnavailableError):  # the commit will find out
                while True:
                    await self._hold(name, LEASE_MS)
                    await asyncio.sleep(_RENEW_SECONDS)

        renewing = list[asyncio.Task[None]]()
        timer = asyncio.get_running_loop().call_later(
            _RENEW_SECONDS, lambda: renewing.append(asyncio.create_task(renew()))
        )
        try:
            return await work
        finally:
            timer.cancel()
            for task in renewing:
                task.cancel()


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


class _Applied(NamedTuple):
    stream: Stream
    outcomes: list[Any]  # each job's result or refusal
    receipts: list[Any]  # to keep
    form: Form | None  # what to store, if anything
    seconds: float


def _apply(entry: Entry, group: list[Job], known: dict[str, bytes | None]) -> _Applied:
    stream, receipts, began = entry.stream, [], time.monotonic()
    outcomes: list[Any] = []
    for job in group:
        try:
            if not job.fits(entry, stream):
                outcomes.append(ReplacedError())
            elif not isinstance(job.work, Block):
                stream = job.work(stream)
                outcomes.append(stream)
            elif job.claim and (stored := known.get(job.claim.former_key) or known.get(job.claim.key)):
                outcomes.append(job.claim.replay(stored, job.work))
            else:
                before, stream = stream, stream.resolved(job.resolution).extend(job.work)
                outcomes.append(answers.receipt_between(before, stream, job.work))
                if job.claim:
                    receipts.append(_new_receipt(job.claim, outcomes[-1], stream.n - entry.stream.n))
        except InvalidError as error:
            outcomes.append(error)
    is_anew = entry.migrated or stream.estimator is not entry.stream.estimator
    has_news = stream is not entry.stream or receipts
    form = stored_form(stream, None if is_anew else entry) if has_news else None
    return _Applied(stream, outcomes, receipts, form, time.monotonic() - began)
