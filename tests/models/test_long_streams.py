"""Late in a stream, blocks are long, rows share their draws, and lag products are of sums. The answers hold."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

from benchmarks.study import ar1
from halfwidth import Model
from halfwidth.models.rules import schedule
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.variance import laser
from halfwidth.stats.variance.bootstrap import Bootstrap
from tests.cases import SPECS, cut, data, fitted, records, values


@pytest.mark.parametrize("name", ["mean", "mean-q2-burn-in", "mean-weight", "logistic-newton", "logistic-chain"])
def test_numbers_do_not_depend_on_requests_or_restarts(name):
    spec, options = SPECS[name], {"stop": {"half_width": 0.008}, "history": True}
    columns, pieces = data(spec, 73_003), Model(spec, **options)
    for low, high in itertools.pairwise([0, 19_999, 20_001, 34_567, 50_003, 61_000]):
        pieces.observe(cut(columns, low, high))
        pieces = Model.restore(pieces.snapshot())
    for row in records(cut(columns, 61_000, 61_250)):
        pieces.observe(row)
    pieces.observe(cut(columns, 61_250))
    assert pieces.snapshot() == fitted(spec, columns, **options).snapshot()


@pytest.mark.parametrize("coefficient", [-0.5, 0, 0.5, 0.95])
def test_laser_on_sums_finds_the_long_run_variance(rng, coefficient):
    n, estimator, ratios = 300_000, laser.Laser(sums_late_rows=True), []
    for _ in range(8):
        state, series = estimator.init(1), laser.with_ones(ar1(rng, coefficient, n)[:, None] + 3)
        for low in range(0, n, 10_000):
            state = estimator.update(state, series[low : low + 10_000], low)
        found = estimator.estimate(state, n)
        ratios.append(found.long_run.item() / (1 - found.downward_bias.item()) * (1 - coefficient) ** 2)
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)
    assert np.std(ratios) < 1.5 * np.sqrt(2 / found.dof)


@pytest.mark.parametrize("seen", [20_000, 27_777])
def test_shared_draws_are_those_that_a_reading_gives_the_rows(rng, seen):
    bootstrap, series = Bootstrap(seed=3, copies=4), rng.standard_normal((9000, 3))
    draws = bootstrap.draws(np.arange(seen, seen + 9000), None, shared_from=seen)
    assert_allclose(bootstrap.sums(series, seen, None), draws @ series)
    assert len(np.unique(draws[0, :250])) == 250


@pytest.mark.parametrize("run", [30, 300])
@pytest.mark.parametrize("method", ["laser", "conb"])
def test_a_late_run_of_a_flag_has_its_own_error(rng, method, run):
    flag, errors = np.arange(60_000 + run) >= 60_000, []
    for seed in range(10):
        spec = {"kind": "linear", "target": "y", "features": ["flag"], "copies": 50, "seed": seed}
        model = fitted(spec, {"flag": flag, "y": rng.standard_normal(len(flag))})
        errors.append(model.intervals(method=method)["flag"].std_error)
    assert np.mean(errors) == pytest.approx(run**-0.5, rel=0.1)


def test_a_wide_logistic_fit_is_statsmodels(rng):
    x = rng.standard_normal((50_000, 60))
    y = 1.0 * (rng.random(len(x)) < special.expit(x @ np.linspace(0, 0.5, 60)))
    spec = {"kind": "logistic", "target": "y", "features": [f"x{j}" for j in range(60)]}
    result = fitted(spec, np.column_stack([x, y])).intervals()
    exact = sm.GLM(y, sm.add_constant(x), family=sm.families.Binomial()).fit(cov_type="HC0")
    assert np.abs((values(result) - exact.params) / exact.bse).max() < 0.15
    assert_allclose(values(result, "std_error"), exact.bse, rtol=0.04)


@pytest.mark.parametrize("width", [3, 20, 70, 600])
def test_products_and_the_bound_on_leverage(rng, width):
    x = rng.standard_normal((3000, width)) @ rng.standard_normal((width, width)) * 10.0 ** rng.integers(-9, 9, width)
    weights, scales = rng.standard_normal(3000), np.outer(x.std(axis=0), x.std(axis=0))
    assert_allclose(products.gram(x, weights) / scales, x.T @ (x * weights[:, None]) / scales, atol=1e-9)
    inverse = linalg.inverse(x.T @ x, np.arange(width))
    assert (
        linalg.quadratic_forms(x, inverse) <= products.weighted_squares(x, linalg.diagonal_bound(inverse)[None])
    ).all()


@pytest.mark.parametrize(("cost", "most"), [(1, 650), (4000, 6), (26_000, 1)])
def test_a_costly_model_is_read_less_often(cost, most):
    looks = [schedule.next_checkpoint(0, cost, least=100, leap=0)]
    while looks[-1] < 20_000:
        looks.append(schedule.next_checkpoint(looks[-1], cost, least=100, leap=0))
    assert most / 2 < len(looks) <= most
    far = schedule.next_checkpoint(20_000, cost, least=100, leap=48_000)
    assert far == 60_000 == schedule.next_round_count(far - 1, cost)
