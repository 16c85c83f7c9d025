"""The connection to Redis: deadlines, safe retries, following a failover, and waiting for replicas."""

import asyncio
import contextlib
import logging
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, TypeVar

from redis import exceptions

from halfwidth.store import diagnosis, keys, scripts, urls
from halfwidth.store.errors import UnavailableError
from halfwidth.store.scripts import Reply, Script
from halfwidth.store.topology import Address, Node, Single

log = logging.getLogger("halfwidth")
_Result = TypeVar("_Result")
Command = Sequence[Any]

_PAUSES = (0.02, 0.1, 0.25)  # seconds before each further attempt
_BYTES_PER_SECOND = 1e7  # a large payload gets this much more time
_LARGE_BYTES = 2**20
_MOVING_PAUSE = 0.02  # seconds between attempts while a slot is being moved
_MARKER_SECONDS = 60
_PASSING = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ClusterError,
    exceptions.ReadOnlyError,
    OSError,
)


class Link:
    """Every command that is sent through it must be safe to repeat.

    With `replicated`, a call returns only when the awaited replicas have all that the primary had when it answered.
    """

    def __init__(self, url: str, *, timeout: float, replicas: int) -> None:
        self._topology, self._timeout, self.replicas = urls.connect(url), timeout, replicas
        self.writer = secrets.token_hex(8)
        self._half_moved = set[str]()  # the models that a slot's move has kept from being served
        self._locating: asyncio.Task[None] | None = None
        self._watcher: asyncio.Task[None] | None = None  # runs from the first contact on

    async def close(self) -> None:
        for task in (self._watcher, self._locating):
            if task:
                task.cancel()
        await self._topology.close()

    async def run(
        self, script: Script, name: str, named: Mapping[str, Any], *, replicated: bool = False, once: str | None = None
    ) -> Reply:
        """Run a script on a model's keys, and on the key `once` if there is one."""
        key_names = (keys.to_read if script is scripts.LOAD else keys.to_write)(name) + ([once] if once else [])
        arguments = script.arguments(named)
        size = sum([len(word) for word in arguments if type(word) in (bytes, memoryview)])
        if size > _LARGE_BYTES:  # redis-py then writes them as they are, where hiredis would copy them twice
            arguments = [memoryview(word) if type(word) is bytes else word for word in arguments]

        async def action(*start: str) -> Any:
            try:
                return await self._send(name, (*start, len(key_names), *key_names, once or "", *arguments), replicated)
            except exceptions.AskError as asked:
                if isinstance(asked, exceptions.MovedError) or not await self._have_left(name, key_names, replicated):
                    raise
                # An importing node refuses a command with several keys unless all exist, and some of ours seldom do.
                command = (*start, 1, key_names[0], once or "", *arguments)
                return await self._send(name, command, replicated, asked.node_addr)

        try:
            reply = await self._attempt(lambda: action("EVALSHA", script.sha), size, name)
        except exceptions.NoScriptError:
            reply = await self._attempt(lambda: action("EVAL", script.source), size, name)
        return scripts.as_dict(reply)

    async def _have_left(self, tag: str, key_names: Sequence[str], replicated: bool) -> bool:
        """Whether the node that is giving a slot away has none of these. Before Redis 7, ASK says that only of some."""
        key_names = [*key_names, keys.marker(tag)] if replicated and self.replicas else key_names
        replies = await _replies(self._topology.primary(tag), [("EXISTS", key) for key in key_names])
        return all(isinstance(reply, exceptions.AskError) for reply in replies)

    async def _following(self, tag: str, command: Command, replicated: bool = False) -> Any:
        """A command with one key, wherever that is."""
        try:
            return await self._send(tag, command, replicated)
        except exceptions.AskError as asked:
            if isinstance(asked, exceptions.MovedError) or not await self._have_left(tag, [], replicated):
                raise
            return await self._send(tag, command, replicated, asked.node_addr)

    async def command(self, tag: str, *words: Any, replicated: bool = False) -> Any:
        """`tag` says which shard has the key: it is a model's name, or `keys.INDEX`."""
        return await self._attempt(lambda: self._following(tag, words, replicated))

    async def read_each(self, commands: Mapping[str, Command]) -> dict[str, Any]:
        """One command for each tag, in one round trip to each shard."""

        async def action() -> dict[str, Any]:
            tags_of, replies = defaultdict[Node, list[str]](list), dict[str, Any]()
            for tag in commands:
                tags_of[self._topology.primary(tag)].append(tag)
            for node, tags in tags_of.items():
                replies.update(zip(tags, await _replies(node, [commands[tag] for tag in tags]), strict=True))
            for tag in [tag for tag, reply in replies.items() if isinstance(reply, Exception)]:
                replies[tag] = await self._following(tag, commands[tag])
            return replies

        return await self._attempt(action)

    async def probe(self) -> None:
        """Raise unless a commit could be made and acknowledged, on every shard."""

        async def name_on_each_shard() -> list[str]:
            found: dict[Node, str] = {}
            for name in keys.probe_names():
                found.setdefault(self._topology.primary(name), name)
                if len(found) == len(self._topology.primaries()):
                    break
            return list(found.values())

        for name in await self._attempt(name_on_each_shard):
            await self.command(name, "EVAL", "return 1", 1, keys.meta(name))  # as after a restart of Redis
            await self.run(scripts.PROBE, name, {}, replicated=True)
        await self.command(keys.INDEX, "ZCARD", keys.INDEX)
        for name in list(self._half_moved):
            await self.run(scripts.HOLD, name, {"writer": "", "milliseconds": 0})  # which changes nothing
            self._half_moved.discard(name)

    async def _send(self, tag: str, command: Command, replicated: bool, importer: Address | None = None) -> Any:
        node = self._topology.node(importer) if importer else self._topology.primary(tag)
        asking = [("ASKING",)] if importer else []
        if not (replicated and self.replicas):
            return (await _exchange(node, [*asking, command]))[-1]
        # WAIT speaks only of its own connection's writes, so the three travel together and are repeated together.
        # The marker is a write even where the command found its work already done.
        marker = ("SET", keys.marker(tag), 1, "EX", _MARKER_SECONDS)
        wait = ("WAIT", self.replicas, max(int(1000 * self._timeout / 2), 1))
        replies = await _exchange(node, [*asking, command, *asking, marker, wait])
        reply, confirmed = replies[len(asking)], replies[-1]
        if confirmed < self.replicas:
            shortfall = f"Only {confirmed} of {self.replicas} replicas confirmed the write in time."
            raise UnavailableError(shortfall + diagnosis.DOUBT)
        return reply

    async def _attempt(self, action: Callable[[], Awaitable[_Result]], size: int = 0, name: str = "") -> _Result:
        pause: float | None
        pauses, is_moving = iter(_PAUSES), False
        try:
            async with asyncio.timeout(self._timeout + size / _BYTES_PER_SECOND):
                while True:
                    try:
                        if self._watcher is None:
                            await self._locate()
                        return await action()
                    except (exceptions.AskError, exceptions.TryAgainError):  # and MOVED, which is a kind of ASK
                        is_moving, pause = True, _MOVING_PAUSE
                    except _PASSING:
                        if (pause := next(pauses, None)) is None:
                            raise
                    await asyncio.sleep(pause)
                    with contextlib.suppress(exceptions.RedisError, OSError):
                        await self._locate()
        except exceptions.NoScriptError:
            raise
        except (exceptions.RedisError, OSError) as error:
            if is_moving and isinstance(error, TimeoutError):
                self._half_moved |= {name} - {""}
                raise diagnosis.half_moved() from None
            raise diagnosis.unavailable(error) from None

    def _locate(self) -> Awaitable[None]:
        """All who ask at one time share one look, which their deadlines do not cut short."""
        if self._locating is None or self._locating.done():
            self._locating = asyncio.create_task(self._topology.locate() if self._watcher else self._first_contact())
            self._locating.add_done_callback(lambda task: task.cancelled() or task.exception())  # or asyncio logs it
        return asyncio.shield(self._locating)

    async def _first_contact(self) -> None:
        """Notice a Cluster behind a plain URL, and warn of settings that can lose rows."""
        if isinstance(self._topology, Single):
            async with asyncio.timeout(self._timeout):
                cluster = await self._topology.as_cluster()
            if cluster:
                single, self._topology = self._topology, cluster
                await single.close()
        await self._topology.locate()
        settings: dict[str, str] = {}
        with contextlib.suppress(exceptions.ResponseError):  # hosted services hide CONFIG
            async with asyncio.timeout(self._timeout):
                for pattern in ("maxmemory*", "append*"):
                    settings |= await self._topology.primaries().pop().client.config_get(pattern)
        for risk in diagnosis.risks(settings):
            log.warning("%s", risk)
        self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        """A primary that has been replaced need not fail: it may be frozen, or go on taking writes for a while."""
        while True:
            await asyncio.sleep(self._topology.watch_seconds)
            with contextlib.suppress(exceptions.RedisError, OSError):
                await self._locate()


async def _replies(node: Node, commands: Sequence[Command]) -> list[Any]:
    """Each command's reply or its error, all from one connection."""
    async with node.turn, node.client.pipeline(transaction=False) as pipeline:
        for command in commands:
            pipeline.execute_command(*command)
        return list(await pipeline.execute(raise_on_error=False))


async def _exchange(node: Node, commands: Sequence[Command]) -> list[Any]:
    """The same, but an error is raised."""
    try:
        if len(commands) == 1:
            async with node.turn:
                return [await node.client.execute_command(*commands[0])]
        replies = await _replies(node, commands)
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        return replies
    except exceptions.ReadOnlyError:
        # A hosted Redis fails over by pointing its name at another server, which only a new connection finds.
        await node.client.connection_pool.disconnect(inuse_connections=False)
        raise
