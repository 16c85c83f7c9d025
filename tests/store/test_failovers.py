"""Primaries that are replaced, or fall silent."""

import contextlib

import pytest
from redis.crc import key_slot

from halfwidth.store import urls
from halfwidth_client import Client
from tests import failovers, faults, servers
from tests.servers import Redis, Service, until

MEAN = {"kind": "mean", "features": ["x"]}


@pytest.mark.parametrize("set_up", failovers.SET_UPS.values(), ids=failovers.SET_UPS)
def test_rows_count_once_through_failovers(tmp_path, set_up):
    with set_up(tmp_path) as redis:
        outcome = faults.run_replicated(tmp_path, redis, ["failover", "freeze"])
    assert outcome.found == outcome.acknowledged


@pytest.mark.parametrize("set_up", failovers.SET_UPS.values(), ids=failovers.SET_UPS)
def test_writes_go_on_while_the_old_primary_stays_frozen(tmp_path, set_up):
    with set_up(tmp_path) as redis, Service(tmp_path, redis_url=redis.url) as service:
        model = Client(service.url, retry_for=60).create("m", MEAN)
        model.observe({"x": 1})
        until(lambda: all(node.client.dbsize() for node in redis.group))
        with redis.primary().frozen():
            assert model.observe({"x": 2}).n == 2
            assert service.http.get("/readyz").status_code == 200


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    """A service that awaits one replica, and a way to fail over at its next WAIT to a server that lacks its writes."""
    directory = tmp_path_factory.mktemp("moving")
    with contextlib.ExitStack() as stack:
        old, new, last = (stack.enter_context(Redis(directory / name)) for name in ("old", "new", "last"))
        proxy = stack.enter_context(contextlib.closing(faults.LossyProxy(old.port)))

        def chain():
            proxy.target = old.port
            for replica, primary in ((new, old), (last, new)):
                replica.client.replicaof("127.0.0.1", primary.port)
                until(lambda primary=primary: primary.replicas_online() == 1)
                primary.client.client_kill_filter(_type="normal")

        chain()
        service = stack.enter_context(Service(directory, redis_url=proxy.url, wait_replicas=1, redis_timeout=2))

        @contextlib.contextmanager
        def parted():
            new.client.replicaof("NO", "ONE")
            until(lambda: new.replicas_online() == 1 and new.client.set("any", 1) and new.client.wait(1, 100))
            yield
            proxy.successor = new.port

        yield service.http, chain, parted


@pytest.mark.parametrize("refused_first", [False, True], ids=["at once", "as a replay"])
@pytest.mark.parametrize("count", [1, 2500])
def test_a_wait_vouches_for_its_own_commit(moving, name, count, refused_first):
    http, chain, parted = moving
    chain()
    until(lambda: http.put(f"/v1/models/{name}", json=MEAN).is_success)

    def post():
        return http.post(f"/v1/models/{name}/observations", json=[{"x": 1}] * count, headers={"Idempotency-Key": "k"})

    with parted():
        if refused_first:
            assert "Only 0 of 1 replicas" in post().text
    until(lambda: post().is_success)
    assert http.get(f"/v1/models/{name}").json()["n"] == count


def test_a_model_that_only_the_primary_has_is_not_acknowledged_on_a_retry(moving, name):
    http, chain, parted = moving
    chain()
    with parted():
        assert [http.put(f"/v1/models/{name}", json=MEAN).status_code for _ in range(2)] == [503, 503]
    until(lambda: http.put(f"/v1/models/{name}", json=MEAN).is_success)
    assert name in http.get("/v1/models").text


def test_a_planned_failover_is_followed_before_its_end(tmp_path):
    """On Redis's own settings, the failover goes on for five seconds or more after the promotion."""
    with failovers.sentinel(tmp_path, as_shipped=True) as redis, Service(tmp_path, redis_url=redis.url) as service:
        model, old = Client(service.url).create("m", MEAN), redis.primary()
        model.observe({"x": 1})
        until(lambda: all(node.client.dbsize() for node in redis.group))
        with redis.others(old)[0].frozen():  # a replica that cannot follow keeps it from ending
            until(lambda: any("s_down" in each["flags"] for each in redis.sentinels[0].client.sentinel_slaves("main")))
            redis.sentinels[0].client.execute_command("SENTINEL", "FAILOVER", "main")
            new = redis.others(old)[1]
            until(lambda: new.role() == "master")
            until(lambda: model.observe({"x": 1}) and int(new.client.hget("halfwidth:{m}:meta", "n")) > 1)
        assert "cmdstat_sentinel|masters" not in redis.sentinels[0].client.info("commandstats")


def test_sentinel_under_the_acl_that_redis_documents_for_clients(tmp_path):
    allowed = "+auth +client|getname +client|id +client|setname +command +hello +ping +role"
    allowed += "".join(
        f" +sentinel|{each}" for each in ("get-master-addr-by-name", "master", "myid", "replicas", "sentinels")
    )
    with failovers.sentinel(tmp_path) as redis:
        redis.sentinels[0].client.execute_command(
            "ACL", "SETUSER", "reader", "on", ">secret", "-@all", *allowed.split()
        )
        redis.sentinels[0].client.execute_command("ACL", "SETUSER", "default", "off")
        with Service(tmp_path, redis_url=f"{redis.url}?sentinel_username=reader&sentinel_password=secret") as service:
            assert Client(service.url).create("m", MEAN).observe({"x": 1}).n == 1
    with pytest.raises(ValueError, match="sentinel_user, but"):
        urls.connect(f"{redis.url}?sentinel_user=reader")


def test_rows_count_once_while_their_slot_moves(tmp_path):
    with failovers.cluster(tmp_path) as redis:
        outcome = faults.run_replicated(tmp_path, redis, ["reshard"] * 3)
    assert outcome.found == outcome.acknowledged


def test_a_move_that_is_held_up_at_each_step(tmp_path):
    with servers.cluster(tmp_path) as nodes, Service(tmp_path, redis_url=nodes[0].url, redis_timeout=1) as service:
        http, model = service.http, Client(service.url, retry_for=0).create("m", MEAN)
        model.observe({"x": 1})
        for slot in (key_slot(b"m"), key_slot(b"halfwidth:models")):
            source, target = nodes[at := 3 * slot // 16384], nodes[at - 1]
            for step in failovers.move_slot(slot, source, target, nodes):
                assert http.get("/v1/models").json()["models"][0]["name"] == "m"
                if step == "begun" and slot == key_slot(b"m"):
                    assert "begun to move" in http.post("/v1/models/m/observations", json={"x": 1}).text
                    assert http.get("/readyz").status_code == 503
                elif step == "all keys moved":
                    assert [model.observe([{"x": 1}] * count).accepted for count in (1, 2500)] == [1, 2500]
                    assert http.get("/readyz").status_code == 200
        assert model.intervals().n == 5003
