"""Data on which a plain interval misses. `benchmarks.trust` has the precise figures.

Each rate is taken over enough runs that its true value lies at least three Monte Carlo errors inside its threshold.
"""

import numpy as np
import pytest
from scipy import stats

from benchmarks.study import score
from benchmarks.trust import cases, series
from halfwidth import Model
from tests.cases import cut, fitted

MEAN, QUANTILE = {"kind": "mean", "features": ["y"], "copies": 0}, {"kind": "quantile", "target": "y", "copies": 0}
LINE = {"kind": "linear", "target": "y", "features": ["x"], "copies": 0}
# Over 400 runs, a coverage of 95% has a Monte Carlo error of 1.1%. At a stop, the coverage is 94% to 95%.
RUNS, FLOOR, FLOOR_AT_A_STOP = 400, 0.91, 0.90


def assert_covers(found, truth, floor=FLOOR):
    """Nearly all runs answer, and at least `floor` of those cover."""
    hits = score(found, truth)[0]
    assert np.isfinite(hits).mean() >= 0.9
    assert np.nanmean(hits) >= floor


def at_the_stop(rng, spec, make, rows, **rule):
    model = Model(spec, stop=rule)
    y = make(rng, rows)
    for low in range(0, rows, rows // 20):
        if model.observe({"y": y[low : low + rows // 20]}).stopped:
            break
    return model.stop_status()


@pytest.mark.parametrize("rows", [30, 100, 1000])
def test_a_flag_on_the_last_rows(rng, rows):
    x, found = cases.last(rows)(rng, 10_000 + rows), []
    for _ in range(RUNS):
        model = fitted(LINE, {"x": x, "y": rng.standard_normal(len(x))})
        found.append(model.intervals()["x"])
        assert model.contrast({"x": 1}, method="anytime").half_width > found[-1].half_width
    assert_covers(found, 0)
    assert np.median([p.half_width for p in found]) == pytest.approx(1.96 * np.sqrt(1 / rows + 1e-4), rel=0.12)


def test_levels_that_come_in_runs_under_dependent_noise(rng):
    levels, found = list("abcde"), []
    g = np.repeat(levels, [6000, 300, 300, 300, 300])
    for _ in range(RUNS // 2):  # each has four intervals
        spec = LINE | {"features": [{"name": "g", "levels": levels}]}
        found += fitted(spec, {"g": g, "y": series.ar(0.8)(rng, len(g))}).intervals().parameters[1:]
    assert_covers(found, 0)


def test_a_run_no_longer_than_the_memory_has_no_interval(rng):
    model = fitted(LINE, {"x": cases.last(30)(rng, 20_000), "y": series.ar(0.97)(rng, 20_000)})
    assert [p.status for p in model.intervals().parameters] == ["ok", "low_information"]


@pytest.mark.parametrize("spec", [MEAN, LINE | {"features": []}], ids=["mean", "linear"])
def test_heavy_weights_that_come_together(rng, spec):
    w = 1 + 99 * cases.last(300)(rng, 6000)
    found = [
        fitted(spec, {"y": rng.standard_normal(6000), "w": w}, weight="w").intervals().parameters[0]
        for _ in range(RUNS)
    ]
    assert_covers(found, 0)
    assert np.median([p.half_width for p in found]) == pytest.approx(1.96 * np.sqrt(w @ w) / w.sum(), rel=0.15)


def test_a_small_arm_of_a_test_that_is_read_again_and_again(rng):
    false, runs = 0, 200
    for _ in range(runs):
        columns, model = {"x": rng.random(20_000) < 0.05, "y": rng.random(20_000) < 0.01}, Model(LINE, horizon=20_000)
        for n in range(1000, 20_001, 1000):
            model.observe(cut(columns, model.n, n))
            if score([model.contrast({"x": 1}, method="anytime")], 0)[0, 0] == 0:
                false += 1
                break
    assert false <= 0.05 * runs


def test_revenue_in_a_small_arm(rng):
    runs = ({"x": rng.random(10_000) < 0.1, "y": series.revenue(rng, 10_000)} for _ in range(RUNS))
    assert_covers([fitted(LINE, columns).intervals()["x"] for columns in runs], 0)


@pytest.mark.parametrize("n", [2000, 20_000])
def test_the_p99_of_a_lognormal(rng, n):
    samples = rng.lognormal(3, 1, (RUNS, n))
    found = [fitted(QUANTILE, {"y": y}, tau=0.99).intervals()["Intercept"] for y in samples]
    assert_covers(found, np.exp(3 + stats.norm.ppf(0.99)))
    assert [p.estimate for p in found] == pytest.approx(np.quantile(samples, 0.99, axis=1), rel=0.005)


def test_and_at_its_stop(rng):
    stops = [
        at_the_stop(rng, QUANTILE | {"tau": 0.99}, series.lognormal(3, 1), 30_000, relative=0.1) for _ in range(500)
    ]
    assert all(stop.stopped for stop in stops)
    assert_covers([stop.parameters[0] for stop in stops], np.exp(3 + stats.norm.ppf(0.99)), FLOOR_AT_A_STOP)


def test_a_burst_is_not_forgotten(rng):
    samples = rng.normal(50, 5, (100, 20_000))
    samples[:, 9800:10_200] = rng.normal(200, 20, (100, 400))
    found = [fitted(QUANTILE, {"y": y}, tau=0.99).intervals()["Intercept"] for y in samples]
    assert {p.status for p in found} == {"low_information"}
    assert np.abs([p.estimate for p in found] - np.quantile(samples, 0.99, axis=1)).mean() <= 0.1


@pytest.mark.parametrize("features", [[], ["x"]], ids=["alone", "regression"])
@pytest.mark.parametrize("tau", [0.5, 0.95])
def test_quantiles_of_a_series_with_memory(rng, tau, features):
    runs = ({"x": rng.standard_normal(10_000), "y": series.ar(0.9)(rng, 10_000)} for _ in range(300))
    found = [fitted(QUANTILE, columns, tau=tau, features=features).intervals()["Intercept"] for columns in runs]
    assert_covers(found, stats.norm.ppf(tau))


def test_a_queues_p99_does_not_stop_on_a_few_excursions(rng):
    spec = QUANTILE | {"tau": 0.99}
    assert not any(at_the_stop(rng, spec, series.waits, 200_000, relative=0.05).stopped for _ in range(8))
    stops = [at_the_stop(rng, spec, series.waits, 12_000_000, relative=0.05) for _ in range(3)]
    assert all(stop.stopped for stop in stops)
    assert np.mean([abs(stop.parameters[0].estimate / 45.0 - 1) for stop in stops]) <= 0.08


@pytest.mark.parametrize(
    ("make", "truth", "relative", "rows", "runs"),
    [(series.waits, 9, 0.1, 1_200_000, 250), (series.lognormal(0, 1.5), np.exp(1.125), 0.2, 40_000, RUNS)],
    ids=["queue", "lognormal"],
)
def test_a_skewed_mean_at_its_stop(rng, make, truth, relative, rows, runs):
    stops = [at_the_stop(rng, MEAN, make, rows, relative=relative) for _ in range(runs)]
    found = [stop.parameters[0] for stop in stops if stop.stopped]
    assert len(found) > 0.95 * runs
    assert_covers(found, truth, FLOOR_AT_A_STOP)
    assert np.median([(p.upper - p.estimate) / (p.estimate - p.lower) for p in found]) > 1.1


def test_a_share_stays_within_its_bounds_and_waits_for_many_bursts(rng):
    for _ in range(12):
        model = fitted(MEAN, {"y": cases.over(70)(rng, 600_000)}, stop={"half_width": 0.0004})
        found, status = model.intervals()["y"], model.stop_status()
        assert not status.stopped or status.parameters[0].estimate * status.stopped_at < 5  # too few to show a burst
        assert found.status != "ok" or found.lower >= 0
    y = np.isin(np.arange(300), [3, 50, 111, 170, 230, 290])
    found = fitted(MEAN | {"features": ["y", "z"]}, {"y": y, "z": ~y}).intervals(0.9999)
    assert 0 < found["y"].lower == pytest.approx(1 - found["z"].upper)


def test_a_far_quantile_has_no_interval_at_first_and_is_right_in_the_end(rng):
    model = fitted(QUANTILE, {"y": rng.standard_normal(20_000)}, tau=0.9999)
    result = model.intervals()
    assert (result.status, result["Intercept"].status) == ("ok", "low_information")
    assert "too few rows" in result.warnings[0]
    model.observe({"y": rng.standard_normal(2_000_000)})
    found = model.intervals()["Intercept"]
    assert (found.estimate, found.half_width) == (pytest.approx(3.72, abs=0.06), pytest.approx(0.035, rel=0.4))


def test_a_median_by_two_groups_whose_spreads_are_far_apart(rng):
    x = cases.arm(0.5)(rng, 80_000)
    result = fitted(QUANTILE, {"x": x, "y": cases.two_spreads(rng, x)}, features=["x"]).intervals()
    assert result.warnings == []
    assert (result["Intercept"].half_width, result["x"].half_width) == pytest.approx((0.0123, 12.3), rel=0.12)


@pytest.mark.parametrize("n", [5, 8])
def test_a_few_replications_get_students_interval(rng, n):
    y = rng.lognormal(size=n)
    result = fitted(MEAN, {"y": y}).intervals()
    assert (result["y"].lower, result["y"].upper) == pytest.approx(
        stats.t.interval(0.95, n - 1, y.mean(), stats.sem(y))
    )
    assert "taken for independent" in result.warnings[0]


@pytest.mark.parametrize("spread", [1, 3])
def test_a_passive_interval_that_would_miss_is_not_given(rng, spread):
    result = fitted({"kind": "passive", "dimension": 3}, cases.gradients("logistic", spread, rng, 100_000)).intervals()
    assert {p.status for p in result.parameters} == {"low_information"}
