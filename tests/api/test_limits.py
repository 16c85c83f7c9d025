import re

import pytest

from halfwidth_client import Client
from tests import limits
from tests.cases import SPECS, data
from tests.servers import Service, until


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("capped"), command=limits.CAPPED, **limits.SETTINGS) as service:
        for name, spec in limits.MODELS.items():
            service.http.put(f"/v1/models/{name}", json=spec).raise_for_status()
        yield service


@pytest.mark.parametrize("limit", limits.ATTEMPTS)
def test_just_past_a_limit(capped, limit):
    attempt = limits.ATTEMPTS[limit]()
    response = limits.send(capped, attempt)
    assert response.status_code == attempt.status
    assert attempt.complaint in response.json()["detail"]
    assert [model["n"] for model in capped.http.get("/v1/models").json()["models"]] == [0, 0]


def test_a_body_of_unstated_length_is_cut_off(capped):
    chunks = (bytes(2**20) for _ in range(129))
    assert capped.http.post("/v1/models/one/observations", content=chunks).status_code == 413


def test_a_full_queue(capped):
    def post():
        return capped.http.post("/v1/models/one/observations", json=[])

    stalled = limits.stall(capped, limits.SETTINGS["max_queued"])
    # A probe can take the last place and turn a stalled upload away, so each try brings another.
    until(lambda: stalled.extend(limits.stall(capped, 1)) or post().status_code == post().status_code == 429)
    assert post().headers["retry-after"] == "1"
    assert capped.http.get("/v1/models/one/intervals").status_code == 200
    for connection in stalled:
        connection.close()
    until(lambda: post().status_code == 200)


def test_the_cache_keeps_to_its_bound_and_forgets_nothing(tmp_path):
    spec = SPECS["linear-newton"]
    with Service(tmp_path, cache_bytes=4_000_000) as service:
        models = [Client(service.url).create(f"m{k}", spec) for k in range(20)]
        for _ in range(2):
            for model in models:
                model.observe(data(spec, 1500))
        assert {model.intervals().n for model in models} == {3000}
        assert (
            0
            < float(re.search(r"^halfwidth_cache_bytes (\S+)", service.http.get("/metrics").text, re.M)[1])
            <= 4_000_000
        )
