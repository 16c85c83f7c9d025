"""Labels and weights on their way through every format, the client and the commands."""

import asyncio
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from halfwidth.cli.main import app
from halfwidth_client import AsyncClient, RefusedError, derive_spec, frames
from tests.cases import fitted

SPEC = {"kind": "mean", "features": ["x"], "chain": "run", "weight": "w", "burn_in": 3}
FRAME = pd.DataFrame({"x": np.arange(40.0) % 7, "w": np.arange(40) % 3 + 1, "run": [7, 8] * 20})


def bodies(frame):
    yield frame.to_csv(index=False).encode(), "text/csv"
    yield frame.to_json(orient="records").encode(), "application/json"
    yield frame.to_json(orient="records", lines=True).encode(), "application/x-ndjson"
    yield next(frames.bodies(frame, frames.Fields([], None)))[:2]


@pytest.mark.parametrize("role", ["chain", "cluster"])
def test_a_label_is_the_same_in_every_format(client, name, role):
    spec = {"kind": "mean", "features": ["x"], "weight": "w", role: "run"}
    model = client.create(name, spec)
    for kind in (int, float, str):
        for body in bodies(FRAME.astype({"run": kind})):
            model.send(*body)
    model.observe(FRAME)
    assert model.intervals() == fitted(spec, pd.concat([FRAME] * 13), name=name).intervals()


def test_a_requests_label(service, client, name, tmp_path):
    model, plain = client.create(name, SPEC), FRAME[["x", "w"]]
    for body in bodies(plain):
        model.send(*body, chain=7)
    model.observe(plain, chain="7.0")
    with model.producer(chain="a&b é") as producer:
        for row in plain.to_dict("records"):
            producer.add(row)

    async def produce():
        async with AsyncClient(service.url) as other, other.model(name).producer(chain=7) as producer:
            for row in plain.to_dict("records"):
                await producer.add(row)

    asyncio.run(produce())
    plain.to_parquet(path := tmp_path / "rows")
    CliRunner().invoke(app, ["send", name, str(path), "--chain", "7", "--url", service.url], catch_exceptions=False)
    sent = pd.concat([plain.assign(run=label) for label in ["7"] * 5 + ["a&b é", "7", "7"]])
    assert model.intervals() == fitted(SPEC, sent, name=name).intervals()


def test_a_key_is_for_one_chain_and_the_limit_is_a_422(client, name):
    model = client.create(name, SPEC)
    model.observe({"x": 1, "w": 1}, chain=1, idempotency_key="k")
    with pytest.raises(RefusedError, match="already used"):
        model.observe({"x": 1, "w": 1}, chain=2, idempotency_key="k")
    model.observe({"x": np.ones(256), "w": np.ones(256), "run": np.arange(256)})
    with pytest.raises(RefusedError, match="`cluster`") as refusal:
        model.observe({"x": 1, "w": 1}, chain=256)
    assert (refusal.value.status, model.info().n) == (422, 257)


@pytest.mark.parametrize(("column", "advice"), [("chain", "chain='chain'"), ("User ID", "cluster='User ID'")])
def test_like_does_not_take_a_label_for_a_feature(column, advice):
    frame = FRAME.rename(columns={"run": column}).assign(user=FRAME["x"] / 3, customer=["yes", "no"] * 20)
    with pytest.warns(UserWarning, match=advice):
        features = derive_spec(frame, "mean", weight="w")["features"]
    assert features == ["x", "user", {"name": "customer", "levels": ["no", "yes"]}]


def fit(*words):
    result = CliRunner().invoke(app, ["fit", *map(str, words), "--kind", "mean", "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


@pytest.mark.parametrize(("first", "flags", "chains"), [("a", [], None), ("a", ["--chains"], 2), ("lp__", [], 2)])
def test_fit_takes_several_files(tmp_path, rng, first, flags, chains):
    parts = [pd.DataFrame(rng.standard_normal((300, 2)), columns=[first, "mu"]) for _ in range(2)]
    for k, part in enumerate(parts):
        part.to_csv(tmp_path / f"{k}.csv", index=False)
    result = fit(tmp_path / "0.csv", tmp_path / "1.csv", *flags)
    spec = {"kind": "mean", "features": [first, "mu"]} | ({"chain": "run"} if chains else {})
    expected = fitted(spec, pd.concat([part.assign(run=k) for k, part in enumerate(parts)])).intervals().to_dict()
    assert (result["parameters"], result["diagnostics"].get("chains")) == (expected["parameters"], chains)
    assert any("--chains" in warning for warning in result["warnings"]) == (not chains)


def test_fit_says_which_option_to_use_and_takes_it(tmp_path):
    FRAME.assign(user_id=[f"u{k % 10}" for k in range(40)]).drop(columns="run").to_csv(
        path := tmp_path / "t.csv", index=False
    )
    guessed, told = fit(path, "--weight", "w"), fit(path, "--weight", "w", "--cluster", "user_id")
    assert [p["name"] for result in (guessed, told) for p in result["parameters"]] == ["x", "x"]
    assert any("--cluster 'user_id'" in warning for warning in guessed["warnings"])
    assert (told["method"], told["diagnostics"]["clusters"], told["warnings"]) == ("cluster", 10, [])
