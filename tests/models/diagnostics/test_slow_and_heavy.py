"""Streams on which no plain interval holds. `benchmarks.trust.caution` has the precise figures."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.trust import caution, series
from tests.cases import fitted

MEAN = {"kind": "mean", "features": ["x"]}


def runs(key, count, method=None):
    found = [caution.run(np.random.default_rng(seed), key, method) for seed in range(count)]
    return caution.Run(*np.array(found, float).T)


@pytest.mark.parametrize("name", caution.TROUBLED)
def test_few_runs_stop_on_an_interval_that_misses(name):
    """Two Monte Carlo errors above a tenth. Without the checks it is 40% or more."""
    assert runs(name, 60).stopped_wrongly.mean() <= 0.1 + 2 * (0.1 * 0.9 / 60) ** 0.5


@pytest.mark.parametrize("name", ["normal", "AR(0.9)"])
def test_friendly_streams_pay_little(name):
    short, long = runs((name, 2500), 40), runs((name, 12_000), 40)
    assert np.median(short.stop) <= 2 * 2500 and np.median(long.stop) <= 1.15 * 12_000
    assert np.mean([short.warned, long.warned]) <= 0.03


@pytest.mark.parametrize(("fields", "rule"), [({"cluster": "unit"}, {}), ({}, {"method": "sandwich"})])
def test_rows_that_are_declared_independent_pay_nothing(rng, fields, rule):
    columns = {"x": rng.standard_normal(2000), "unit": np.arange(2000)}
    status = fitted(MEAN | fields, columns, stop={"half_width": 0.07} | rule).stop_status()
    assert status.parameters[0].half_width == pytest.approx(0.07, rel=0.02)


def test_long_memory_widens_the_interval_to_its_true_size_or_more(rng):
    results = [fitted(MEAN, {"x": series.fractional_noise(rng, 20_000)}).intervals() for _ in range(20)]
    assert np.mean([bool(result.warnings) for result in results]) > 0.7
    assert 1 < np.median([result["x"].half_width for result in results]) / (1.96 * 20_000**-0.2) < 2


def test_a_cauchy_has_no_mean_but_has_a_median(rng):
    results = [fitted(MEAN, {"x": rng.standard_cauchy(20_000)}, quantiles=[0.5]).intervals() for _ in range(10)]
    assert all(result["x"].lower is None and "mean may not exist" in result.warnings[0] for result in results)
    assert all(result["x[q=0.5]"].status == "ok" for result in results)


@pytest.mark.parametrize("k", [0.7, 1.0, 1.5])
def test_the_tails_shape_is_that_of_its_distribution(rng, k):
    found = [fitted(MEAN, {"x": stats.genpareto.rvs(k, size=20_000, random_state=rng)}).intervals() for _ in range(9)]
    assert np.median([result.diagnostics["pareto_k"] for result in found]) == pytest.approx(k, abs=0.12)


def test_timeouts_among_latencies_are_no_heavy_tail(rng):
    latencies = np.where(rng.random(50_000) < 0.002, 30_000, rng.lognormal(3, 0.5, 50_000))
    model = fitted(MEAN, {"x": latencies}, stop={"relative": 0.3})
    assert model.stop_status().stopped and not model.intervals().warnings


def test_uneven_weights_show_their_own_ess_and_hold_the_stop(rng):
    columns = series.importance_sample(rng, 5000)
    model, weights = fitted(MEAN, columns, weight="w", stop={"relative": 0.05}), columns["w"]
    assert model.intervals().diagnostics["weight_ess"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert not model.stop_status().stopped


def test_one_wild_target_does_not_move_a_median_regression(rng):
    x = rng.standard_normal(20_001)
    y = np.append(1e20, x[1:] + rng.standard_normal(20_000))
    result = fitted({"kind": "quantile", "target": "y", "features": ["x"]}, {"x": x, "y": y}).intervals()
    assert result["x"].estimate == pytest.approx(1, abs=0.03) and result["x"].half_width < 0.025
    assert not result.warnings


def test_a_units_many_rows_do_not_hide_its_tail(rng):
    units = np.arange(25_000) // 50
    models = [fitted(MEAN, {"x": rng.pareto(0.8, 500)[units], "unit": units}, cluster="unit") for _ in range(20)]
    assert np.mean(["heavy tail" in model.intervals().doubts for model in models]) > 0.8
    assert not any(model.set_stop(relative=100).stopped for model in models)


def test_units_that_are_only_unequal_in_size_still_stop(rng):
    def stops():
        units = np.repeat(np.arange(500), np.ceil(rng.lognormal(1, 1.2, 500)).astype(int))
        columns = {"x": rng.standard_normal(500)[units] + rng.standard_normal(len(units)), "unit": units}
        return fitted(MEAN, columns, cluster="unit").set_stop(half_width=1).stopped

    assert np.mean([stops() for _ in range(30)]) > 0.85


def test_the_weights_own_tail_holds_the_stop_of_a_share(rng):
    """The draws are N(0, 1) and the target is N(0, 4), so the weights have no variance."""
    samples = ({"x": np.abs(x) > 2, "w": np.exp(0.375 * x**2)} for x in rng.standard_normal((40, 20_000)))
    stops = [fitted(MEAN, each, weight="w", stop={"half_width": 0.05}).stop_status().stopped for each in samples]
    assert np.mean(stops) <= 0.2


def test_a_slow_component_that_has_levelled_off_is_no_long_memory(rng):
    """A known variance would stop at 44,000 rows."""
    models = [fitted(MEAN, {"x": series.slow_under_fast(rng, 200_000)}, stop={"half_width": 0.04}) for _ in range(20)]
    assert np.median([model.stop_status().stopped_at or np.inf for model in models]) < 2 * 44_000
