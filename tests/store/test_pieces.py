"""A large state reaches Redis a piece at a time, and is still committed and read whole or not at all."""

import asyncio
import contextlib

import numpy as np
import pytest

from halfwidth import Model
from halfwidth.models.build import build
from halfwidth.models.encoding.columns import Block
from halfwidth.models.stored import snapshot
from halfwidth.models.stream import Stream
from halfwidth.store import keys, scripts
from halfwidth.store.errors import UnavailableError, UnreadableError
from halfwidth.store.link import Link
from halfwidth.store.receipts import Retention
from halfwidth.store.store import Store
from halfwidth_client import Client
from tests.servers import Redis, Service, contents

LARGE = {"kind": "mean", "features": [f"x{k}" for k in range(300)]}  # about 10 MB
ROWS = np.random.default_rng(0).standard_normal((2000, 300))  # a block, so that none wait


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It hangs up on a command or a reply of more than 4 MB."""
    limits = "client-query-buffer-limit 4mb\nclient-output-buffer-limit normal 4mb 0 0\n"
    with Redis(tmp_path_factory.mktemp("pieces"), config=limits) as redis:
        yield redis


class Interrupted(Link):
    """Runs `interruption` once, when the next command that has `word` in it has been answered."""

    word = interruption = None

    async def _send(self, tag, command, *others):
        reply = await super()._send(tag, command, *others)
        if self.word and self.word in command[:2]:
            self.word = None
            await self.interruption(command)
        return reply


@contextlib.asynccontextmanager
async def worker(server):
    link = Interrupted(server.url, timeout=10, replicas=0)
    await link.command("m", "SCRIPT", "LOAD", scripts.STAGE.source)
    store = Store(link, cache_bytes=2**28, most_models=100, retention=Retention(60, 100))
    try:
        yield store
    finally:
        await store.close()


def observe(store, name):
    async def parse(_):
        return Block.complete(ROWS), None, None

    return store.observe(name, parse)


def with_two_workers(server, name, scenario):
    """Afterwards a third must find the rows of so many requests, and Redis no piece that is not in use."""

    async def run():
        async with worker(server) as first, worker(server) as second, worker(server) as third:
            await first.create(name, expected := Stream.begin(build(LARGE)))
            for _ in range(await scenario(first, second)):
                expected = expected.extend(Block.complete(ROWS))
            assert snapshot.export((await third.load(name)).stream) == snapshot.export(expected)

    asyncio.run(run())
    assert_nothing_is_left_over(server, name)


def assert_nothing_is_left_over(server, name):
    places = server.client.hvals(f"halfwidth:{{{name}}}:state")
    assert set(server.client.hkeys(keys.pieces(name))) == set(b" ".join(places).split())
    assert not server.client.keys(f"halfwidth:{{{name}}}:stage*")


def test_no_command_carries_a_whole_state(server, tmp_path, name):
    with (
        Service(tmp_path / "first", redis_url=server.url) as first,
        Service(tmp_path / "second", redis_url=server.url) as second,
    ):
        clients, expected = [Client(each.url, retry_for=0) for each in (first, second)], Model(LARGE)
        clients[0].create(name, LARGE)
        for client in clients * 2:
            client.model(name).observe(ROWS)
            expected.observe(ROWS)
        saved = clients[0].model(name).snapshot()
        assert len(saved) > 10**7
        clients[1].restore(name, saved)
        assert clients[0].model(name).intervals().parameters == expected.intervals().parameters
        assert_nothing_is_left_over(server, name)
        clients[0].model(name).delete()
        assert all(b":once:" in key for key in server.client.keys(f"halfwidth:{{{name}}}:*"))


def test_a_commit_whose_staged_pieces_were_lost_is_made_again(server, name):
    async def scenario(first, _):
        async def forget(_):  # as a failover may
            server.client.hdel(keys.pieces(name), server.client.get(f"halfwidth:{{{name}}}:staged").split()[0])

        first.link.word, first.link.interruption = scripts.STAGE.sha, forget
        assert (await observe(first, name)).n == 2000
        assert first.link.word is None
        return 1

    with_two_workers(server, name, scenario)


@pytest.mark.parametrize("is_committed", [True, False], ids=["a straggler", "a dead worker's"])
def test_pieces_that_no_commit_follows_are_cleared_away_alone(server, name, is_committed):
    async def scenario(first, second):
        async def keep(command):
            sent.append(command)

        sent, first.link.word, first.link.interruption = [], scripts.STAGE.sha, keep
        for _ in range(requests := 1 if is_committed else 2):
            await observe(first, name)
        assert b"ok" in server.client.execute_command(*sent[0])
        server.client.delete(f"halfwidth:{{{name}}}:stager")  # its time is up
        await second.set_rule(name, build(LARGE | {"stop": {"half_width": 1e-9}}).spec.stop)
        await second.set_rule(name, None)
        return requests

    with_two_workers(server, name, scenario)


def test_a_reader_that_a_commit_overtakes_begins_again(server, name):
    async def scenario(first, second):
        await observe(first, name)
        second.link.word, second.link.interruption = "HMGET", lambda _: observe(first, name)
        assert (await second.load(name)).stream.n == 4000
        return 2

    with_two_workers(server, name, scenario)


def test_a_redis_that_fills_up_half_way_gets_its_memory_back(server, name):
    async def scenario(first, _):
        async def fill(_):
            server.client.config_set("maxmemory", 1)

        first.link.word, first.link.interruption = scripts.STAGE.sha, fill
        try:
            with pytest.raises(UnavailableError):
                await observe(first, name)
        finally:
            server.client.config_set("maxmemory", 0)
        return 0

    with_two_workers(server, name, scenario)


@pytest.mark.parametrize("which", [0, -1], ids=["sent along", "fetched"])
def test_a_missing_piece_is_damage(server, name, which):
    async def run():
        async with worker(server) as first, worker(server) as second:
            await first.create(name, Stream.begin(build(LARGE)))
            places = server.client.hvals(f"halfwidth:{{{name}}}:state")
            server.client.hdel(keys.pieces(name), b" ".join(places).split()[which])
            before = contents(server.client, f"halfwidth:{{{name}}}:state")
            with pytest.raises(UnreadableError, match="missing or damaged"):
                await observe(second, name)
            assert contents(server.client, f"halfwidth:{{{name}}}:state") == before

    asyncio.run(run())
