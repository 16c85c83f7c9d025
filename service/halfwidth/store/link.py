"""The connection to Redis: deadlines, safe retries, replicas, and plain words for its failures."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import Redis, RedisCluster

from halfwidth.store import keys, urls
from halfwidth.store.errors import UnavailableError
from halfwidth.store.scripts import Script

log = logging.getLogger("halfwidth")
_Reply = TypeVar("_Reply")

_PAUSES = (0.0, 0.02, 0.1, 0.25)  # before each attempt
_MOST_CONNECTIONS = 64  # redis-py's pool raises at 100 instead of waiting
_DOUBT = " If this was a write, it may have been applied: retry it with the same Idempotency-Key."
_PASSING = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ClusterError,
    exceptions.TryAgainError,
    exceptions.ReadOnlyError,
    exceptions.RedisClusterException,
    OSError,
)


class Link:
    def __init__(self, url: str, *, timeout: float, replicas: int) -> None:
        self._url, self._timeout, self._replicas = url, timeout, replicas
        self.client: Any = urls.connect(url)
        self.writer = secrets.token_hex(8)
        self._slots = asyncio.Semaphore(_MOST_CONNECTIONS)
        self._examined = False

    async def close(self) -> None:
        await self.client.aclose()
        sentinel = getattr(getattr(self.client, "connection_pool", None), "sentinel_manager", None)
        for watcher in sentinel.sentinels if sentinel else ():
            await watcher.aclose()

    async def _attempt(self, action: Callable[[], Awaitable[_Reply]], size: int = 0) -> _Reply:
        """`action` must be safe to repeat. Large payloads get a second more for each 10 MB."""
        cause: Exception | None = None
        try:
            async with asyncio.timeout(self._timeout + size / 1e7), self._slots:
                for pause in _PAUSES:
                    if cause:
                        await asyncio.sleep(pause)
                    try:
                        if not self._examined:
                            await self._examine()
                        return await action()
                    except _PASSING as error:
                        cause = error
        except TimeoutError:
            raise UnavailableError("Redis did not answer in time." + _DOUBT) from None
        except exceptions.RedisError as error:
            cause = error
        log.warning("Redis failed: %r", cause)
        if isinstance(cause, exceptions.OutOfMemoryError) or "OOM " in str(cause):
            raise UnavailableError("Redis is out of memory. Raise its maxmemory, or delete models.")
        if isinstance(cause, exceptions.ReadOnlyError) or "READONLY" in str(cause):
            raise UnavailableError("Redis is read-only. Point the service at the primary, or wait for the failover.")
        if isinstance(cause, exceptions.AuthenticationError):
            raise UnavailableError("Redis refused the service's password. Check the Redis URL.")
        raise UnavailableError(
            "Redis cannot be reached, or refuses commands. The service's log has its words." + _DOUBT
        )

    async def command(self, *words: Any) -> Any:
        return await self._attempt(lambda: self.client.execute_command(*words))

    async def run(self, script: Script, name: str, *arguments: Any, size: int = 0) -> Any:
        """Run a script on a model's keys."""
        names = keys.of_model(name)
        tail = (len(names), *names, *arguments)

        async def action() -> Any:
            try:
                return await self.client.execute_command("EVALSHA", script.sha, *tail)
            except exceptions.NoScriptError:
                return await self.client.execute_command("EVAL", script.source, *tail)

        return await self._attempt(action, size)

    async def replicate(self, name: str) -> None:
        """WAIT covers only its own connection's writes, so it follows a marker that is later in the same log."""
        if not self._replicas:
            return
        marker = keys.marker(name)
        commands = [("SET", marker, 1, "EX", 60), ("WAIT", self._replicas, int(500 * self._timeout))]
        if (count := (await self.pipeline(commands, beside=marker))[-1]) < self._replicas:
            raise UnavailableError(f"Only {count} of {self._replicas} replicas confirmed the write in time." + _DOUBT)

    async def pipeline(self, commands: Sequence[tuple[Any, ...]], beside: str | None = None) -> list[Any]:
        """On a Cluster, `beside` sends all the commands to that key's node."""

        async def action() -> list[Any]:
            client = self.client
            where = (
                {"target_nodes": client.get_node_from_key(beside)}
                if beside and isinstance(client, RedisCluster)
                else {}
            )
            async with self.client.pipeline(transaction=False) as pipe:
                for words in commands:
                    pipe.execute_command(*words, **where)
                return await pipe.execute()

        return await self._attempt(action)

    async def probe(self) -> None:
        """Raise unless Redis takes writes, on every shard."""
        for key in await self._attempt(self._probe_keys):
            await self.command("SET", key, 1, "EX", 60)

    async def _probe_keys(self) -> list[str]:
        if not isinstance(self.client, RedisCluster):
            return [keys.PROBE]
        await self.client.initialize()
        candidates = (f"{keys.PROBE}:{k}" for k in range(10 * len(self.client.get_primaries())))
        return list({self.client.get_node_from_key(key).name: key for key in candidates}.values())  # type: ignore[union-attr]

    async def _examine(self) -> None:
        """At first contact: notice a Cluster behind a plain URL, and warn of settings that can lose rows."""
        client = self.client
        if isinstance(client, Redis) and self._url.startswith(("redis://", "rediss://")):
            with contextlib.suppress(exceptions.ResponseError):
                if (await client.info("cluster")).get("cluster_enabled") and client is self.client:
                    self.client = urls.connect(urls.as_cluster(self._url))
                    await client.aclose()
        settings: dict[str, str] = {}
        with contextlib.suppress(exceptions.ResponseError):  # hosted services hide CONFIG
            for pattern in ("maxmemory*", "append*"):
                settings |= await self.client.config_get(pattern)
        if not self._examined:
            self._examined = True
            for risk in risks(settings):
                log.warning("%s", risk)


def risks(settings: dict[str, str]) -> list[str]:
    if not settings:
        return ["Redis does not show its settings. Check that it has appendonly yes and maxmemory-policy noeviction."]
    found = []
    if (policy := settings.get("maxmemory-policy", "noeviction")) != "noeviction":
        found.append(
            f"Redis can evict keys (maxmemory-policy {policy}), which loses models or receipts. Set noeviction."
        )
    if settings.get("appendonly") != "yes":
        found.append("Redis does not persist each write (appendonly no): a restart loses acknowledged rows.")
    elif settings.get("appendfsync") != "always":
        found.append("Redis does not sync each write (appendfsync): a crash can lose the last acknowledged rows.")
    return found
