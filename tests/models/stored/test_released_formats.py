"""What a release stored opens whole, and its client still works. The fixtures are never written again."""

import base64
import contextlib
import functools
import gzip
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import redis
from numpy.testing import assert_allclose

from benchmarks.same_answers import difference
from halfwidth import Model
from halfwidth.models.stored.migrations import FORMAT
from halfwidth_client import Client, Intervals
from tests import freeze
from tests.cases import data, fitted, values
from tests.servers import Redis, Service, clean_environment, contents

RELEASES = {path.name: path for path in sorted((Path(__file__).parents[2] / "fixtures").glob("release-*"))}
SNAPSHOTS = json.loads(gzip.decompress((RELEASES["release-1"] / "snapshots.json.gz").read_bytes()))
DIRECTORIES = {
    release: json.loads(gzip.decompress((path / "data.json.gz").read_bytes())) for release, path in RELEASES.items()
}
ROUNDING = 1e-5  # the fixtures may have been written on another processor
NOISE_OF_AN_ERROR = 0.1  # after more rows, whose lag windows may differ from the release's


def is_self_tuned_root(model):
    """Its later gains are not the release's, so the same values take it along another path."""
    return model.info().spec["kind"] == "root" and "step" not in model.info().spec


def assert_goes_on(model, saved):
    """It answers as it did. After more rows, the estimates are still the release's, and a latched stop stays."""
    before, after = (Intervals.from_dict(saved[stage]) for stage in ("before", "after"))
    for field in ("estimate", "half_width"):
        assert_allclose(values(model.intervals(), field), values(before, field), rtol=ROUNDING)
    assert (model.intervals().n, model.stop_status().stopped_at) == (before.n, saved["stopped_at"]["before"])
    for _ in range(20):
        model.observe(saved["more"])
    assert model.intervals().n == after.n
    now, errors = model.intervals(method=after.method), values(after, "std_error")
    assert_allclose(values(now), values(after), rtol=ROUNDING, atol=errors.min() if is_self_tuned_root(model) else 0)
    assert_allclose(values(now, "std_error"), errors, rtol=NOISE_OF_AN_ERROR)
    assert saved["stopped_at"]["before"] in (None, model.stop_status().stopped_at)


@pytest.mark.parametrize("saved", SNAPSHOTS["models"].values(), ids=SNAPSHOTS["models"])
def test_a_format_1_snapshot(saved):
    model = Model.restore(json.dumps(saved["snapshot"]).encode())
    assert json.loads(model.snapshot())["format"] == FORMAT
    assert_goes_on(Model.restore(model.snapshot()), saved)


def test_format_1_in_redis(tmp_path):
    with Redis(tmp_path / "redis") as server:
        for words in SNAPSHOTS["redis"]:
            server.client.execute_command(*map(base64.b64decode, words))
        with Service(tmp_path, redis_url=server.url, receipt_seconds=freeze.FOREVER) as service:
            client = Client(service.url)
            (listed,) = client.models()
            model, saved = client.model(listed.name), SNAPSHOTS["models"][listed.name]
            assert model.send(b"x,z,g,y\n1,1,a,1\n", "text/csv", idempotency_key="stored").n == listed.n
            assert_goes_on(model, saved)


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """For a release: the service on its data directory, a second one on its server, and that server."""

    @functools.cache
    def start(release):
        directory = tmp_path_factory.mktemp(release)
        with tarfile.open(RELEASES[release] / "data.tar.xz") as archive:
            archive.extractall(directory / "data", filter="data")
        first = stack.enter_context(Service(directory, receipt_seconds=freeze.FOREVER))
        url = first.embedded_url()
        second = stack.enter_context(Service(directory / "second", redis_url=url, receipt_seconds=freeze.FOREVER))
        return Client(first.url), Client(second.url), redis.Redis.from_url(url)

    with contextlib.ExitStack() as stack:
        yield start


