"""Streams that are not what an interval assumes: each gets a warning that says why, and no stop."""

import numpy as np
import pytest
from scipy import special

from benchmarks.trust import series
from halfwidth import Model, cofb
from tests.cases import STEP, cut, fitted

MEAN = {"kind": "mean", "features": ["y"], "copies": 0}
LINE = {"kind": "linear", "target": "y", "features": ["x"], "copies": 0}


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def moving_slope(rng, n, after, kind="linear"):
    x = rng.standard_normal(n)
    eta = np.where(np.arange(n) < n // 2, 0.5, after) * x
    return {"x": x, "y": rng.random(n) < special.expit(eta) if kind == "logistic" else eta + rng.standard_normal(n)}


@pytest.mark.parametrize("kind", ["linear", "logistic", "quantile"])
def test_a_slope_that_moves_is_named_and_contradicts_an_earlier_stop(rng, kind):
    columns = moving_slope(rng, 40_000, 1.0, kind)
    model = fitted(LINE | {"kind": kind}, cut(columns, 0, 20_000), stop={"half_width": 0.05, "parameters": ["x"]})
    before = model.stop_status()
    assert (before.stopped, before.warnings) == (True, [])
    model.observe(cut(columns, 20_000))
    status = model.stop_status()
    assert (status.stopped_at, status.parameters) == (before.stopped_at, before.parameters)
    assert warned(status, "contradict it for 'x'")
    for result in (status, model.intervals(), model.intervals(method="sandwich")):
        (warning,) = warned(result, "Drift in 'x':")
        assert "`window`" in warning
        assert 18_000 <= int(warning.split("row ")[1].split()[0].replace(",", "")) <= 22_000
    assert not model.set_stop(half_width=10).stopped


def test_a_move_of_five_standard_errors_is_mostly_found(rng):
    found = [warned(fitted(LINE, moving_slope(rng, 10_000, 0.6)).intervals(), "Drift in 'x'") for _ in range(100)]
    assert sum(map(bool, found)) >= 85


@pytest.mark.parametrize("change", ["trend", "late jump", "late jump in units"])
def test_a_mean_that_moves(rng, change):
    time = np.arange(30_000) / 30_000
    y = series.ar(0.5)(rng, len(time)) + (time if change == "trend" else 3 * (time > 0.95))
    declared = {"cluster": "user"} if "units" in change else {}
    assert warned(fitted(MEAN | declared, {"y": y, "user": np.arange(len(y)) // 5}).intervals(), "Drift in 'y'")


@pytest.mark.parametrize("make", [series.normal, series.ar(0.9), series.lognormal(0, 1.5)], ids=["iid", "AR", "skewed"])
def test_a_steady_stream_seldom_gets_a_warning(rng, make):
    warnings = 0
    for _ in range(40):
        y, model = make(rng, 30_000), Model(MEAN)
        for n in (100, 300, 1000, 3000, 10_000, 30_000):
            model.observe({"y": y[model.n : n]})
            warnings += bool(warned(model.intervals(), "Drift"))
    assert warnings <= 0.03 * 40 * 6


@pytest.mark.parametrize("spec", [MEAN, LINE | {"features": []}], ids=["mean", "linear"])
@pytest.mark.parametrize("last", [0.0, 0.1, 1.5])
def test_a_stuck_series_does_not_stop(rng, spec, last):
    y = rng.standard_normal(1000)
    model = fitted(spec, {"y": np.append(y, np.full(19_000, y.mean() + last))}, stop={"half_width": 0.02})
    status = model.stop_status()
    assert (status.stopped, len(warned(status, "stuck"))) == (False, 1)


def test_a_frozen_chain_is_named(rng):
    run = np.arange(20_000) % 4
    model = fitted(MEAN, {"y": np.where(run == 2, 0.01, rng.standard_normal(len(run))), "run": run}, chain="run")
    assert warned(model.intervals(), "chain '2' is stuck")
    assert not model.set_stop(half_width=1).stopped


def test_no_stop_while_the_start_disagrees(rng):
    y = rng.standard_normal(20_000) + 2 * (np.arange(20_000) < 150)
    status = fitted(MEAN, {"y": y}).set_stop(half_width=1)
    assert (status.stopped, len(warned(status, "`burn_in`"))) == (False, 1)


def test_rare_large_values_do_not_look_like_a_bad_start(rng):
    revenue = (rng.random((10_000, 300)) < 0.02) * rng.lognormal(0, 1, (10_000, 300))
    model = fitted({"kind": "mean", "features": [f"x{k}" for k in range(300)]}, revenue)
    assert not warned(model.intervals(), "`burn_in`")


def test_chains_that_come_after_the_stop_and_disagree_are_on_its_status(rng):
    model = Model(MEAN, chain="run", stop={"half_width": 0.05})
    for run in range(2):
        model.observe({"y": 5 * run + rng.standard_normal(5000)}, chain=run)
    status = model.stop_status()
    assert status.stopped and warned(status, "contradict") and warned(status, "chains disagree")


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, "sandwich"), ({}, "conb"), ({"solver": "sgd"}, "conb"), ({"step": STEP}, "conb")],
    ids=["sandwich", "conb", "tuned", "plain"],
)
def test_a_method_for_independent_rows_warns_and_does_not_stop_on_others(rng, options, method):
    for coefficient in (0.0, 0.8):
        columns = {name: series.ar(coefficient)(rng, 20_000) for name in "xy"}
        model = fitted(LINE | options, columns, copies=15, stop={"half_width": 0.03, "method": method, "min_n": 2000})
        assert bool(warned(model.intervals(method=method), "not independent")) == bool(coefficient)
        assert model.stop_status().stopped == (not coefficient)


def test_and_so_does_the_offline_bootstrap(rng):
    assert warned(cofb({"y": series.ar(0.8)(rng, 5000)}, kind="mean", features=["y"]), "as `cofb` assumes")


def test_rows_that_are_skipped_for_another_column(rng):
    a = rng.standard_normal(5000)
    for cut_off, expected in ((-1, 1), (-2.2, 1), (-3, 0)):
        model = fitted(MEAN | {"features": ["a", "b"]}, {"a": a, "b": np.where(a < cut_off, np.nan, a**2)})
        result = model.intervals()
        assert (result.skipped, len(warned(result, "Column 'b'"))) == ((a < cut_off).sum(), expected)
        assert len(warned(model.set_stop(half_width=1), "Column 'b'")) == expected


@pytest.mark.parametrize("rate", [0.5, 0.1])
def test_a_table_that_is_sorted_by_its_target(rng, rate):
    x = rng.standard_normal(20_000)
    y = rng.random(20_000) < special.expit(x + special.logit(rate))
    order, spec = np.argsort(y, kind="stable"), LINE | {"kind": "logistic"}
    assert warned(fitted(spec, {"x": x[order], "y": y[order]}).intervals(), "Shuffle")
    assert not warned(fitted(spec, {"x": x, "y": y}).intervals(), "Shuffle")


def test_a_target_that_rises_with_its_feature_is_not_sorted(rng):
    x = np.arange(20_000.0)
    assert fitted(LINE, {"x": x, "y": x + 20 * series.ar(0.95)(rng, 20_000)}).intervals().warnings == []


def test_many_predictions_are_those_of_each_and_share_one_warning(rng):
    model, x = fitted(LINE, moving_slope(rng, 20_000, 1.0)), np.linspace(-3, 3, 1500)
    result = model.predict({"x": x})
    assert len(warned(result, "Drift in 'row 1'")) == len(result.warnings) == 1
    assert result.predictions[-1].upper == pytest.approx(model.predict({"x": 3}).predictions[0].upper)


def test_neither_a_wild_value_nor_a_calm_tail_is_taken_for_a_stuck_series(rng):
    y = rng.lognormal(3, 1, 40_000)
    wild, calm = np.where(np.arange(len(y)) == 7, 1e18, y), np.append(y[:10_000], np.minimum(y[10_000:], 100))
    for column in (wild, calm):
        assert not warned(fitted(MEAN, {"y": column}, quantiles=[0.999]).intervals(), "stuck")
