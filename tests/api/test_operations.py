"""Restarts, signals, several workers, and a Redis that misbehaves."""

import json
import os
import re
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest

from halfwidth.models.stored.migrations import FORMAT
from halfwidth_client import Client
from tests import servers
from tests.cases import SPECS, cut, data, fitted
from tests.servers import Redis, Service, is_running, until

MEAN = {"kind": "mean", "features": ["x"]}
URL = "/v1/models/m"


def test_every_kind_goes_on_after_a_stop_and_after_each_kind_of_kill(tmp_path):
    specs = dict(list(SPECS.items())[::3])
    assert {spec["kind"] for spec in specs.values()} == {spec["kind"] for spec in SPECS.values()}
    columns = {name: data(spec, 5000) for name, spec in specs.items()}
    # Too long for a socket's path, and with a space.
    with Service(tmp_path / ("long name " * 10)) as service, Client(service.url) as client:

        def send(low, high):
            for name, spec in specs.items():
                client.create(name, spec).observe(cut(columns[name], low, high))

        send(0, 777)
        server = service.redis_pid()
        assert service.stop() == 0
        assert not is_running(server)

        service.start()
        send(777, 2500)
        server = service.redis_pid()
        service.kill()
        assert is_running(server)

        service.start()
        assert not is_running(server)
        send(2500, 2501)
        service.kill()
        os.kill(service.redis_pid(), signal.SIGKILL)  # its socket stays behind

        service.start()
        os.kill(service.redis_pid(), signal.SIGKILL)  # the service starts it again
        send(2501, 5000)
        for name, spec in specs.items():
            assert client.model(name).intervals() == fitted(spec, columns[name], name=name).intervals()


def test_a_data_directory_has_one_service(service):
    second = subprocess.run(service.command, capture_output=True, text=True, env=service.environment)
    assert second.returncode == 1
    assert "Another halfwidth is serving" in second.stderr
    assert service.http.get("/readyz").status_code == 200


