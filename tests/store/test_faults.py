import contextlib

import pytest

from tests import faults
from tests.servers import Redis, Service


def test_rows_count_once_through_kills_and_lost_replies(tmp_path):
    outcome = faults.run(tmp_path, ["reply", "worker", "replies", "redis", "worker", "replies", "redis", "reply"])
    assert outcome.found == outcome.acknowledged


@pytest.mark.parametrize(
    "roles",
    [{"chain": "label", "weight": "w"}, {"cluster": "label"}, {"by": "segment"}],
    ids=["chain", "cluster", "by"],
)
def test_and_so_do_labelled_and_weighted_rows(tmp_path, roles):
    outcome = faults.run(tmp_path, ["reply", "worker", "redis", "replies"], **roles)
    assert outcome.found == outcome.acknowledged


def test_the_same_harness_catches_a_double_count_without_keys(tmp_path):
    outcome = faults.run(tmp_path, ["replies"] * 8, protected=False)
    assert outcome.found[0] > outcome.acknowledged[0]


def test_a_commit_whose_reply_is_lost_is_not_applied_again(tmp_path):
    """With no idempotency key: the commit's own number protects it."""
    with (
        Redis(tmp_path / "redis") as redis,
        contextlib.closing(faults.LossyProxy(redis.port)) as proxy,
        Service(tmp_path, redis_url=proxy.url) as service,
    ):
        proxy.losses = 1
        assert service.http.put("/v1/models/m", json={"kind": "mean", "features": ["x"]}).status_code == 201
        total = 0
        # An append; then a full commit, after the lease's own reply has been let through.
        for size, spared in ((1, 0), (5000, 1)):
            proxy.losses, proxy.spared, total = 1, spared, total + size
            assert service.http.post("/v1/models/m/observations", json=[{"x": 1}] * size).json()["n"] == total
            assert service.http.get("/v1/models/m").json()["n"] == total
        assert proxy.lost == 3
