"""What real clients, proxies and platforms send."""

import json
import shutil
import socket
import subprocess
from urllib.parse import urljoin

import pytest

from halfwidth.api.settings import Settings
from halfwidth.environment import local_url
from tests import servers
from tests.servers import Service

MEAN = {"kind": "mean", "features": ["x"]}
OFFER = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
BODIES = {
    "text/csv": lambda count: "x\n" + "1\n" * count,
    "application/x-ndjson": lambda count: '{"x": 1}\n' * count,
    "application/json": lambda count: json.dumps([{"x": 1}] * count),
}


@pytest.fixture
def url(service, name):
    service.http.put(f"/v1/models/{name}", json=MEAN).raise_for_status()
    return f"/v1/models/{name}"


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("framing", [[], ["-H", "Transfer-Encoding: chunked"], ["-H", "Expect: 100-continue"]])
@pytest.mark.parametrize("count", [3, 200_000])
@pytest.mark.parametrize("media", BODIES)
def test_curl_that_offers_http2(service, url, media, count, framing):
    target = f"{service.url}{url}/observations"
    command = ["curl", "-sS", "--http2", "-H", f"Content-Type: {media}", *framing, "--data-binary", "@-", target]
    reply = subprocess.run(command, input=BODIES[media](count), capture_output=True, text=True, check=True).stdout
    assert json.loads(reply)["accepted"] == count


@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_offers_on_one_connection_however_the_bytes_arrive(service, url, piece):
    """Java's HttpClient repeats its offer with each request, and sends the head and the body apart."""
    head = f"POST {url}/observations HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/csv\r\n"
    sized = f"{head}{OFFER}Content-Length: 4\r\n\r\nx\n1\n"
    chunked = f"{head}{OFFER}Transfer-Encoding: chunked\r\n\r\n4\r\nx\n2\n\r\n0\r\n\r\n"
    last = f"GET {url} HTTP/1.1\r\nHost: localhost\r\nConnection: upgrade, close\r\nUpgrade: websocket\r\n\r\n"
    data = (sized + chunked + sized + last).encode()
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for low in range(0, len(data), piece):
            connection.sendall(data[low : low + piece])
        replies = connection.makefile("rb").read()
    assert replies.count(b"HTTP/1.1 200") == 4
    assert json.loads(replies.rpartition(b"\r\n\r\n")[2])["n"] == 3


def test_an_announced_body_that_is_empty_is_refused(service, url):
    response = service.http.post(f"{url}/observations", content=iter([]), headers={"Content-Type": "text/csv"})
    assert response.status_code == 400
    assert "announced a body" in response.json()["detail"]


def test_under_a_plain_uvicorn_a_dropped_body_is_refused(tmp_path):
    redis = servers.Redis(tmp_path / "redis")
    plain = Service(tmp_path, redis_url=redis.url)
    plain.command = [
        *servers.HALFWIDTH[:2],
        "uvicorn",
        "--factory",
        "halfwidth.api.app:create_app",
        "--port",
        str(plain.port),
    ]
    with redis, plain:
        plain.http.put(url := "/v1/models/m", json=MEAN)
        headers = {"Content-Type": "text/csv", "Connection": "Upgrade", "Upgrade": "h2c"}
        response = plain.http.post(f"{url}/observations", content="x\n1\n", headers=headers)
        assert response.status_code == 400 or response.json()["accepted"] == 1


@pytest.mark.parametrize("path", ["/", "/docs", "/healthz", "/readyz", "/v1/models", "…", "…/intervals", "…/events"])
def test_head_is_get_without_the_body(service, url, path):
    path = path.replace("…", url)
    response = service.http.head(path)
    assert (response.status_code, response.content) == (200, b"")
    with service.http.stream("GET", path) as full:  # on the same connection, which HEAD must have finished with
        for name in ("content-type", "content-length"):
            assert response.headers.get(name) == full.headers.get(name)


def test_head_is_refused_where_get_is(service, url):
    assert service.http.head(f"{url}-absent").status_code == 404
    assert service.http.head(f"{url}/observations").headers["allow"] == "POST"


@pytest.mark.parametrize(
    ("accept", "answer"),
    [
        ("*/*", "text/plain; version=0.0.4"),
        ("text/plain;version=0.0.4", "text/plain; version=0.0.4"),
        ("text/plain;version=1.0.0", "text/plain; version=1.0.0"),
        ("application/openmetrics-text;version=1.0.0,*/*;q=0.1", "application/openmetrics-text; version=1.0.0"),
        (
            "application/openmetrics-text;version=1.0.0;q=0.3,text/plain;version=0.0.4;q=0.5",
            "text/plain; version=0.0.4",
        ),
    ],
)
def test_metrics_come_in_the_version_that_was_asked_for(service, accept, answer):
    response = service.http.get("/metrics", headers={"Accept": accept})
    assert response.headers["content-type"].startswith(answer)
    assert response.text.endswith("# EOF\n") == ("openmetrics" in answer)


@pytest.mark.parametrize("header", [{"X-Forwarded-Prefix": "/a/b/"}, {"X-Forwarded-For": "127.0.0.1"}])
def test_location_behind_a_prefix(service, url, header):
    snapshot = service.http.get(f"{url}/snapshot").content
    for path, content in ((f"{url}-2", json.dumps(MEAN)), (f"{url}-3/snapshot", snapshot)):
        location = service.http.put(path, content=content, headers=header).headers["location"]
        assert urljoin(f"https://proxy/a/b{path}", location) == f"https://proxy/a/b{path.removesuffix('/snapshot')}"


def test_a_root_path_in_a_kubernetes_pod(tmp_path):
    with Service(tmp_path, "--root-path", "/stats/", port="tcp://127.0.0.1:80") as service:
        for prefix, name in (("", "stripped"), ("/stats", "kept")):
            created = service.http.put(f"{prefix}/v1/models/{name}", json=MEAN)
            assert created.headers["location"] == f"/stats/v1/models/{name}"


def test_kubernetes_address_is_not_taken_for_the_port(monkeypatch):
    monkeypatch.setenv("HALFWIDTH_PORT", "tcp://127.0.0.1:80")
    assert (Settings().port, local_url()) == (8000, "http://127.0.0.1:8000")
    monkeypatch.setenv("HALFWIDTH_PORT", "9000")
    assert (Settings().port, local_url()) == (9000, "http://127.0.0.1:9000")
