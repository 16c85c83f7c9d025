"""A worker that is a few commits behind loads only the fields that they changed."""

import json

import numpy as np
import pytest

from halfwidth import Model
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


WIDE = {"kind": "logistic", "target": "y", "features": [f"x{k}" for k in range(20)]}


def twenty_features(rng, n):
    return np.column_stack([rng.standard_normal((n, 20)), rng.integers(2, size=n)])


def test_a_commit_writes_only_the_numbers_that_changed(workers, name, rng):
    (server, first, second), expected = workers, Model(WIDE, history=True)
    model, received, stored = first.create(name, WIDE), [], []
    for k in range(80):
        before = server.info("stats")["total_net_input_bytes"]
        model.observe(rows := twenty_features(rng, 20_000))
        received.append(server.info("stats")["total_net_input_bytes"] - before)
        stored.append(sum(map(len, server.hvals(f"halfwidth:{{{name}}}:pieces"))))
        expected.observe(rows)
        if k in (30, 31, 79):  # from the start, by one commit, and from too far behind
            assert second.model(name).snapshot() == expected.snapshot()
    state = len(expected.snapshot()) * 3 / 4
    assert np.mean(received[40:]) < state / 4
    assert max(stored) < 1.5 * state


def test_a_worker_that_takes_no_lease_still_sees_receipts_and_the_others_rows(workers, name, rng):
    (server, first, second), expected = workers, Model(WIDE, history=True)
    ours, theirs, requests = first.create(name, WIDE), second.model(name), []

    def send_until_one_script_does():
        for _ in range(40):
            before = server.info("commandstats")["cmdstat_evalsha"]["calls"]
            requests.append(rows := twenty_features(rng, 10_000))
            assert ours.observe(rows, idempotency_key=str(len(requests))).n == expected.observe(rows).n
            if server.info("commandstats")["cmdstat_evalsha"]["calls"] == before + 1:
                return
        pytest.fail("Each commit took a lease.")

    send_until_one_script_does()
    assert ours.observe(requests[-1], idempotency_key=str(len(requests))).replayed
    for count in (1, 10_000):
        theirs.observe(rows := twenty_features(rng, count))
        expected.observe(rows)
        send_until_one_script_does()
    assert theirs.snapshot() == expected.snapshot()
