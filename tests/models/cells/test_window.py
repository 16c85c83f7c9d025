import numpy as np
import pytest
from numpy.testing import assert_allclose

from halfwidth import InvalidError, Model
from tests.cases import SPECS, cut, data, fitted, values

MEAN = {"kind": "mean", "features": ["x"]}


@pytest.mark.parametrize("window", [20, 21, 1000, 4999])
def test_answers_rest_on_between_half_a_window_and_a_whole_one(rng, window):
    x, model = rng.standard_normal(4 * window), Model(MEAN, window=window, burn_in=3)
    edges = [3 + k * (window // 2) + step for k in range(1, 7) for step in (-1, 0, 1)]
    for n in edges:
        model.observe({"x": x[model.n : n]})
        result = (model := Model.restore(model.snapshot())).intervals()
        used = result.diagnostics["rows_used"]
        assert min(n - 3, window / 2) <= used <= window
        assert (result.n, result["x"].estimate) == (n, pytest.approx(x[n - used : n].mean()))


@pytest.mark.parametrize(
    "name", ["linear-cluster-weight", "logistic-newton", "poisson-sgd", "quantile", "quantile-alone"]
)
def test_it_is_a_model_of_the_recent_rows(name):
    spec, columns = SPECS[name], data(SPECS[name], 19_000)
    recent, windowed = fitted(spec, cut(columns, 12_000)).intervals(), fitted(spec, columns, window=8000).intervals()
    for field in ("estimate", "half_width"):
        assert_allclose(values(windowed, field), values(recent, field))


def test_it_follows_a_change_and_the_warning_goes(rng):
    model = fitted(MEAN, {"x": rng.standard_normal(13_000) + (np.arange(13_000) >= 10_000)}, window=10_000)
    assert "about row 10,000" in model.intervals().warnings[0]
    model.observe({"x": 1 + rng.standard_normal(7000)})
    result = model.intervals()
    assert (result.warnings, result["x"].lower < 1 < result["x"].upper) == ([], True)


def test_a_target_beyond_the_window_is_pointed_out(rng):
    status = fitted(MEAN, {"x": rng.standard_normal(5000)}, window=1000, stop={"half_width": 0.01}).stop_status()
    assert (status.stopped, status.estimated_n) == (False, None)
    assert "`window` allows only 1,000" in status.warnings[0]


def test_a_rule_does_not_wait_for_a_lucky_window(rng):
    def stops(half_width):
        runs = ({"x": rng.exponential(size=4000)} for _ in range(20))
        return sum(fitted(MEAN, x, window=200, stop={"half_width": half_width}).stop_status().stopped for x in runs)

    assert (stops(0.12) <= 2, stops(0.25)) == (True, 20)


def test_anytime_holds_over_all_the_windows(rng):
    misses = 0
    for _ in range(20):
        model, missed = Model(MEAN, window=400, horizon=400, copies=0), False
        for _ in range(100):
            model.observe({"x": rng.standard_normal(200)})
            found = model.contrast({"x": 1}, method="anytime")
            missed |= not found.lower < 0 < found.upper
        misses += missed
    assert misses <= 2


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [(MEAN | {"window": 5}, "window"), (SPECS["linear-sgd-batches"] | {"window": 100}, "whole batches")],
)
def test_a_window_that_cannot_be_kept_is_refused(spec, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(spec)
