"""What a release stored opens whole. The fixtures are never written again."""

import base64
import gzip
import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from halfwidth import Model
from halfwidth_client import Client, Intervals
from tests.cases import values
from tests.servers import Redis, Service

FIXTURE = json.loads(
    gzip.decompress((Path(__file__).parent.parent / "fixtures/release-1/snapshots.json.gz").read_bytes())
)


def assert_goes_on(model, saved):
    for stage in ("before", "after"):
        expected, found = Intervals.from_dict(saved[stage]), model.intervals()
        assert found.n == expected.n
        for field in ("estimate", "half_width"):
            assert_allclose(values(found, field), values(expected, field), rtol=1e-5)
        assert model.stop_status().stopped_at == saved["stopped_at"][stage]
        for _ in range(20):
            model.observe(saved["more"])


@pytest.mark.parametrize("saved", FIXTURE["models"].values(), ids=FIXTURE["models"])
def test_a_format_1_snapshot(saved):
    assert_goes_on(Model.restore(json.dumps(saved["snapshot"]).encode()), saved)


def test_format_1_in_redis(tmp_path):
    with Redis(tmp_path / "redis") as redis:
        for words in FIXTURE["redis"]:
            redis.client.execute_command(*map(base64.b64decode, words))
        with Service(tmp_path, redis_url=redis.url, receipt_seconds=10**9) as service:
            client = Client(service.url)
            (listed,) = client.models()
            model, saved = client.model(listed.name), FIXTURE["models"][listed.name]
            assert model.send(b"x,z,g,y\n1,1,a,1\n", "text/csv", idempotency_key="stored").n == listed.n
            assert_goes_on(model, saved)
