"""Sentinel and Cluster set-ups that can fail over, behind one interface."""

import contextlib
import time

from redis.crc import key_slot

from tests import servers
from tests.servers import Redis, until

SUSPICION_MS = 1500  # of silence, after which a primary is taken for dead


class Replicated:
    """`group` is the primary that holds the model `m`, and its replicas."""

    def __init__(self, url, group):
        self.url, self.group, self.replicas = url, group, len(group) - 1

    def primary(self):
        """Waits until the group is whole: one primary, which all the others follow and all the watchers know."""

        def settled():
            primaries = [node for node in self.group if node.role() == "master"]
            whole = len(primaries) == 1 and primaries[0].replicas_online() == self.replicas
            return whole and self.is_known(primaries[0]) and primaries[0]

        return until(settled)

    def others(self, node):
        return [other for other in self.group if other is not node]

    def wait_for_successor(self, old):
        until(lambda: any(node.role() == "master" for node in self.others(old)))


class SentinelGroup(Replicated):
    def __init__(self, sentinels, group):
        super().__init__(f"redis+sentinel://{','.join(f'127.0.0.1:{s.port}' for s in sentinels)}/main", group)
        self.sentinels = sentinels

    def is_known(self, primary):
        def knows(sentinel):
            state, replicas = sentinel.client.sentinel_master("main"), sentinel.client.sentinel_slaves("main")
            ready = [r for r in replicas if r["flags"] == "slave" and r["master-link-status"] == "ok"]
            peers = state["num-other-sentinels"] == len(self.sentinels) - 1
            return (state["port"], state["flags"]) == (primary.port, "master") and bool(ready) and peers

        return all(map(knows, self.sentinels))

    def fail_over(self):
        """The old primary is not told, and takes writes for several seconds more."""
        old = self.primary()
        until(lambda: self.sentinels[0].client.execute_command("SENTINEL", "FAILOVER", "main"))
        self.wait_for_successor(old)


class ClusterShard(Replicated):
    def __init__(self, nodes, group):
        super().__init__(group[0].url, group)  # a plain URL, of the very node that will fail
        self.nodes = nodes

    def is_known(self, primary):
        def knows(node):
            ranges = node.client.execute_command("CLUSTER", "SLOTS")
            # In the middle of a failover, a node may list no owner for the slot.
            ports = [server[1] for each in ranges if each[0] <= key_slot(b"m") <= each[1] for server in each[2:]]
            return ports == [primary.port, self.others(primary)[0].port]

        return all(map(knows, self.nodes))

    def fail_over(self):
        """TAKEOVER does not wait for the replica to catch up."""
        (replica,) = self.others(self.primary())
        replica.client.execute_command("CLUSTER", "FAILOVER", "TAKEOVER")
        until(lambda: replica.role() == "master")

    def reshard(self):
        """The model's slot goes to the next shard."""
        at, source = self.nodes.index(self.group[0]), self.primary()
        self.group = self.nodes[(at + 1) % 3 :: 3]
        primaries = [node for node in self.nodes if node.role() == "master"]
        (target,) = (node for node in self.group if node in primaries)
        for _ in move_slot(key_slot(b"m"), source, target, primaries):
            time.sleep(0.05)


def move_slot(slot, source, target, primaries):
    """As redis-cli does. It pauses after each step."""
    ids = [node.client.execute_command("CLUSTER", "MYID") for node in (source, target)]
    target.client.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", ids[0])
    source.client.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", ids[1])
    yield "begun"
    while names := source.client.execute_command("CLUSTER", "GETKEYSINSLOT", slot, 3):
        source.client.execute_command("MIGRATE", "127.0.0.1", target.port, "", 0, 5000, "KEYS", *names)
        yield "some keys moved"
    yield "all keys moved"
    for node in dict.fromkeys([target, source, *primaries]):
        node.client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", ids[1])


@contextlib.contextmanager
def sentinel(directory, watchers=1, **options):
    """A primary and two replicas."""
    with contextlib.ExitStack() as stack:
        group = [stack.enter_context(Redis(directory / "node0", **options))]
        for k in (1, 2):
            group.append(
                stack.enter_context(
                    Redis(directory / f"node{k}", config=f"replicaof 127.0.0.1 {group[0].port}", **options)
                )
            )
        until(lambda: group[0].replicas_online() == 2)
        config = (
            f"sentinel monitor main 127.0.0.1 {group[0].port} {watchers // 2 + 1}\n"
            f"sentinel down-after-milliseconds main {SUSPICION_MS}\nsentinel failover-timeout main 3000\n"
        )
        sentinels = [
            stack.enter_context(Redis(directory / f"sentinel{k}", config=config, sentinel=True))
            for k in range(watchers)
        ]
        (found := SentinelGroup(sentinels, group)).primary()
        yield found


@contextlib.contextmanager
def cluster(directory, **options):
    """Three shards of a primary and a replica."""
    # A Cluster lists a replica only once something has been replicated to it, if only a ping.
    settings = ("--cluster-node-timeout", SUSPICION_MS, "--repl-ping-replica-period", 1)
    with servers.cluster(directory, *settings, replicas=True, **options) as nodes:
        shard = 3 * key_slot(b"m") // 16384
        (found := ClusterShard(nodes, [nodes[shard], nodes[shard + 3]])).primary()
        yield found


SET_UPS = {"sentinel": sentinel, "cluster": cluster}
