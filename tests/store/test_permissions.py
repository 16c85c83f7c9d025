"""Redis users with too few permissions, and other commands that fail in the middle of a commit."""

import re

import pytest

from halfwidth_client import Client
from tests import servers
from tests.servers import Redis, Service
from tests.test_docs import ROOT

MEAN = {"kind": "mean", "features": ["x"]}
_LINE = re.search(r"^ACL SETUSER (.*?)^```", (ROOT / "docs/operations.md").read_text(), re.M | re.S)[1]
USER, *RULES = _LINE.split()
OPTIONAL = {"+config|get", "+role", "+cluster|slots", "+asking", "+wait", "+select"}
NEEDED = [rule[1:] for rule in RULES if rule.startswith("+") and rule not in OPTIONAL]


def login(redis):
    return redis.url.replace("//", f"//{USER}:secret@")


def allow(redis, *rules):
    redis.client.execute_command("ACL", "SETUSER", USER, *rules)


def dump(redis, name):
    stored = servers.contents(redis.client, f"*{name}*")
    return {key: value for key, value in stored.items() if not key.endswith((b"lease", b"heir"))}


def is_unchanged(before, after):
    """A commit that gave way may have left its number, which keeps a late copy of it from succeeding."""
    changed = [key for key in before.keys() | after.keys() if before.get(key) != after.get(key)]
    return all(
        key.endswith(b":writers") and all(b'"status":"conflict"' in reply for reply in after[key].values())
        for key in changed
    )


@pytest.fixture(scope="module", params=["valkey", "redis-server"])
def running(request, tmp_path_factory):
    if request.param == "redis-server" and not servers.SYSTEM_REDIS:
        pytest.skip("redis-server is not installed")
    directory = tmp_path_factory.mktemp("permissions")
    binary = servers.PACKAGED_VALKEY if request.param == "valkey" else servers.SYSTEM_REDIS
    with Redis(directory / "redis", binary=binary) as redis:
        allow(redis, *RULES)
        with Service(directory, redis_url=login(redis), receipt_count=2) as service:
            yield redis, service


def live_a_life(service, name):
    client = Client(service.url, retry_for=0)
    model = client.create(name, MEAN)
    for key, count in (("a", 1), ("b", 2500), ("c", 1), ("c", 1), ("d", 1)):
        model.observe([{"x": count}] * count, idempotency_key=key)
    model.set_stop(half_width=1)
    assert client.restore(name, model.snapshot()).intervals().n == 2503
    assert name in [listed.name for listed in client.models()]
    model.delete()


def test_the_documented_user_can_do_everything(running, name):
    redis, service = running
    redis.client.acl_log_reset()
    live_a_life(service, name)
    assert redis.client.acl_log() == []
    assert "does not show its settings" not in service.log()


def test_the_documented_user_suffices_on_a_cluster_with_replicas(tmp_path, name):
    with servers.cluster(tmp_path, replicas=True) as nodes:
        for node in nodes:
            allow(node, *RULES)
        with Service(tmp_path, redis_url=login(nodes[0]), wait_replicas=1) as service:
            live_a_life(service, name)


@pytest.mark.parametrize("command", NEEDED)
def test_without_any_one_command_it_is_not_ready_and_no_row_counts_twice(running, name, command):
    redis, service = running
    url = f"/v1/models/{name}"
    service.http.put(url, json=MEAN).raise_for_status()

    def post(count):
        return service.http.post(
            f"{url}/observations", json=[{"x": 1}] * count, headers={"Idempotency-Key": str(count)}
        )

    for count in (2500, 3):  # two receipts, so that the next must prune
        post(count).raise_for_status()
    allow(redis, f"-{command}")
    try:
        assert "lacks a permission" in service.http.get("/readyz").json()["detail"]
        assert command in service.log().lower().rpartition("redis failed")[2].partition("\n")[0]
        for count in (10, 10, 2000, 2000):
            before = dump(redis, name)
            assert post(count).is_success or is_unchanged(before, dump(redis, name))
    finally:
        allow(redis, f"+{command}")
    redis.client.delete(f"halfwidth:{{{name}}}:lease")
    post(10), post(2000)
    assert service.http.get(url).json()["n"] == 2503 + 10 + 2000


@pytest.mark.parametrize("part", ["versions", "receipt-times", "state", "pending"])
def test_a_key_of_the_wrong_type_stops_a_commit_before_its_first_write(running, name, part):
    redis, service = running
    model = Client(service.url).create(name, MEAN)
    model.info()
    redis.client.delete(key := f"halfwidth:{{{name}}}:{part}")
    redis.client.lpush(key, "foreign")
    before = dump(redis, name)
    rows = [{"x": 1}] * (2500 if part == "state" else 1)
    response = service.http.post(f"/v1/models/{name}/observations", json=rows, headers={"Idempotency-Key": "k"})
    assert response.status_code == 503
    assert dump(redis, name) == before
    assert "WRONGTYPE" in service.log().rpartition("Redis failed")[2]
