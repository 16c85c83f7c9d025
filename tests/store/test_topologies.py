"""Cluster, Sentinel, replicas, passwords and TLS."""

import contextlib
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from halfwidth_client import Client
from tests import servers
from tests.servers import Redis, Service, until

MEAN = {"kind": "mean", "features": ["x"]}


@contextlib.contextmanager
def steady_writes(url):
    """Yields a function that waits for progress. At the end, the model must hold what was acknowledged."""
    model, done = Client(url, retry_for=90).create("m", MEAN), threading.Event()

    def write(value):
        count = 0
        while not done.is_set():
            count += model.observe([{"x": value}] * (1, 300)[value % 2]).accepted
        return count

    def progress():
        n = model.info().n
        until(lambda: model.info().n > n + 3000)

    with ThreadPoolExecutor(4) as pool:
        writers = pool.map(write, range(4))
        try:
            progress()
            yield progress
            progress()
        finally:
            done.set()
        counts = list(writers)
    result = model.intervals()
    assert result.n == sum(counts)
    assert result["x"].estimate == sum(value * count for value, count in enumerate(counts)) / sum(counts)


def test_ingestion_survives_a_slot_migration(tmp_path):
    with servers.cluster(tmp_path) as nodes:
        url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in nodes)
        with Service(tmp_path, redis_url=url) as service, steady_writes(service.url):

            def ask(node, *words):
                return node.client.execute_command("CLUSTER", *words)

            slot = ask(nodes[0], "KEYSLOT", "m")
            (source,) = (node for node in nodes if ask(node, "COUNTKEYSINSLOT", slot))
            target = next(node for node in nodes if node is not source)
            ask(target, "SETSLOT", slot, "IMPORTING", ask(source, "MYID"))
            ask(source, "SETSLOT", slot, "MIGRATING", ask(target, "MYID"))
            while keys := ask(source, "GETKEYSINSLOT", slot, 1):  # one at a time, so that the model is split
                source.client.execute_command("MIGRATE", "127.0.0.1", target.port, keys[0], 0, 5000)
            for node in (target, *nodes):
                ask(node, "SETSLOT", slot, "NODE", ask(target, "MYID"))
        assert ask(target, "COUNTKEYSINSLOT", slot)


def test_ingestion_survives_a_sentinel_failover(tmp_path):
    secured = ("--requirepass", "p@ss/word", "--masterauth", "p@ss/word")
    with contextlib.ExitStack() as stack:
        primary = stack.enter_context(Redis(tmp_path / "primary", *secured, password="p@ss/word"))
        following = (*secured, "--replicaof", "127.0.0.1", primary.port)
        replicas = [
            stack.enter_context(Redis(tmp_path / f"replica{k}", *following, password="p@ss/word")) for k in (0, 1)
        ]
        until(lambda: all(replica.client.info()["master_link_status"] == "up" for replica in replicas))
        watch = (
            f"sentinel monitor main 127.0.0.1 {primary.port} 1\nsentinel auth-pass main p@ss/word\n"
            "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 5000\nrequirepass watcher\n"
        )
        sentinel = stack.enter_context(Redis(tmp_path / "sentinel", config=watch, sentinel=True, password="watcher"))
        until(lambda: sentinel.client.sentinel_master("main")["num-slaves"] == 2)
        url = f"redis+sentinel://:p%40ss%2Fword@127.0.0.1:{sentinel.port}/main?sentinel_password=watcher"
        service = stack.enter_context(Service(tmp_path, "--wait-replicas", "1", redis_url=url))
        with steady_writes(service.url):
            primary.kill()
        assert sorted(replica.client.info()["role"] for replica in replicas) == ["master", "slave"]
        assert "ss/word" not in service.log()


@pytest.mark.parametrize("topology", ["single", "cluster"])
def test_a_write_that_no_replica_has_is_not_acknowledged(tmp_path, topology):
    with contextlib.ExitStack() as stack:
        redis = (
            stack.enter_context(servers.cluster(tmp_path))[0]
            if topology == "cluster"
            else stack.enter_context(Redis(tmp_path / "r"))
        )
        service = Service(tmp_path, redis_url=redis.url, wait_replicas=1, redis_timeout=1)
        service.start(ready="/healthz")
        stack.callback(service.stop)
        for response in (
            service.http.get("/readyz"),
            service.http.put("/v1/models/m", json=MEAN),
            service.http.put("/v1/models/m", json=MEAN),
            service.http.post("/v1/models/m/observations", json={"x": 1}),
        ):
            assert response.status_code == 503
            assert "Only 0 of 1 replicas" in response.json()["detail"]


@pytest.mark.skipif(not (servers.SYSTEM_REDIS and shutil.which("openssl")), reason="needs redis-server and openssl")
@pytest.mark.parametrize("topology", ["rediss", "rediss+cluster"])
def test_tls_with_a_password(tmp_path, topology):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "cert.pem", servers.free_port()
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", key, "-out", certificate]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *files, *subject], check=True, capture_output=True
    )
    settings = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    if "cluster" in topology:
        settings += ["--cluster-enabled", "yes", "--tls-cluster", "yes", "--tls-ca-cert-file", certificate]
        settings += ["--cluster-port", servers.free_port(), "--cluster-announce-ip", "127.0.0.1"]
    with Redis(tmp_path / "redis", *settings, "--requirepass", "pw", binary="redis-server", password="pw") as redis:
        if "cluster" in topology:
            redis.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        with Service(tmp_path, redis_url=f"{topology}://:pw@127.0.0.1:{port}?ssl_ca_certs={certificate}") as service:
            assert Client(service.url).create("m", MEAN).observe({"x": [1, 2, 3]}).n == 3
