"""Specs that declare less."""

import json
from concurrent.futures import ThreadPoolExecutor

import arviz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from halfwidth import InvalidError, Model
from halfwidth_client import ConflictError, RefusedError
from tests import servers

MATRIX = np.arange(12.0).reshape(4, 3) ** 2
THETA = {f"theta[{k}]": mean for k, mean in enumerate(MATRIX.mean(axis=0))}
OF_VALUE = {name.replace("theta", "value"): mean for name, mean in THETA.items()}


@pytest.fixture(params=["in-process", "service"])
def make(request, client, name):
    return Model if request.param == "in-process" else lambda **spec: client.create(name, spec)


def estimates(model):
    return {parameter.name: parameter.estimate for parameter in model.intervals().parameters}


FORMS = {
    "a number": (3.2, {"value": 3.2}),
    "NumPy's number": (np.float32(2), {"value": 2}),
    "a list": ([1, 2, None, 3], {"value": 2}),
    "an array": (np.array([1, 2, 3]), {"value": 2}),
    "a series": (pd.Series([1, 2, 3]), {"value": 2}),
    "booleans": ([True, False], {"value": 0.5}),
    "a matrix": (MATRIX, OF_VALUE),
    "lists in a list": (MATRIX.tolist(), OF_VALUE),
    "a named matrix": ({"theta": MATRIX}, THETA),
    "named lists": ({"theta": MATRIX.tolist()}, THETA),
    "rows with a vector": ([{"theta": row} for row in MATRIX], THETA),
    "a frame of vectors": (pd.DataFrame({"theta": list(MATRIX)}), THETA),
    "polars' arrays": (pl.DataFrame({"theta": MATRIX}), THETA),
    "Arrow's lists": (pa.table({"theta": MATRIX.tolist()}), THETA),
    "matrices": ({"a": np.ones((3, 1, 2))}, {"a[0][0]": 1, "a[0][1]": 1}),
    "flat lists": ({"a": [1, 3], "b": [2, 6]}, {"a": 2, "b": 4}),
    "a vector beside a number": ({"a": 1, "b": [2, 6]}, {"a": 1, "b[0]": 2, "b[1]": 6}),
    "text and objects": ({"host": "a", "ok": True, "took": {"ms": 4}}, {"ok": 1, "took.ms": 4}),
}


@pytest.mark.parametrize(("data", "expected"), FORMS.values(), ids=FORMS)
def test_row_36_a_mean_takes_what_comes(make, data, expected):
    model = make(kind="mean")
    assert (model.intervals().parameters, model.info().columns) == ([], [])
    first = model.observe(data).n
    model.observe(data)
    assert (model.observe(data).n, estimates(model)) == (3 * first, pytest.approx(expected))
    assert (model.info().spec["features"], "features" in model.info().declared) == (list(expected), False)


def test_a_declared_feature_may_be_a_vector_and_a_flat_list_is_then_one_row(make):
    model = make(kind="mean", features=["theta"], stop={"half_width": {"theta[2]": 1}})
    model.observe({"theta": MATRIX})
    assert (model.observe({"theta": list(THETA.values())}).n, estimates(model)) == (5, pytest.approx(THETA))


def test_arvizs_draws_have_its_names_and_chains(make, rng):
    posterior = {"mu": rng.standard_normal((4, 500)), "theta": rng.standard_normal((4, 500, 2, 2))}
    draws = arviz.from_dict(posterior, dims={"theta": ["school", "year"]}, coords={"school": ["a", "b"]})
    model, expected = make(kind="mean"), arviz.summary(draws, round_to="none")
    assert model.observe(draws).warnings == []
    found = model.intervals().to_pandas()
    assert (list(found.index), model.info().spec["chain"]) == (list(expected.index), "chain")
    assert_allclose(found[["estimate", "rhat"]], expected[["mean", "r_hat"]], atol=1e-4)


