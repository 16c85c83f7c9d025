"""Segments over HTTP, in the clients and in the command."""

import asyncio
import json

import numpy as np
import pandas as pd
import pytest

from halfwidth import Model
from halfwidth_client import AsyncClient, Client, RefusedError
from tests.cases import cut
from tests.servers import Service
from tests.test_docs import run

SPEC = {"kind": "mean", "features": ["x"], "by": "s", "compare": {"baseline": "A", "adjust": ["z"]}}


def test_two_workers_give_the_numbers_of_one_model(tmp_path, rng):
    spec = SPEC | {"cluster": "u", "burn_in": 3, "stop": {"best": "x", "goal": "max", "tolerance": 0.01}}
    s = np.where(np.arange(60_000) > 15_000, rng.choice(["A", "B", "late"], 60_000), rng.choice(["A", "B"], 60_000))
    columns = {"x": rng.normal(5, 1, 60_000) - (s == "B"), "z": rng.normal(size=60_000), "s": s}
    columns["u"], local = rng.integers(3000, size=60_000), Model(spec, name="m")
    local.observe(columns)
    with Service(tmp_path) as one, Service(tmp_path / "other", redis_url=one.embedded_url()) as other:
        models = [Client(each.url).create("m", spec) for each in (one, other)]
        for k, low in enumerate(range(0, 60_000, 1700)):
            models[k % 2].observe(cut(columns, low, low + 1700))
        for model in models:
            assert (model.intervals(), model.stop_status()) == (local.intervals(), local.stop_status())


def test_a_requests_segment_is_part_of_its_key(client, name):
    model = client.create(name, SPEC)
    model.observe({"x": 1, "z": 2}, segment="A", idempotency_key="k")
    assert model.observe({"x": 1, "z": 2}, segment="A", idempotency_key="k").replayed
    with pytest.raises(RefusedError, match="another body, chain, segment or decimal mark"):
        model.observe({"x": 1, "z": 2}, segment="B", idempotency_key="k")
    model.observe(np.array([[1.0, 2.0]]), segment=True)
    model.observe(pd.DataFrame({"x": [1, 2], "z": [3, 4], "s": ["C", None]}), segment="D")
    with model.producer(segment="E") as producer:
        producer.add({"x": 1, "z": 2})
    assert model.intervals().segments == {"1": 1, "A": 1, "C": 1, "D": 1, "E": 1}


def test_only_some_segments_are_read(service, client, name, rng):
    model = client.create(name, SPEC)
    model.observe({"x": rng.normal(5, 1, 400), "z": rng.normal(size=400), "s": ["A", "B", "A,B", "&=#"] * 100})
    answer = service.http.get(f"/v1/models/{name}/intervals?segments=B,A&parameters=x").json()
    assert [p["name"] for p in answer["parameters"]] == ["x[s=B]", "x[s=A]"]
    found = model.intervals(segments=["A", "B", "A,B", "&=#"], parameters=["x.diff"])
    assert [p.name for p in found.parameters] == ["x[s=B].diff", "x[s=A,B].diff", "x[s=&=#].diff"]

    async def read():
        async with AsyncClient(service.url) as connected:
            await connected.model(name).observe({"x": 1, "z": 1}, segment="new")
            return await connected.model(name).intervals(segments=["new"])

    assert asyncio.run(read()).parameters[0].name == "x[s=new]"


def test_the_command_fits_creates_sends_and_shows(service, name, tmp_path, rng):
    s, z = rng.choice(["A", "B"], 3000), rng.normal(size=3000)
    table = pd.DataFrame({"x": rng.normal(5, 1, 3000) + z + (s == "B"), "z": z, "s": s})
    table.to_csv(tmp_path / "both.csv", index=False)
    table[["x", "z"]].to_csv(tmp_path / "one.csv", index=False)
    flags = "--kind mean --by s --baseline A --adjust z --split A=0.5,B=0.5"
    script = f"""cd {tmp_path}
        halfwidth fit both.csv {flags} --json
        halfwidth create {name} {flags} --like both.csv --best x --goal max --tolerance 0.1 --segments A,B,C >&2
        halfwidth send {name} both.csv >&2
        halfwidth send {name} one.csv --segment C >&2
        halfwidth show {name} --segments B --json
        halfwidth wait {name} --json"""
    fit, shown, stop = map(json.loads, run(service, "bash", script).splitlines())
    assert [p["name"] for p in fit["parameters"]] == ["x[s=A]", "x[s=B]", "x[s=B].diff", "x[s=B].lift"]
    assert [p["estimate"] for p in shown["parameters"]] == pytest.approx([p["estimate"] for p in fit["parameters"][1:]])
    assert (stop["reason"], stop["best"]) == ("best", "B")
