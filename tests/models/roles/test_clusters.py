import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks import producers
from halfwidth import Model
from tests.cases import fitted, values

LINE = {"kind": "linear", "target": "y", "features": ["arm", "x"], "cluster": "user"}
MEAN = {"kind": "mean", "features": ["y"], "cluster": "user"}


def design(columns):
    return np.column_stack([np.ones(len(columns["y"])), columns["arm"], columns["x"]])


def shuffled(rng, columns):
    order = rng.permutation(len(columns["y"]))
    return {name: column[order] for name, column in columns.items()}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("spec", [MEAN, LINE], ids=["mean", "linear"])
def test_it_is_the_jackknife_that_refits_without_each_unit(rng, spec, weighted):
    columns = shuffled(rng, producers.panel(rng, "linear", 400))
    w = columns["w"] = rng.exponential(size=len(columns["y"])) if weighted else np.ones(len(columns["y"]))
    x = design(columns)[:, : 1 if spec is MEAN else 3]

    def refit(rows):
        return np.linalg.lstsq(x[rows] * w[rows, None] ** 0.5, columns["y"][rows] * w[rows] ** 0.5)[0]

    moves = np.array([refit(columns["user"] != unit) for unit in range(400)]) - refit(slice(None))
    result = fitted(spec | ({"weight": "w"} if weighted else {}), columns).intervals()
    assert_allclose(values(result, "std_error") ** 2, (moves**2).sum(axis=0) * 399 / 400, rtol=1e-6)
    assert (result.method, result.diagnostics["clusters"]) == ("cluster", 400)


@pytest.mark.parametrize("in_order", [True, False], ids=["sorted", "interleaved"])
@pytest.mark.parametrize("solver", ["newton", "tuned", "plain"])
@pytest.mark.parametrize("kind", ["linear", "logistic"])
def test_more_units_than_groups_agree_with_statsmodels(rng, kind, solver, in_order):
    step = {"scale": 0.3 if kind == "linear" else 2, "decay": 0.6}  # the logistic loss has a fifth of the curvature
    options = {"newton": {}, "tuned": {"solver": "sgd"}, "plain": {"step": step}}[solver]
    columns = producers.panel(rng, kind, 20_000)
    expected = producers.clustered_half_widths(kind, columns["y"], design(columns), columns["user"]) / producers.Z
    model = fitted(LINE | {"kind": kind, "copies": 300} | options, columns if in_order else shuffled(rng, columns))
    assert_allclose(values(model.intervals(), "std_error"), expected, rtol=0.1)
    assert_allclose(values(model.intervals(method="conb"), "std_error"), expected, rtol=0.2)
    assert model.intervals().diagnostics["clusters"] == pytest.approx(20_000, rel=0.1)


def test_regions_contrasts_predictions_and_stops_rest_on_the_units(rng):
    columns = producers.panel(rng, "linear", 900)
    peer = sm.OLS(columns["y"], design(columns)).fit(cov_type="cluster", cov_kwds={"groups": columns["user"]})
    model, covariance = fitted(LINE, shuffled(rng, columns)), peer.cov_params()
    assert_allclose(np.diag(model.region().shape), covariance.diagonal(), rtol=0.1)
    assert model.contrast({"arm": 1, "x": -1}).std_error == pytest.approx(peer.t_test([0, 1, -1]).sd.item(), rel=0.05)
    (prediction,) = model.predict({"arm": 1, "x": 2}).predictions
    assert prediction.std_error == pytest.approx(peer.t_test([1, 1, 2]).sd.item(), rel=0.05)
    width = model.intervals()["arm"].half_width
    assert [model.set_stop(half_width=factor * width).stopped for factor in (0.9, 1.1)] == [False, True]


@pytest.mark.parametrize("method", ["cluster", "conb", "anytime"])
@pytest.mark.parametrize("units", [1, 2, 5])
@pytest.mark.parametrize("spec", [MEAN, LINE], ids=["mean", "linear"])
def test_too_few_units_give_no_interval(rng, spec, units, method):
    columns = {name: rng.standard_normal(3000) for name in ("arm", "x", "y")} | {"user": np.arange(3000) % units}
    model = fitted(spec, columns, stop={"half_width": 10})
    result = model.intervals(method=method)
    assert {p.status for p in result.parameters} == {"low_information"}
    assert "too few units" in result.warnings[0]
    assert not model.stop_status().stopped


def test_one_treated_unit_gives_no_interval_and_spoils_no_other(rng):
    columns = producers.panel(rng, "linear", 100)
    result = fitted(LINE, columns | {"arm": columns["user"] == np.bincount(columns["user"]).argmax()}).intervals()
    assert [p.status for p in result.parameters] == ["ok", "low_information", "ok"]


def test_the_unit_may_be_a_fixed_effect_too(rng):
    user, x = rng.integers(40, size=4000), rng.standard_normal(4000)
    y = user + x * (1 + rng.standard_normal(40))[user] + rng.standard_normal(4000)
    spec = LINE | {"features": ["x", {"name": "user", "levels": list(range(40))}]}
    peer = sm.OLS(y, np.column_stack([x, np.eye(40)[user]])).fit(cov_type="cluster", cov_kwds={"groups": user})
    result = fitted(spec, {"x": x, "y": y, "user": user}).intervals()
    assert result["x"].std_error == pytest.approx(peer.bse[0], rel=0.05)
    assert [p.name for p in result.parameters if p.status == "ok"] == ["x"]


def test_state_does_not_grow_with_units(rng):
    def size(units):
        columns = {name: rng.standard_normal(200_000) for name in ("arm", "x", "y")}
        snapshot = fitted(LINE, columns | {"user": np.arange(200_000) % units}).snapshot()
        return sum(map(len, json.loads(snapshot)["arrays"].values()))

    assert size(10) == size(200_000)


def test_it_covers_with_thirty_unequal_units(rng):
    hits = []
    for _ in range(300):
        model = Model(LINE, copies=0)
        model.observe(producers.panel(rng, "linear", 30))
        hits.append(producers.score(model.intervals().parameters, [0, 0.3, 0.5])[0])
    assert np.isfinite(hits).mean() > 0.95
    assert 0.92 < np.nanmean(hits) < 0.98


@pytest.mark.parametrize("strata", [100, 1000])
def test_replicates_in_the_order_of_their_strata_stop(rng, strata):
    points = (np.arange(strata) + rng.random((100, strata))) / strata
    columns = {"x": np.exp(points).ravel(), "replicate": np.repeat(np.arange(100), strata)}
    model = fitted({"kind": "mean", "features": ["x"], "cluster": "replicate"}, columns, stop={"half_width": 0.001})
    status = model.stop_status()
    assert status.stopped and not model.intervals().warnings
    assert abs(status.parameters[0].estimate - (np.e - 1)) < 2 * status.parameters[0].half_width
