from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from halfwidth import InvalidError, Model
from halfwidth_client import Client, derive_spec, frames
from tests import servers
from tests.cases import SPECS, cut, data, fitted, values

SHARES = {"kind": "mean", "features": [{"name": "g", "max_levels": 3}]}


@pytest.mark.parametrize(
    "name", ["linear-newton", "logistic-newton", "poisson-sgd", "quantile", "mean-q2-burn-in", "logistic-chain"]
)
def test_the_numbers_are_those_of_declared_levels(name):
    spec, columns = SPECS[name] | {"stop": {"half_width": 0.08}}, data(SPECS[name], 25_000)
    columns["g"][:3000][columns["g"][:3000] == "c"] = "b"
    order = list(dict.fromkeys(columns["g"].tolist()))
    learnt = fitted(spec | {"features": ["x", "z", {"name": "g", "max_levels": 50}]}, columns)
    declared = fitted(spec | {"features": ["x", "z", {"name": "g", "levels": order}]}, columns)
    assert learnt.info().parameters == declared.info().parameters
    for field in ("estimate", "std_error", "upper"):
        assert_allclose(values(learnt.intervals(), field), values(declared.intervals(), field), rtol=1e-6)
    assert learnt.intervals().doubts == declared.intervals().doubts
    for model in (learnt, declared):  # a model that has stopped words its warnings differently
        model.set_stop(half_width=1e-9)
    assert learnt.intervals().warnings == declared.intervals().warnings


def test_spellings_missing_values_and_the_limit():
    model = Model(SHARES | {"features": [{"name": "g", "levels": ["US"], "max_levels": 3}, "x"]})
    assert model.info().parameters == ["g[US]", "x"]
    receipt = model.observe({"g": ["never", None, " us", 7.0, "7", "De", "DE"], "x": [None, 1, 1, 1, 1, 1, 1]})
    assert (receipt.accepted, model.info().parameters) == (5, ["g[US]", "g[7]", "g[De]", "x"])
    assert not any("max_levels" in warning for warning in receipt.warnings)
    assert "max_levels" in model.observe({"g": ["FR", "IT", "US"], "x": [1, 2, 3]}).warnings[0]
    assert not model.observe({"g": "de", "x": 1}).warnings
    result = model.intervals()
    assert_allclose(values(result)[:4], np.array([2, 2, 3, 2]) / 9)
    assert result.parameters[3].name == "g[(other)]"
    assert "share the level (other)" in result.warnings[2]


def test_a_rule_and_a_lift_may_name_a_level_before_it_appears(rng):
    spec = {"kind": "linear", "formula": "y ~ arm * x", "features": [{"name": "arm", "levels": ["A"], "max_levels": 5}]}
    spec |= {
        "derived": {"lift": "`arm[T.B]` / Intercept"},
        "stop": {"half_width": 0.2, "parameters": ["lift", "arm[T.B]:x"]},
    }
    arm, (x, noise) = np.array(["A"] * 1000 + ["C", "B"] * 1000), rng.standard_normal((2, 3000))
    columns = {"arm": arm, "x": x, "y": 2 + (arm == "B") + noise}
    model = fitted(spec, cut(columns, 0, 1000), history=True)
    assert model.info().parameters == ["Intercept", "x", "lift"]
    assert model.stop_status().blocking == ["lift", "arm[T.B]:x"]
    with pytest.raises(InvalidError, match="no row with the level 'B'"):
        model.predict({"arm": "B", "x": 0})
    model.observe(cut(columns, 1000))
    assert model.stop_status().stopped_at > 1000
    assert model.predict({"arm": "B", "x": 0}).predictions[0].estimate == pytest.approx(3, abs=0.1)
    assert [p.status for p in model.history().points[15].parameters].count("not_identified") == 5
    with pytest.raises(InvalidError, match=r"no parameter 'arm.T.B.:z'"):
        model.set_stop(half_width=1, parameters=["arm[T.B]:z"])


def test_text_in_a_numeric_feature_names_both_ways():
    with pytest.raises(InvalidError, match=r"'Finland' is not a number.*\"levels\".*\"max_levels\""):
        Model(kind="mean", features=["country"]).observe({"country": "Finland"})


def test_like_prefers_a_control(client, name):
    frame = pd.DataFrame({"arm": ["blue", "Control", "red"], "y": [1, 2, 3]})
    assert derive_spec(frame, "linear", "y")["features"] == [{"name": "arm", "levels": ["Control", "blue", "red"]}]
    frame["arm"] = frame["arm"].str.lower()
    assert derive_spec(frame, "linear", formula="y ~ arm")["features"][0]["levels"] == ["control", "blue", "red"]
    client.create(name, kind="linear", target="y", features=[{"name": "arm", "levels": ["blue", "control", "red"]}])
    assert client.create(name, kind="linear", target="y", like=frame).info().parameters[1] == "arm[T.control]"


def test_every_body_format_teaches_levels(client, name):
    model = client.create(name, SHARES | {"features": [{"name": "g", "max_levels": 9}]})
    model.send(b"g\nb\na\n", "text/csv")
    model.send(b'{"g": "c"}\n{"g": "a"}', "application/x-ndjson")
    model.observe(pa.table({"g": pa.DictionaryArray.from_arrays([2, 0], ["e", "unused", "d"])}))
    two = [next(frames.bodies({"g": g}, frames.Fields(["g"], None))).content for g in (["f", "a"], ["h", "f"])]
    model.send(b"".join(two), frames.ARROW)
    assert {p.name[2]: round(10 * p.estimate) for p in model.intervals().parameters} == dict.fromkeys("bcdeh", 1) | {
        "a": 3,
        "f": 2,
    }


def test_two_workers_meet_different_levels_at_once(service, tmp_path, name):
    with servers.Service(tmp_path, redis_url=service.embedded_url()) as second:
        models = [
            Client(each.url).create(name, SHARES | {"features": [{"name": "g", "max_levels": 60}]})
            for each in (service, second)
        ]

        def produce(k):
            for step in range(150):
                models[k % 2].observe([{"g": f"{k}-{step // 15}"}] * (k + 1) + [{"g": f"all-{step // 15}"}])

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(produce, range(4)))
        first, other = (model.intervals() for model in models)
    assert first == other
    expected = {
        f"g[{k}-{step}]": 15 * count for k, count in (*enumerate((1, 2, 3, 4)), ("all", 4)) for step in range(10)
    }
    assert {p.name: round(p.estimate * first.n) for p in first.parameters} == expected