def as_released(found, released):
    """Without the methods and warnings that are newer. A mean's R-hat is now of the ranks, so it is only near."""
    found["intervals"] = found["intervals"][: len(released["intervals"])]
    for now, then in zip([*found["intervals"], found["stop"]], [*released["intervals"], released["stop"]], strict=True):
        now["warnings"] = [warning for warning in now["warnings"] if warning in then["warnings"]]
    for now, then in zip(parameters_of(found), parameters_of(released), strict=True):
        if then.get("rhat") and now["rhat"] == pytest.approx(then["rhat"], abs=0.01):
            now["rhat"] = then["rhat"]
    if found["stop"]["checks"]:  # the released forecast did not allow for them
        found["stop"]["estimated_n"] = released["stop"]["estimated_n"]
    return found


def parameters_of(answer):
    if isinstance(answer, list):
        return [parameter for part in answer for parameter in parameters_of(part)]
    if isinstance(answer, dict):
        return [answer] if "estimate" in answer else parameters_of(list(answer.values()))
    return []


@pytest.mark.parametrize(("release", "name"), [(each, name) for each, models in DIRECTORIES.items() for name in models])
def test_a_released_data_directory(upgraded, release, name):
    (client, other, server), saved = upgraded(release), DIRECTORIES[release][name]

    def stored():
        return contents(server, f"halfwidth:{{{name}}}:*")

    def assert_replays():
        replay = model.send(saved["body"].encode(), "application/json", idempotency_key="stored")
        assert (replay.replayed, replay.to_dict()) == (True, saved["receipt"])

    before, model = stored(), client.create(name, saved["spec"])
    assert difference(as_released(freeze.answers(model), saved["answers"]), saved["answers"]) < ROUNDING
    assert other.model(name).intervals() == model.intervals()
    if "snapshot" in saved:
        assert values(Model.restore(saved["snapshot"].encode()).intervals()) == pytest.approx(values(model.intervals()))
    assert_replays()
    assert stored() == before  # only a commit writes the new format

    local = fitted(model.info().spec, data(saved["spec"], freeze.FOLDED + freeze.WAITING))
    local, method = Model.restore(model.snapshot()) if is_self_tuned_root(model) else local, model.info().methods[0]
    for count in (1, 1, 2500):
        for each in (model, local):
            each.observe(data(saved["spec"], count, seed=count))
        assert server.hget(f"halfwidth:{{{name}}}:meta", "format") == str(FORMAT).encode()
        for field in ("estimate", "std_error"):
            found, expected = (values(each.intervals(method=method), field) for each in (other.model(name), local))
            assert_allclose(found, expected, ROUNDING)
    assert_replays()


OLD_PROGRAM = """
import asyncio, sys
import numpy as np
import halfwidth_client
from halfwidth_client import AsyncClient, Client

assert "client.zip" in halfwidth_client.__file__
url, name = sys.argv[1:]
client, x = Client(url), np.random.default_rng(0).standard_normal(3000)
columns = {"x": x, "g": ["a", "b"] * 1500, "y": 2 * x + np.roll(x, 1)}
model = client.create(name, kind="linear", target="y", like=columns, stop={"half_width": 0.1})
model.observe(columns)
model.send(b"x,g,y\\n1,a,2\\n", "text/csv", idempotency_key="k")
with model.producer() as producer:
    producer.add({"x": 1, "g": "b", "y": 2})
print(model.info(), model.region(point=[0, 0, 0]), model.contrast({"x": 1}), model.predict({"x": 1, "g": "a"}))
print(model.history().to_pandas(), next(model.events()), model.set_stop(half_width=0.2), model.wait_until_stopped(1))
copy = client.restore(name + "-copy", model.snapshot())
assert copy.name in [listed.name for listed in client.models()]
copy.delete()
root = client.create(name + "-root", kind="root", dimension=1)
print(root.find_root(lambda w: w - 1, steps=5), root.point())
print(asyncio.run(AsyncClient(url).model(name).intervals())["x"].estimate)
"""


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_client(service, client, name, release):
    environment = clean_environment() | {"PYTHONPATH": str(RELEASES[release] / "client.zip")}
    command = [sys.executable, "-c", OLD_PROGRAM, service.url, name]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    found = client.model(name).intervals()
    assert (found.n, found["x"].estimate) == (3002, float(result.stdout.split()[-1]))
