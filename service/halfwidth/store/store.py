"""The models in Redis, as one worker sees them."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from halfwidth.models import answers
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import ConflictError, InvalidError
from halfwidth.models.spec.rule import Rule
from halfwidth.models.stream import Resolution, Stream
from halfwidth.store import cache, keys, memory, scripts
from halfwidth.store.cache import Cache, Entry
from halfwidth.store.changes import Changes
from halfwidth.store.errors import BusyError, NotFoundError, OutdatedError, ReplacedError
from halfwidth.store.link import Link
from halfwidth.store.receipts import Claim, Retention
from halfwidth.store.scripts import Script
from halfwidth.store.writer import Job, Writer, has_stopped, stored_form
from halfwidth.turns import Turns
from halfwidth_client.plans import given
from halfwidth_client.results import ModelPage, ModelSummary, Receipt

_Result = TypeVar("_Result")
Parse = Callable[[Stream], Awaitable[tuple[Block, Claim | None, Resolution | None]]]
_AT_ONCE, _QUESTIONS = 4, 2  # threads that compute, and questions to one model
_ATTEMPTS = 5  # at a model that changes meanwhile
_PARSING_COPIES = 4  # of a body
_HEADS_AT_ONCE, _NAMES_AT_ONCE = 200, 2000  # so that other requests get a turn in between


class Head(NamedTuple):
    """What is known of a model without loading it."""

    kind: str
    n: int
    stopped: bool
    version: bytes


class Store:
    def __init__(
        self, link: Link, *, cache_bytes: int, most_models: int, retention: Retention, work_bytes: int | None = None
    ) -> None:
        self._budget = memory.Budget(work_bytes or memory.available())
        self._asking = WeakValueDictionary[str, asyncio.Semaphore]()
        self._most_models, self._retention = most_models, retention
        # Parsing a large body cannot take turns, so nothing else queues behind it.
        self._heavy, self._light = Turns(2, "parse"), Turns(_AT_ONCE, "compute")
        self.link, self.cache, self.changes = link, Cache(cache_bytes, link, self._light), Changes(link)
        self._writer = Writer(link, self.cache, self._light, self._budget, retention)
        self._loading: dict[str, list[asyncio.Future[Entry]]] = {}
        self._loaders: set[asyncio.Task[None]] = set()

    async def close(self) -> None:
        """Requests have had their time by now. What they were computing is dropped, and none of it is committed."""
        self._heavy.cancel()
        self._light.cancel()
        await self._writer.finish()
        await self.link.close()

    def offload(self, work: Callable[[], _Result], *, heavy: bool = False) -> asyncio.Future[_Result]:
        return asyncio.get_running_loop().run_in_executor(self._heavy if heavy else self._light, work)

    async def parse(self, work: Callable[[], _Result], body_bytes: int) -> _Result:
        """Of a large body."""
        async with self._budget.reserved(_PARSING_COPIES * body_bytes):
            return await self.offload(work, heavy=True)

    async def ask(self, name: str, stream: Stream, work: Callable[[], _Result]) -> _Result:
        """Work on one model. Only a little of it goes on at once, so that it cannot take every thread."""
        async with (
            self._asking.setdefault(name, asyncio.Semaphore(_QUESTIONS)),
            self._budget.reserved(stream.working_bytes()),
        ):
            return await self.offload(work)

    def load(self, name: str) -> asyncio.Future[Entry]:
        """The model as of now. Readers who ask while a check is under way share the next one."""
        if name not in self._loading:
            self._loading[keys.check_name(name)] = []
            task = asyncio.create_task(self._serve_readers(name))
            self._loaders.add(task)
            task.add_done_callback(self._loaders.discard)
        self._loading[name].append(waiter := asyncio.Future[Entry]())
        return waiter

    async def _serve_readers(self, name: str) -> None:
        while waiters := self._loading[name]:
            self._loading[name] = []
            try:
                outcome: Any = await self._current(name)
            except Exception as error:
                outcome = error
            for waiter in waiters:
                if not waiter.cancelled():
                    (waiter.set_exception if isinstance(outcome, Exception) else waiter.set_result)(outcome)
        del self._loading[name]

    async def _current(self, name: str) -> Entry:
        for _ in range(_ATTEMPTS):
            entry = self.cache.get(name)
            changes = await self.link.run(scripts.LOAD, name, cache.known(entry))
            with contextlib.suppress(OutdatedError):
                return await self.cache.refresh(name, entry, changes, self._budget)
        raise BusyError(f"The model {name!r} changes faster than it can be read. Retry.")

    async def observe(self, name: str, parse: Parse) -> Receipt:
        """`parse` reads the body for a stream. It runs again if the cached spec turns out to be outdated."""
        entry = self.cache.get(name) or await self.load(name)
        for _ in range(_ATTEMPTS):
            try:
                block, claim, resolution = await parse(entry.stream)
            except InvalidError:
                if (fresh := await self.load(name)).id == entry.id and bool(fresh.stream.n) == bool(entry.stream.n):
                    raise
                entry = fresh
                continue
            try:
                size = entry.stream.working_bytes(block, resolution)
                if not (self._budget.allows(size) or await self._is_a_replay(name, claim)):
                    raise self._budget.refusal(size)
                return await self._writer.submit(name, Job(entry.id, block, size, claim, entry.stream, resolution))
            except ReplacedError:
                entry = await self.load(name)
        raise BusyError(f"The model {name!r} keeps being replaced. Retry.")

    async def _is_a_replay(self, name: str, claim: Claim | None) -> bool:
        return claim is not None and any(await self.link.command(name, "HMGET", keys.receipts(name), *claim.keys))

    async def set_rule(self, name: str, rule: Rule | None) -> Stream:
        entry = await self.load(name)
        try:
            job = Job(entry.id, lambda now: now.with_rule(rule), entry.stream.working_bytes())
            return await self._writer.submit(name, job)
        except ReplacedError:
            raise BusyError(f"The model {name!r} was replaced meanwhile. Retry.") from None

    async def _run_once(self, script: Script, name: str, arguments: dict[str, Any], claim: Claim | None) -> bytes:
        """The script's status. A claim that has been honoured before gets the status that it got then."""
        noted = {"digest": claim.digest if claim else "", **self._retention.arguments()}
        once = keys.once(name, f"{script.name}:{claim.key}") if claim else None
        former = claim and claim.former_key and keys.once(name, f"{script.name}:{claim.former_key}")
        once = former if former and await self.link.command(name, "EXISTS", former) else once
        reply = await self.link.run(script, name, arguments | noted, replicated=True, once=once)
        return claim.outcome_in(reply["note"]) if claim and reply["status"] == b"replayed" else reply["status"]

    async def _index(self, command: str, *words: Any, replicated: bool = False) -> Any:
        return await self.link.command(keys.INDEX, command, keys.INDEX, *words, replicated=replicated)

    async def _write_new(self, name: str, stream: Stream, *, replace: bool, claim: Claim | None = None) -> bytes:
        unlisted = await self._index("ZSCORE", keys.check_name(name)) is None
        if unlisted and await self._index("ZCARD") >= self._most_models:
            raise InvalidError(f"The service already has {self._most_models:,} models, its limit. Delete some.")
        about = {"id": secrets.token_hex(12), "replace": int(replace), "kind": stream.estimator.spec.kind}
        # On a Cluster the index is in another slot. Listed both before and after, a model is found even if
        # this worker dies, or a delete runs, in between.
        async with self._budget.reserved(stream.working_bytes()):
            form = await self.offload(lambda: stored_form(stream, None))
            await self._index("ZADD", 0, name)
            async with form.cut.staged(self.link, name) as fields:
                status = await self._run_once(scripts.CREATE, name, form.arguments | fields | about, claim)
        await self._set_listing(name)  # a replayed restore may find its model deleted since
        if status == b"conflict":
            raise BusyError(f"The model {name!r} was interrupted on its way to Redis, and not stored. Retry.")
        return status

    async def _set_listing(self, name: str) -> None:
        """A create lists its name last, so a name that is taken off is looked for once more."""
        if not await self.exists(name):
            await self._index("ZREM", name)
            if not await self.exists(name):
                return
        await self._index("ZADD", 0, name, replicated=True)

    async def exists(self, name: str) -> bool:
        return bool(await self.link.command(name, "EXISTS", keys.meta(keys.check_name(name))))

    async def create(self, name: str, stream: Stream) -> tuple[Stream, bool]:
        """The model, and whether it is new. A spec is the same with its first rule or with its present one."""
        # An earlier attempt may have reached only the primary, so where replicas are awaited every attempt writes.
        must_write = self.link.replicas or not await self.exists(name)
        if must_write and await self._write_new(name, stream, replace=False) == b"created":
            return stream, True
        stored = (await self.load(name)).stream
        wanted, have = answers.spec(stream), answers.spec(stored)
        meanings = wanted, stream.estimator.spec.as_released().to_dict()
        forms = [have, stored.estimator.spec.to_dict()]
        if declared := stored.declared:
            forms += [
                declared,
                {key: value for key, value in declared.items() if key != "stop"} | given(stop=have.get("stop")),
            ]
        if not any(form in meanings for form in forms):
            fields = ", ".join(sorted(key for key in wanted | have if wanted.get(key) != have.get(key)))
            raise ConflictError(
                f"The model {name!r} exists with another spec, which differs in: {fields}. Delete it or use another "
                "name. A rule alone is changed with PUT .../stop."
            )
        return stored, False

    async def restore(self, name: str, stream: Stream, claim: Claim | None) -> bool:
        """Create or replace a model, and say whether it is new."""
        status = await self._write_new(name, stream, replace=True, claim=claim)
        if status == b"exists":
            raise ConflictError(
                f"The stored model {name!r} has a newer format, and was left untouched. Delete it first."
            )
        return status == b"created"

    async def delete(self, name: str, claim: Claim | None) -> None:
        identity = await self.link.command(name, "HGET", keys.meta(keys.check_name(name)), "id")
        status = await self._run_once(scripts.DELETE, name, {"id": identity or ""}, claim)
        self.cache.drop(name)
        await self._set_listing(name)
        if status == b"absent":
            raise NotFoundError(name)

    async def _heads_of(self, names: list[str]) -> dict[str, Head]:
        fields = ("kind", "n", "stopped_at", "version")
        found = await self.link.read_each({name: ("HMGET", keys.meta(name), *fields) for name in names})
        return {
            name: Head(kind.decode(), int(n), has_stopped(stopped_at), version)
            for name, (kind, n, stopped_at, version) in sorted(found.items())
            if kind
        }

    async def _names(self, after: str | None, limit: int) -> list[str]:
        start = f"({keys.check_name(after)}" if after else "-"
        return [name.decode() for name in await self._index("ZRANGEBYLEX", start, "+", "LIMIT", 0, limit)]

    async def page(self, after: str | None, limit: int, search: str = "") -> ModelPage:
        names, wanted = list[str](), search.strip().lower()
        while len(names) <= limit and (more := await self._names(after, _NAMES_AT_ONCE if wanted else limit + 1)):
            names, after = names + [name for name in more if wanted in name.lower()], more[-1]
        heads = await self._heads_of(names[:limit])
        models = [ModelSummary(name, head.kind, head.n, head.stopped) for name, head in heads.items()]
        return ModelPage(models, names[limit - 1] if len(names) > limit else None)

    async def heads(self, most: int) -> tuple[dict[str, Head], int]:
        """Of the first models by name, and how many there are in all."""
        names, heads = await self._names(None, most), dict[str, Head]()
        for low in range(0, len(names), _HEADS_AT_ONCE):
            heads |= await self._heads_of(names[low : low + _HEADS_AT_ONCE])
        return heads, await self._index("ZCARD") if len(names) == most else len(heads)
