"""A worker that is a few commits behind loads only the fields that they changed."""

import json

import pytest

from halfwidth_client import Client
from tests.cases import SPECS, cut, data, fitted
from tests.servers import Redis, Service


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    directory = tmp_path_factory.mktemp("changes")
    with (
        Redis(directory / "redis") as server,
        Service(directory / "first", redis_url=server.url) as first,
        Service(directory / "second", redis_url=server.url) as second,
    ):
        yield server.client, Client(first.url), Client(second.url)


@pytest.mark.parametrize("case", ["mean-chain-window", "mean-learnt-derived", "logistic-window"])
def test_it_catches_up_from_any_distance(workers, name, case):
    (server, first, second), columns = workers, data(SPECS[case], 30_000)
    writer, n = first.create(name, SPECS[case]), 0
    for commits in (1, 1, 3, 7, 8, 12):
        for _ in range(commits):
            writer.observe(cut(columns, n, n := n + 900))
            writer.set_stop(half_width=1 / n)
        assert second.model(name).snapshot() == writer.snapshot()
    assert writer.intervals() == fitted(SPECS[case], cut(columns, 0, n), name=name).intervals()
    stored = {field.decode() for field in server.hkeys(f"halfwidth:{{{name}}}:state")}
    assert stored == {*json.loads(writer.snapshot())["arrays"], "progress", "labels"}


def test_a_new_rule_does_not_send_the_cells_again(workers, name):
    (server, first, second), spec = workers, SPECS["logistic-window"]
    first.create(name, spec).observe(data(spec, 5030))

    def bytes_to_catch_up():
        before = server.info("stats")["total_net_output_bytes"]
        second.model(name).info()
        return server.info("stats")["total_net_output_bytes"] - before

    whole = bytes_to_catch_up()
    first.model(name).set_stop(half_width=1e-6)
    assert bytes_to_catch_up() < whole / 50


def test_a_commit_that_redis_has_forgotten_is_not_built_on(workers, name):
    (server, first, second), spec = workers, SPECS["mean"]
    first.create(name, spec).observe(data(spec, 2000))
    earlier = {key: server.dump(key) for key in server.keys(f"halfwidth:{{{name}}}:*")}
    second.model(name).observe(data(spec, 2000, seed=1))
    for key, dump in earlier.items():  # as after a failover to a replica that was behind
        server.restore(key, 0, dump, replace=True)
    first.model(name).set_stop(half_width=1e-6)
    assert second.model(name).snapshot() == first.model(name).snapshot()
