"""Which server is the primary for a key: one server, one that Sentinel names, or a Cluster's shard.

Each server has a plain client. redis-py's own Sentinel and Cluster clients choose and change the server for each
command by themselves, so they could neither keep a WAIT on its commit's connection nor be told that a primary has
fallen silent.
"""

import asyncio
import bisect
import contextlib
import random
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from redis import exceptions
from redis.asyncio import Redis
from redis.crc import key_slot

Address = tuple[str, int]
ASKING_SECONDS = 1.0  # for one server to say where the primaries are
_MOST_CONNECTIONS = 64  # redis-py's pool raises at 100 instead of waiting


class Node:
    """One server. Its connections are bounded apart from the others', so a silent shard holds up only itself."""

    def __init__(self, client: Redis) -> None:
        self.client: Any = client
        self.turn = asyncio.Semaphore(_MOST_CONNECTIONS)


class Topology(ABC):
    watch_seconds = 1.0  # between looks at where the primaries are

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        self._nodes: dict[Address, Node] = {}

    @abstractmethod
    async def locate(self) -> None:
        """Find out where the primaries are now. If that fails, the last answer stands."""

    @abstractmethod
    def primary(self, tag: str) -> Node:
        """The primary for the keys with this hash tag, as of the last `locate`."""

    @abstractmethod
    def primaries(self) -> set[Node]: ...

    def node(self, address: Address) -> Node:
        if address not in self._nodes:
            host, port = address
            self._nodes[address] = Node(Redis(host=host, port=port, **self.options))
        return self._nodes[address]

    async def close(self) -> None:
        for node in self._nodes.values():
            await node.client.aclose()


class Single(Topology):
    def __init__(self, client: Redis, options: dict[str, Any], address: Address | None) -> None:
        """A Unix socket has no address."""
        super().__init__(options)
        self._only, self._address = Node(client), address

    async def locate(self) -> None:
        return

    def primary(self, tag: str) -> Node:
        return self._only

    def primaries(self) -> set[Node]:
        return {self._only}

    async def as_cluster(self) -> "Cluster | None":
        """The Cluster that this server is a node of, if any."""
        with contextlib.suppress(exceptions.ResponseError):  # "cluster support disabled", or not permitted
            if self._address:
                await self._only.client.execute_command("CLUSTER", "SLOTS")
                return Cluster([self._address], self.options)
        return None

    async def close(self) -> None:
        await self._only.client.aclose()


class Watched(Topology):
    """A primary that Sentinel watches over."""

    watch_seconds = 0.25  # after a planned failover, the old primary takes writes for as long as we send them

    def __init__(self, sentinels: list[Redis], service: str, options: dict[str, Any]) -> None:
        super().__init__(options)
        self._sentinels, self._service = sentinels, service
        self._primary: Node | None = None

    async def locate(self) -> None:
        """As the specification for clients has it. SENTINEL MASTERS names the old primary until a failover ends."""
        failure: Exception = exceptions.ConnectionError(f"No Sentinel knows a primary for {self._service!r}.")
        for sentinel in self._sentinels:
            try:
                named = await sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)  # type: ignore[no-untyped-call]
                node = named and self.node((named[0].decode(), int(named[1])))
                if node and (node is self._primary or await _is_a_primary(node)):
                    self._primary, self._sentinels = (
                        node,
                        sorted(self._sentinels, key=lambda each: each is not sentinel),
                    )
                    return
            except (exceptions.RedisError, OSError) as error:
                failure = error
        raise failure

    def primary(self, tag: str) -> Node:
        if self._primary is None:
            raise exceptions.ConnectionError(f"No Sentinel has named a primary for {self._service!r}.")
        return self._primary

    def primaries(self) -> set[Node]:
        return {self.primary("")}

    async def close(self) -> None:
        await super().close()
        for watcher in self._sentinels:
            await watcher.aclose()


async def _is_a_primary(node: Node) -> bool:
    """A user that was set up for an earlier release may not ask. A replica would still refuse its writes."""
    with contextlib.suppress(exceptions.NoPermissionError):
        async with asyncio.timeout(ASKING_SECONDS):
            return bool((await node.client.execute_command("ROLE"))[0] == b"master")
    return True


class _Shard(NamedTuple):
    first_slot: int
    last_slot: int
    primary: Node


class Cluster(Topology):
    def __init__(self, seeds: list[Address], options: dict[str, Any]) -> None:
        super().__init__(options)
        self._seeds = seeds
        self._members: list[Address] = []
        self._shards: list[_Shard] = []

    async def locate(self) -> None:
        """Members are asked in random order, so that one with an outdated view cannot mislead us for long."""
        failure: Exception = exceptions.ClusterDownError("No node of the Cluster serves a slot.")
        for address in dict.fromkeys(random.sample(self._members, len(self._members)) + self._seeds):
            try:
                async with asyncio.timeout(ASKING_SECONDS):
                    ranges = await self.node(address).client.execute_command("CLUSTER", "SLOTS")
            except TimeoutError:
                failure = exceptions.TimeoutError(
                    f"{address[0]}:{address[1]} did not list the Cluster's slots in time."
                )
            except (exceptions.RedisError, OSError) as error:
                failure = error
            else:
                if ranges:
                    return self._adopt(ranges, address)
        raise failure

    def _adopt(self, ranges: list[Any], asked: Address) -> None:
        shards, members = [], set()
        for first_slot, last_slot, *servers in ranges:
            # A node that does not know its own host leaves it out.
            addresses = [(host.decode() if host else asked[0], port) for host, port, *_ in servers]
            shards.append(_Shard(first_slot, last_slot, self.node(addresses[0])))
            members.update(addresses)
        self._shards, self._members = sorted(shards, key=lambda shard: shard.first_slot), list(members)

    def primary(self, tag: str) -> Node:
        slot = key_slot(tag.encode())
        at = bisect.bisect_right(self._shards, slot, key=lambda shard: shard.first_slot) - 1
        if at < 0 or slot > self._shards[at].last_slot:
            raise exceptions.ClusterDownError(f"No node of the Cluster serves slot {slot}.")
        return self._shards[at].primary

    def primaries(self) -> set[Node]:
        return {shard.primary for shard in self._shards}
