"""Keys, heads, idle connections and refused bodies."""

import contextlib
import hashlib
import os
import re
import socket
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import orjson
import pytest
import redis
import xxhash

from halfwidth.api import protocol
from halfwidth_client import Client
from tests.servers import HALFWIDTH, Service, clean_environment, until

MEAN, CSV = {"kind": "mean", "features": ["x"]}, {"Content-Type": "text/csv"}
# Short time-outs, and the usual limit on open files.
HASTY = [
    sys.executable,
    "-c",
    "import resource; from halfwidth.api import protocol; protocol.HEAD_SECONDS, protocol.UNREAD_SECONDS = 3, 1; "
    "resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1])); "
    "from halfwidth.cli.main import main; main()",
]


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("hasty"), command=HASTY) as running:
        yield running


def post(service, name, content, key, query=""):
    headers = CSV | {"Idempotency-Key": key}
    return service.http.post(f"/v1/models/{name}/observations{query}", content=content, headers=headers)


def test_a_quoted_key_is_the_bare_one(service, client, name):
    model = client.create(name, MEAN)
    replies = [post(service, name, "x\n1\n", key) for key in ('"a\\"b"', 'a"b', '"c"', "c")]
    assert (["Idempotent-Replayed" in reply.headers for reply in replies], model.info().n) == ([False, True] * 2, 2)
    assert post(service, name, "x\n1\n", '""').status_code == 422


def test_a_quoted_key_that_a_release_stored_still_replays(service, client, name):
    model, body = client.create(name, MEAN), b"x\n1\n"
    post(service, name, body, "other")
    stored = b"1 0 " + orjson.dumps([xxhash.xxh3_128_hexdigest(body), 1, 0, []])
    with redis.Redis.from_url(service.embedded_url()) as server:
        server.hset(f"halfwidth:{{{name}}}:receipts", hashlib.sha256(b'"old"').hexdigest()[:32], stored)
    assert "Idempotent-Replayed" in post(service, name, body, '"old"', "?decimal=.").headers
    assert model.info().n == 1


def test_a_key_stands_for_the_decimal_mark_too(service, client, name):
    client.create(name, MEAN)
    statuses = [post(service, name, "x\n1.234\n", "k", query).status_code for query in ("", "?decimal=,", "")]
    assert statuses == [200, 422, 200]


def test_row_43_a_delete_that_found_nothing_spares_a_later_model(http, name):
    def delete():
        return http.delete(f"/v1/models/{name}", headers={"Idempotency-Key": "k"}).status_code

    assert (delete(), http.put(f"/v1/models/{name}", json=MEAN).status_code, delete()) == (404, 201, 404)
    assert http.get(f"/v1/models/{name}").status_code == 200


def test_row_44_a_replayed_restore_lists_no_deleted_model(service, client, name):
    snapshot = client.create(name, MEAN).snapshot()
    client.restore(name, snapshot, idempotency_key="k").delete()
    client.restore(name, snapshot, idempotency_key="k")
    with redis.Redis.from_url(service.embedded_url()) as server:
        assert server.zscore("halfwidth:models", name) is None


def test_row_42_a_key_is_trimmed_and_never_printed(tmp_path):
    with Service(tmp_path, api_key="s3cret\n") as service:
        for key, status in (("s3cret \n", 0), ("s3c\nret", 1)):
            environment = clean_environment(url=service.url, api_key=key)
            result = subprocess.run([*HALFWIDTH, "list"], env=environment, capture_output=True, text=True)
            assert (result.returncode, "s3c" in result.stdout + result.stderr) == (status, False)


def megabytes(service):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[1]) // 1024


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_row_41_refused_bodies_do_not_stay_in_memory(hasty, name):
    Client(hasty.url).create(name, MEAN).observe({"x": 1})
    body, used = b"x,note\n" + (b"1.5," + b"a" * 95 + b"\n") * 200_000 + b"oops,a\n", []
    for _ in range(12):
        assert hasty.http.post(f"/v1/models/{name}/observations", content=body, headers=CSV).status_code == 422
        used.append(megabytes(hasty))
    assert min(used[-3:]) - max(used[:3]) < 2 * len(body) / 2**20


@pytest.mark.parametrize("size", [protocol.HEAD_BYTES, 2**26])
def test_row_45_a_long_head(hasty, size):
    with socket.create_connection(("127.0.0.1", hasty.port)) as peer:
        with contextlib.suppress(OSError):
            peer.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX: %b\r\n\r\n" % (b"a" * size))
        assert peer.recv(12) == b"HTTP/1.1 431"
    assert hasty.http.get("/healthz", headers={"X": "a" * 60_000}).status_code == 200


def test_row_45_connections_that_send_nothing_or_half_a_head(hasty):
    import resource

    resource.setrlimit(resource.RLIMIT_NOFILE, (min(4096, hard := resource.getrlimit(resource.RLIMIT_NOFILE)[1]), hard))
    with contextlib.ExitStack() as stack:
        peers = [stack.enter_context(socket.create_connection(("127.0.0.1", hasty.port), 60)) for _ in range(1050)]
        peers[0].sendall(b"GET /healthz HTTP/1.1\r\n")
        assert Client(hasty.url, retry_for=0).models() is not None
        assert {peer.recv(1) for peer in peers} == {b""}


def test_row_45_an_answer_that_is_never_read(hasty, name):
    model = Client(hasty.url).create(name, kind="mean")
    model.observe(np.ones((3, 400)))
    size = len(model.snapshot())
    with socket.create_connection(("127.0.0.1", hasty.port)) as peer:
        peer.sendall(f"GET /v1/models/{name}/snapshot HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        received = len(peer.recv(1))
        time.sleep(5)
        with contextlib.suppress(ConnectionResetError):
            while part := peer.recv(2**20):
                received += len(part)
    assert received < size


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("before", [0, 50])
def test_row_46_a_long_cell(client, name, quote, before):
    content = "x,note\n" + "1,a\n" * before + f"2,{quote}{'a' * 5_000_000}{quote}\n3,b\n"
    assert client.create(name, MEAN).send(content.encode(), "text/csv").n == before + 2


def test_rows_47_and_48_the_data_directory(tmp_path):
    before, service = os.umask(0o022), Service(tmp_path)
    try:
        with service:
            assert stat.S_IMODE((tmp_path / "data").stat().st_mode) == 0o700
            (left := tmp_path / "data/temp-rewriteaof-123.aof").touch()
            os.kill(service.redis_pid(), 9)
            until(lambda: not left.exists())
    finally:
        os.umask(before)


def test_feeds_share_their_looks_at_redis_and_stay_out_of_the_latencies(hasty, name):
    Client(hasty.url).create(name, MEAN)
    with contextlib.ExitStack() as stack, redis.Redis.from_url(hasty.embedded_url()) as server:
        feeds = [stack.enter_context(socket.create_connection(("127.0.0.1", hasty.port))) for _ in range(50)]
        for feed in feeds:
            feed.sendall(f"GET /v1/models/{name}/events HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            feed.recv(1)
        time.sleep(0.5)
        before, began = server.info()["total_commands_processed"], time.monotonic()
        time.sleep(1)
        assert server.info()["total_commands_processed"] - before < 20 * (time.monotonic() - began)
    route = 'route="/v1/models/{name}/events"'
    report = until(lambda: route in (text := hasty.http.get("/metrics").text) and text)
    assert f"halfwidth_request_seconds_count{{{route}}} 0.0" in report