def test_ids_are_no_measurements_and_every_answer_says_so(make, rng):
    model = make(kind="mean")
    notes = model.observe({"user_id": np.arange(50) // 5, "step": np.arange(50), "x": rng.random(50)}).warnings
    assert (list(estimates(model)), len(notes)) == (["x"], 2)
    assert '"cluster": "user_id"' in Model.restore(model.snapshot()).intervals().warnings[0]


def test_a_rule_and_derived_parameters_wait_for_the_names(make, rng):
    model = make(
        kind="mean",
        by="arm",
        compare={"baseline": "A"},
        derived={"r": "a / b"},
        stop={"above": 0, "parameters": ["r.lift"]},
    )
    assert (model.stop_status().stopped, model.history().points if hasattr(model, "delete") else []) == (False, [])
    with pytest.raises((InvalidError, RefusedError), match="no parameter 'b'"):
        model.observe({"arm": "A", "a": 1})
    arm = rng.choice(["A", "B"], 3000)
    assert model.observe({"arm": arm, "a": rng.random(3000) + (arm == "B"), "b": 1 + rng.random(3000)}).stopped


def test_an_open_model_can_be_exported():
    (model := Model.restore(Model(kind="mean", quantiles=[0.5]).snapshot())).observe([])
    model.observe([1, 2, 6])
    assert estimates(model) == {"value": 3, "value[q=0.5]": 2}


@pytest.fixture
def frame(rng):
    found = pd.DataFrame({"x": rng.standard_normal(3000), "g": ["c", *rng.choice(["b", "c", "a"], 2999)]})
    return found.assign(y=found.x + (found.g == "b") + rng.standard_normal(3000), k=rng.integers(1, 4, 3000))


@pytest.mark.parametrize(
    ("formula", "references"),
    [
        ("y ~ x + C(g)", {"g": "a"}),
        ("y ~ x * g", {"g": "a"}),
        ("y ~ C(k) + C(g, Treatment('b'))", {"k": "1", "g": "b"}),
        ("y ~ 0 + g", {}),
        ("y ~ I(g == 'b')", {}),
    ],
)
def test_row_37_levels_are_learnt(make, frame, formula, references):
    (model := make(kind="linear", formula=formula)).observe(frame)
    expected, found = smf.ols(formula, frame).fit().params, model.intervals()
    assert (estimates(model), found.references) == (pytest.approx(expected.to_dict()), references)
    assert all(f"the reference of {name} is {level}" in repr(found) for name, level in references.items())


@pytest.mark.parametrize("feature", ["g", {"name": "g"}])
def test_later_rows_bring_more_levels(make, frame, feature):
    model = make(kind="linear", target="y", features=[feature], stop={"excludes": 0, "parameters": ["g[T.b]"]})
    model.observe(frame[:1])
    assert model.observe(frame[1:]).stopped
    assert (set(estimates(model)), model.intervals().references) == ({"Intercept", "g[T.a]", "g[T.b]"}, {"g": "c"})


def test_what_was_read_keeps_its_meaning():
    def fitted(column, kind="linear"):
        model = Model(kind=kind, features=["g"], **({"target": "y"} if kind == "linear" else {}))
        return model.observe({"g": column, "y": [1, 2, 4]}).skipped, model.info().parameters

    assert fitted(["yes", "no", "NA"]) == (1, ["Intercept", "g"])
    for refused in (["12 ms", "3 ms", "4 ms"],), (["1", "two", "three"],), (["a", "b", "c"], "mean"):
        with pytest.raises(InvalidError, match="is not a number"):
            fitted(*refused)


def test_the_short_spec_still_gets_200(service, client, name):
    short = {"kind": "mean", "stop": {"relative": 0.1}}
    model = client.create(name, short)
    model.set_stop(half_width=1)
    model.observe({"a": 1})
    for spec in (short, short | {"stop": {"half_width": 1}}, model.info().spec):
        assert service.http.put(f"/v1/models/{name}", json=spec).status_code == 200
    with pytest.raises(ConflictError):
        client.create(name, short | {"features": ["b"]})


def test_two_workers_agree_on_the_first_rows(tmp_path):
    with (
        servers.Redis(tmp_path / "redis") as redis,
        servers.Service(tmp_path / "one", "--redis-url", redis.url) as one,
        servers.Service(tmp_path / "two", "--redis-url", redis.url) as two,
        ThreadPoolExecutor(2) as pool,
    ):
        for number in range(20):
            path = f"/v1/models/m{number}"
            one.http.put(path, json={"kind": "mean"})
            two.http.get(path)

            def post(worker, row, path=path):
                return worker.http.post(
                    f"{path}/observations", json=[row] * 3, headers={"Idempotency-Key": json.dumps(row)}
                )

            rows = {"a": 1}, {"a": 3, "b": 5}
            first, again = ([reply.status_code for reply in pool.map(post, (one, two), rows)] for _ in range(2))
            answer, other = (worker.http.get(f"{path}/intervals").json() for worker in (one, two))
            found = [parameter["estimate"] for parameter in answer["parameters"]]
            assert (answer, first) == (other, again)
            assert (first, answer["n"], found) in (([200, 200], 6, [2]), ([422, 200], 3, [3, 5]))


def test_row_39_a_level_as_float32():
    model = Model(kind="mean", features=[{"name": "dose", "levels": [0.1, 0.2]}])
    model.observe(pa.table({"dose": pa.array([0.1, 0.1, 0.2, 0.1], pa.float32())}))
    assert estimates(model) == {"dose[0.1]": 0.75, "dose[0.2]": 0.25}


def test_row_40_a_means_formula(make, frame):
    sd = {name: f"sqrt(`I({name} ** 2)` - {name} ** 2)" for name in "xy"}
    derived = {"sd_x": sd["x"], "sd_y": sd["y"], "r": "(`x:y` - x * y) / (sd_x * sd_y)"}
    model = make(kind="mean", formula="~ x * y + I(x ** 2) + I(y ** 2) + I(x > 9) + C(g)", derived=derived)
    model.observe(frame)
    found, r = model.intervals(), frame.x.corr(frame.y)
    assert_allclose([found["sd_x"].estimate, found["r"].estimate], [frame.x.std(ddof=0), r])
    assert_allclose(
        [found["sd_x"].std_error, found["r"].std_error], np.array([0.5**0.5, 1 - r**2]) / 3000**0.5, rtol=0.15
    )
    assert (found["I(x > 9)"].lower, found["g[a]"].estimate) == (0, pytest.approx((frame.g == "a").mean()))


@pytest.mark.parametrize(
    ("formula", "complaint"), [("y ~ x", "no target"), ("~ 1", "no term"), ("~ C(g):x", "use `by`")]
)
def test_a_means_formula_that_makes_no_sense(formula, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(kind="mean", formula=formula)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ np.power(x, 2)",
        "y ~ x + (k - 1)",
        "y ~ (k - 1) + x",
        "y ~ x + (0)",
        "y ~ 0 + x - (k - 1)",
        "y ~ x - 1 + (k + 1)",
    ],
)
def test_row_38_formulas_agree_with_patsy(frame, formula):
    (model := Model(kind="linear", formula=formula)).observe(frame)
    assert estimates(model) == pytest.approx(smf.ols(formula, frame).fit().params.to_dict())


@pytest.mark.parametrize(
    ("term", "advice"), [("poly(x, 2)", "I(x ** 2)"), ("bs(x, df=4)", "maximum("), ("I(k & 1)", "% 2")]
)
def test_row_38_refusals_show_what_to_write(frame, term, advice):
    with pytest.raises(InvalidError) as caught:
        Model(kind="linear", formula=f"y ~ {term}").observe(frame)
    assert advice in str(caught.value)


@pytest.mark.parametrize("fields", [{"features": ["mu"]}, {"formula": "~ mu + I(mu ** 2)"}])
def test_draws_keep_their_chains_under_any_spec(make, rng, fields):
    draws = arviz.from_dict({"mu": rng.standard_normal((4, 500)) + np.array([[0], [0], [1], [0]])})
    (model := make(kind="mean", **fields)).observe(draws)
    model.observe(arviz.extract(draws))
    assert (model.info().n, "mu" in model.intervals().doubts["chains"]) == (4000, True)


@pytest.mark.parametrize("odd", [[], [3], [1, 2], ["a"]])
@pytest.mark.parametrize("fields", [{"kind": "mean"}, {"kind": "linear", "target": "y"}])
@pytest.mark.parametrize("other", [1, [1, 2]])
def test_a_stray_list_is_refused_and_does_not_remove_its_feature(make, fields, odd, other):
    model = make(**fields, features=["x", "z"])
    with pytest.raises((InvalidError, RefusedError), match=r"Row 3, column 'z'.*not a single value"):
        model.observe([{"x": other, "y": 1, "z": z} for z in (0.5, 1.5, odd)])
    model.observe([{"x": 1, "y": 1, "z": 2}])
    assert [each.name for each in model.intervals().parameters][-2:] == ["x", "z"]
