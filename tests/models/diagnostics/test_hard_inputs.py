"""Inputs that break this kind of software. The restart and the racing writers are in tests/api."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.tables import offline
from halfwidth import InvalidError, Model
from tests.cases import cut, fitted, values

solvers = pytest.mark.parametrize("solver", ["newton", "sgd"])
kinds = pytest.mark.parametrize("kind", ["linear", "logistic", "poisson"])
LOOSE = {"half_width": 1e6, "min_n": 1}


def regression(kind, solver, *features, **fields):
    return {"kind": kind, "solver": solver, "target": "y", "features": list(features), **fields}


def respond(rng, kind, eta):
    if kind == "logistic":
        return (rng.random(len(eta)) < 1 / (1 + np.exp(-eta))).astype(float)
    return rng.poisson(np.exp(eta)).astype(float) if kind == "poisson" else eta + rng.standard_normal(len(eta))


def assert_offline(model, columns, spec, names=None):
    """Averaged SGD has noise of its own, and is held within two standard errors."""
    fit, result = offline(pd.DataFrame(columns), spec), model.intervals(method="sandwich")
    for name in names or fit.params.index:
        assert result[name].status == "ok"
        assert (
            abs(result[name].estimate - fit.params[name]) < (2.25 if spec["solver"] == "sgd" else 0.25) * fit.bse[name]
        )
        assert result[name].std_error == pytest.approx(fit.bse[name], rel=0.05)


def statuses(model):
    return [p.status for p in model.intervals().parameters]


@kinds
@solvers
@pytest.mark.parametrize("origin", [8.8e8, 1.7e12])
def test_a_timestamp_is_an_ordinary_feature(rng, kind, solver, origin):
    t = np.arange(20_000.0)
    y, spec = respond(rng, kind, t / 20_000), regression(kind, solver, "t")
    raw, centred = (fitted(spec, {"t": t + shift, "y": y}).intervals()["t"] for shift in (origin, -t.mean()))
    assert (raw.estimate, raw.half_width) == pytest.approx((centred.estimate, centred.half_width), rel=1e-6)


def test_a_series_far_from_zero(rng):
    noise, spec = rng.standard_normal(20_000), {"kind": "mean", "features": ["x"]}
    far, near = fitted(spec, {"x": 1e9 + noise}), fitted(spec, {"x": noise})
    for method in far.info().methods:
        assert far.intervals(method=method)["x"].half_width == pytest.approx(
            near.intervals(method=method)["x"].half_width, rel=1e-5
        )
    assert far.intervals()["x"].estimate - 1e9 == pytest.approx(noise.mean(), abs=1e-6)


@kinds
@solvers
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_extreme_units(rng, kind, solver, unit):
    x, z = rng.standard_normal((2, 7000))
    y, spec = respond(rng, kind, 0.5 * x - 0.2 * z), regression(kind, solver, "x", "z")
    outcome = 1 / unit if kind == "linear" else 1.0
    plain = fitted(spec, {"x": x, "z": z, "y": y}).intervals()
    scaled = fitted(spec, {"x": x * unit, "z": z, "y": y * outcome}).intervals()
    for field in ("estimate", "half_width"):
        assert_allclose(values(scaled, field) * [1, unit, 1] / outcome, values(plain, field), rtol=1e-6)


def test_one_enormous_value_is_named():
    model = Model(kind="mean", features=["x"])
    with pytest.raises(InvalidError, match=r"Row 2, column 'x': 1e\+200 is too large"):
        model.observe({"x": [1.0, 1e200, 3.0]})
    assert model.n == 0


@kinds
@solvers
@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_a_feature_that_wakes_late(rng, kind, solver, unit):
    x, late = rng.standard_normal((2, 80_000))
    late[:50_000] = 0
    columns = {"x": x, "late": late * unit, "y": respond(rng, kind, 0.3 * x + 0.7 * late)}
    spec = regression(kind, solver, "x", "late")
    model = fitted(spec, cut(columns, 0, 50_000))
    assert statuses(model) == ["ok", "ok", "not_identified"]
    assert model.intervals()["late"].estimate is None
    assert_offline(model, cut(columns, 0, 50_000), spec | {"features": ["x"]})
    model.observe(cut(columns, 50_000))
    fit, found = offline(pd.DataFrame(columns | {"late": late}), spec), model.intervals()["late"]
    assert found.lower < fit.params["late"] / unit < found.upper
    assert found.std_error * unit == pytest.approx(fit.bse["late"], rel=0.5)
    assert_offline(model, columns | {"late": late}, spec, ["Intercept", "x"])


@kinds
@solvers
def test_collinear_and_constant_columns(rng, kind, solver):
    a, b, x = rng.standard_normal((3, 9000))
    columns = {"a": a + 5, "b": b, "sum": a + 5 + b, "x": x, "five": np.full(9000, 5.0)}
    columns["y"] = respond(rng, kind, 0.3 * a - 0.2 * b + 0.4 * x)
    reduced = regression(kind, solver, "a", "b", "x")
    model = fitted(regression(kind, solver, "a", "b", "sum", "x"), columns)
    assert statuses(model) == ["ok", "not_identified", "not_identified", "not_identified", "ok"]
    assert_offline(model, columns, reduced, ["Intercept", "x"])
    assert model.contrast({"a": 1, "sum": 1}).status == "ok"
    model = fitted(regression(kind, solver, "a", "b", "x", "five"), columns)
    assert statuses(model) == ["not_identified", "ok", "ok", "ok", "not_identified"]
    assert_offline(model, columns, reduced, ["a", "b", "x"])


@pytest.mark.parametrize("n", [9000, 60_000])
def test_one_group_is_separated_by_a_feature(rng, n):
    x, g = rng.standard_normal(n), rng.random(n) < 0.5
    columns = {"x": x * ~g, "g": g, "gx": x * g, "y": np.where(g, x > 0, rng.random(n) < 0.4)}
    model = fitted(regression("logistic", "newton", "x", "g", "gx"), columns)
    assert statuses(model) == ["ok", "ok", "low_information", "low_information"]


@solvers
@pytest.mark.parametrize("n", [300, 9000])
@pytest.mark.parametrize("start", ["separated", "no event"])
def test_logistic_with_no_finite_fit_recovers(rng, solver, start, n):
    x = rng.standard_normal(n + 40_000)
    y = respond(rng, "logistic", x - (0 if start == "separated" else 3))
    y[:n] = x[:n] > 0 if start == "separated" else 0
    columns, spec = {"x": x, "y": y}, regression("logistic", solver, "x")
    model = fitted(spec, cut(columns, 0, n), stop=LOOSE)
    assert statuses(model) == ["low_information"] * 2
    assert np.isnan(values(model.intervals())).all()
    assert not model.stop_status().stopped
    model.observe(cut(columns, n))
    fit, result = offline(pd.DataFrame(columns), spec), model.intervals()
    assert all(result[name].lower < value < result[name].upper for name, value in fit.params.items())


@solvers
def test_a_level_with_no_event_spoils_only_itself(rng, solver):
    x, group = rng.standard_normal(30_000), rng.choice(["a", "b", "c"], 30_000)
    columns = {"x": x, "g": group, "y": respond(rng, "logistic", x) * (group != "c")}
    model = fitted(regression("logistic", solver, "x", {"name": "g", "levels": ["a", "b", "c"]}), columns)
    assert statuses(model) == ["ok", "ok", "ok", "low_information"]
    rest = {name: column[group != "c"] for name, column in columns.items()}
    assert_offline(model, rest, regression("logistic", solver, "x", {"name": "g", "levels": ["a", "b"]}))


@solvers
@pytest.mark.parametrize("order", ["shuffled", "rising", "one late outlier"])
def test_poisson_with_a_feature_that_reaches_3000(rng, solver, order):
    x = rng.uniform(0, 3000, 20_000)
    if order == "one late outlier":
        x = np.where(np.arange(20_000) == 15_000, 3000, x / 1000)
    x = np.sort(x) if order == "rising" else x
    columns, spec = {"x": x, "y": respond(rng, "poisson", 0.5 + x / 1000)}, regression("poisson", solver, "x")
    fit = sm.GLM(columns["y"], sm.add_constant(x), family=sm.families.Poisson()).fit()
    error = np.abs(values(fitted(spec, columns).intervals()) - fit.params) / fit.bse
    assert error.max() < (2.25 if solver == "sgd" else 0.25)


@pytest.mark.parametrize(
    "series", [[3.7] * 100, [0.0] * 5000, [0.0] * 5000 + [9.5] + [0.0] * 500], ids=["equal", "zeros", "one"]
)
@pytest.mark.parametrize(
    "spec", [{"kind": "mean", "features": ["y"]}, {"kind": "linear", "target": "y"}], ids=["mean", "linear"]
)
def test_no_variation_gives_no_interval_and_no_stop(series, spec):
    model = fitted(spec, {"y": series}, stop=LOOSE)
    for method in model.info().methods:
        (parameter,) = model.intervals(method=method).parameters
        assert (parameter.status, parameter.half_width) == ("low_information", None)
        assert parameter.estimate == pytest.approx(np.mean(series))
    assert not model.stop_status().stopped


@pytest.mark.parametrize("offset", [0, 1e9])
def test_an_exact_fit_has_no_interval(rng, offset):
    x = rng.standard_normal(3000)
    model = fitted(regression("linear", "newton", "x"), {"x": x, "y": offset + 2 * x}, stop=LOOSE)
    assert statuses(model) == ["low_information"] * 2
    assert model.intervals()["x"].estimate == pytest.approx(2)
    assert not model.stop_status().stopped


def test_a_random_walk_has_no_mean(rng):
    model = fitted({"kind": "mean", "features": ["x"]}, {"x": rng.standard_normal(50_000).cumsum()}, stop=LOOSE)
    assert statuses(model) == ["low_information"]
    assert not model.stop_status().stopped


def test_a_column_that_is_always_missing():
    model = Model(kind="linear", target="y", features=["x", "gone"])
    receipt = model.observe([{"x": k, "gone": None, "y": k} for k in range(50)])
    assert (receipt.accepted, receipt.skipped, receipt.n) == (0, 50, 0)
    assert "'gone'" in receipt.warnings[0]
    assert any("'gone'" in warning for warning in model.intervals().warnings)


def test_an_undeclared_level_lists_the_declared_ones():
    model = Model(kind="linear", target="y", features=[{"name": "origin", "levels": ["EWR", "JFK"]}])
    with pytest.raises(InvalidError, match=r"Row 2, column 'origin': 'BOS' .* 'EWR', 'JFK'"):
        model.observe({"origin": ["JFK", "BOS"], "y": [1, 2]})


def test_spellings_of_a_binary_target(rng):
    x = rng.standard_normal(3000)
    y, spec = respond(rng, "logistic", x), regression("logistic", "newton", "x")
    spellings = (2 * y - 1, y.astype(bool), np.where(y, "true", "false"), y.astype(bool).tolist())
    expected = fitted(spec, {"x": x, "y": y}).intervals()
    assert all(fitted(spec, {"x": x, "y": other}).intervals() == expected for other in spellings)


def test_levels_near_one_and_in_percent(rng):
    model = fitted({"kind": "mean", "features": ["x"]}, {"x": rng.standard_normal(10_000)})
    found = model.intervals(0.9999984, "sandwich")["x"]
    assert found.half_width / found.std_error == pytest.approx(stats.t.ppf(1 - 8e-7, 9999), rel=1e-3)
    assert found.half_width < model.intervals(0.9999984, "random_scaling")["x"].half_width < 1
    with pytest.raises(InvalidError, match=r"Did you mean 0\.95\?"):
        model.intervals(95)