def test_sigterm_finishes_a_request_in_flight_and_ends_feeds(tmp_path):
    with Service(tmp_path) as service:
        service.http.put(URL, json=MEAN)
        with (
            socket.create_connection(("127.0.0.1", service.port)) as upload,
            service.http.stream("GET", f"{URL}/events") as feed,
        ):
            head = f"POST {URL}/observations HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/csv\r\nContent-Length: 6"
            upload.sendall(f"{head}\r\n\r\nx\n1\n".encode())
            service.http.get("/healthz")
            service.process.terminate()
            assert b"data:" in feed.read()
            upload.sendall(b"2\n")
            assert b'"accepted":2' in upload.makefile("rb").read()
        assert service.process.wait(60) == 0
        service.start()
        assert service.http.get(URL).json()["n"] == 2


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two replicas of the service, the first with two workers, on one Redis."""
    directory = tmp_path_factory.mktemp("pair")
    with (
        Redis(directory / "redis") as redis,
        Service(directory / "a", "--workers", "2", redis_url=redis.url) as first,
        Service(directory / "b", redis_url=redis.url, receipt_count=5) as second,
    ):
        first.wait_for_workers(2)
        yield redis, first, second


def test_workers_share_a_model_and_their_metrics(pair, name):
    _, first, second = pair
    url = f"/v1/models/{name}"
    first.http.put(url, json=MEAN)

    def accepted():
        return float(
            re.search(r"^halfwidth_rows_accepted_total (\S+)", httpx2.get(f"{first.url}/metrics").text, re.M)[1]
        )

    def write(writer):
        with httpx2.Client(base_url=(first, second)[writer % 2].url) as http:
            for k in range(40):
                http.post(f"{url}/observations", json=[{"x": writer}] * (1 if k % 8 else 493)).raise_for_status()

    before = accepted()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(8)))
    for service in (first, second):
        result = service.http.get(f"{url}/intervals").json()
        assert (result["n"], result["parameters"][0]["estimate"]) == (20_000, 3.5)
    assert {accepted() - before for _ in range(6)} == {10_000}
    assert name not in first.http.get("/metrics").text


def test_a_large_request_gets_through_a_stream_of_small_ones(pair, name):
    _, first, second = pair
    spec, done = SPECS["logistic-sgd"], threading.Event()

    def nag(_):
        count, model = 0, Client(first.url).model(name)
        while not done.is_set():
            count += model.observe({"x": 1, "z": 0, "g": "a", "y": count % 2}).accepted
        return count

    model = Client(second.url, retry_for=0).create(name, spec)
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(nag, range(4))
        try:
            until(lambda: model.info().n > 20)
            assert model.observe(data(spec, 500_000)).accepted == 500_000
        finally:
            done.set()
    assert model.info().n == 500_000 + sum(counts)


@pytest.mark.parametrize("spec", [MEAN, {"kind": "mean", "features": ["other"]}], ids=["same", "another"])
def test_a_deleted_model_never_comes_back_from_a_cache(pair, name, spec):
    redis, first, second = pair
    url = f"/v1/models/{name}"
    second.http.put(url, json=MEAN)
    second.http.post(f"{url}/observations", json=[{"x": 100}] * 3, headers={"Idempotency-Key": "k"})
    assert second.http.get(url).json()["n"] == 3
    first.http.delete(url)
    assert not redis.client.keys(f"*{name}*")
    first.http.put(url, json=spec)
    rows = [{spec["features"][0]: 7}] * 3
    assert second.http.post(f"{url}/observations", json=rows, headers={"Idempotency-Key": "k"}).json()["n"] == 3
    assert second.http.get(f"{url}/intervals").json()["parameters"][0]["estimate"] == 7


def test_receipts_are_bounded(pair, name):
    redis, _, service = pair
    service.http.put(url := f"/v1/models/{name}", json=MEAN)
    counts = [
        service.http.post(f"{url}/observations", json={"x": 1}, headers={"Idempotency-Key": str(k)}).json()["n"]
        for k in (*range(9), 8, 4, 0)
    ]
    assert counts == [*range(1, 10), 9, 5, 10]
    key = f"halfwidth:{{{name}}}:receipts"
    assert redis.client.hlen(key) == 5
    assert 0 < redis.client.ttl(key) <= 24 * 3600


@pytest.mark.parametrize(
    ("field", "value", "complaint"), [("format", FORMAT + 1, "newer halfwidth"), ("n", 5, "do not add up")]
)
def test_state_that_cannot_be_read_is_left_untouched(pair, name, field, value, complaint):
    redis, first, second = pair
    first.http.put(url := f"/v1/models/{name}", json=MEAN)
    redis.client.hset(f"halfwidth:{{{name}}}:meta", field, value)
    before = servers.contents(redis.client, f"*{name}*")
    for response in (
        second.http.get(url),
        second.http.post(f"{url}/observations", json={"x": 1}),
        second.http.put(url, json=MEAN),
    ):
        assert response.status_code == 409
        assert complaint in response.json()["detail"]
    assert servers.contents(redis.client, f"*{name}*") == before


def test_requests_are_logged_under_their_ids(pair):
    service = pair[2]
    assert (
        service.http.get("/v1/models/a%0Ab", headers={"X-Request-ID": "trace-1"}).headers["x-request-id"] == "trace-1"
    )
    made = service.http.get("/healthz", headers={"X-Request-ID": "not one"}).headers["x-request-id"]
    until(lambda: made in service.log())
    entries = {entry["request_id"]: entry for entry in map(json.loads, re.findall(r"^\{.*", service.log(), re.M))}
    assert (entries["trace-1"]["path"], entries[made]["status"]) == ("/v1/models/a\nb", 200)


def test_it_refuses_while_redis_is_down_full_read_only_or_stuck_and_then_recovers(tmp_path):
    risky = ("--maxmemory-policy", "volatile-lru", "--appendfsync", "everysec")
    with Redis(tmp_path / "redis", *risky) as redis, Service(tmp_path, redis_url=redis.url, redis_timeout=1) as service:
        assert "can evict keys" in service.log()
        assert "does not sync each write" in service.log()
        redis.client.config_set("maxmemory-policy", "noeviction")
        service.http.put(URL, json=MEAN)
        command, nobody = redis.client.execute_command, servers.free_port()
        faults = {
            "out of memory": (
                lambda: command("CONFIG SET", "maxmemory", 1),
                lambda: command("CONFIG SET", "maxmemory", 0),
            ),
            "read-only": (lambda: command("REPLICAOF", "127.0.0.1", nobody), lambda: command("REPLICAOF", "NO", "ONE")),
            "did not answer": (
                lambda: redis.process.send_signal(signal.SIGSTOP),
                lambda: redis.process.send_signal(signal.SIGCONT),
            ),
            "cannot be reached": (redis.stop, redis.start),
        }
        total = 0
        for complaint, (start, end) in faults.items():
            start()
            try:
                posts = [
                    {"json": [{"x": 1}] * size, "headers": {"Idempotency-Key": f"{complaint} {size}"}}
                    for size in (1, 2500)
                ]
                for response in (
                    *(service.http.post(f"{URL}/observations", **post) for post in posts),
                    service.http.get("/readyz"),
                ):
                    assert (response.status_code, response.headers["retry-after"]) == (503, "1")
                    assert complaint in response.json()["detail"]
                assert service.http.get("/healthz").status_code == 200
            finally:
                end()
            until(lambda: service.http.get("/readyz").status_code == 200)
            for post in posts:
                service.http.post(f"{URL}/observations", **post).raise_for_status()
            total += 2501
            assert service.http.get(URL).json()["n"] == total


def test_workers_leave_when_their_parent_is_killed(tmp_path):
    with Service(tmp_path, "--workers", "2") as service:
        service.wait_for_workers(2)
        workers = service.workers()
        service.kill()
        until(lambda: not any(map(is_running, workers)))
        service.start()
        assert service.http.put(URL, json=MEAN).status_code == 201
