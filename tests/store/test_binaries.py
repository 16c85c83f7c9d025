"""Which program runs as the embedded server."""

import os

import pytest
import redis

from halfwidth.store.binaries import find_binary
from halfwidth.store.embedded import EmbeddedServer, StartError
from tests.servers import PACKAGED_VALKEY, SYSTEM_REDIS

needs_redis = pytest.mark.skipif(not (SYSTEM_REDIS or os.environ.get("CI")), reason="redis-server is not installed")


def count(directory, binary=None):
    """One more, and the name of the server that counted."""
    with EmbeddedServer(directory, binary) as server, redis.Redis.from_url(server.url) as client:
        return client.incr("count"), client.info("server").get("server_name", "redis")


@needs_redis
def test_a_new_directory_gets_the_systems_server_and_keeps_it(tmp_path):
    assert count(tmp_path) == (1, "redis")
    assert count(tmp_path) == (2, "redis")


@needs_redis
def test_a_directory_stays_with_valkey_when_redis_is_installed(tmp_path, monkeypatch):
    with monkeypatch.context() as without_redis:
        without_redis.setenv("PATH", "")
        assert count(tmp_path) == (1, "valkey")
    assert count(tmp_path) == (2, "valkey")


@needs_redis
def test_valkey_takes_over_when_redis_is_removed(tmp_path, monkeypatch):
    with EmbeddedServer(tmp_path) as server, redis.Redis.from_url(server.url) as client:
        if not client.info("server")["redis_version"].startswith(("7.0.", "7.2.")):
            pytest.skip("Valkey does not read this Redis's files")
        client.incr("count")
    monkeypatch.setenv("PATH", "")
    assert count(tmp_path) == (2, "valkey")


@needs_redis
def test_a_server_that_cannot_read_the_files_changes_nothing(tmp_path):
    count(tmp_path, PACKAGED_VALKEY)
    stored = {path: path.read_bytes() for path in tmp_path.glob("appendonlydir/*")}
    with pytest.raises(StartError, match="did not start"):
        count(tmp_path, SYSTEM_REDIS)
    assert {path: path.read_bytes() for path in tmp_path.glob("appendonlydir/*")} == stored


@pytest.mark.parametrize(
    ("script", "is_used"),
    [
        ("echo Redis server v=6.0.16", False),
        ("exit 127", False),
        ("echo Redis server v=8.2.1", True),
        ("echo Valkey server v=8.1.1", True),
    ],
)
def test_an_old_or_broken_program_on_the_path_is_passed_over(tmp_path, monkeypatch, script, is_used):
    program = tmp_path / "redis-server"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert find_binary() == (str(program) if is_used else PACKAGED_VALKEY)
