import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.study import ar1
from halfwidth.stats.variance import blocking, laser, laser_windows


def run(estimator, x, size=2000):
    state, series = estimator.init(x.shape[1]), laser.with_ones(x)
    for low in range(0, len(x), size):
        state = estimator.update(state, series[low : low + size], low)
    return state


def naive_windows(sizes, phi):
    """s'_i. With phi = 2 it climbs by one, and falls back to s on reaching 2s; s is read at each fall."""
    if phi == 1:
        return [min(s, i + 1) for i, s in enumerate(sizes)]
    result, window, s = [], 1, sizes[0]
    for i in range(len(sizes)):
        result.append(window)
        window += 1
        if window >= 2 * s and i + 1 < len(sizes):
            window, s = s, sizes[i + 1]
    return result


def formula_4(x, subsamples, taper, q):
    x = x - x.mean(axis=0)
    total = x.T @ x
    for i, subsample in enumerate(subsamples):
        for k in range(1, subsample):
            total += (1 - k**q / taper**q) * (np.outer(x[i], x[i - k]) + np.outer(x[i - k], x[i]))
    return total / len(x)


@pytest.mark.parametrize("size", [97, 700])
@pytest.mark.parametrize("phi", [1, 2])
@pytest.mark.parametrize("q", [1, 2, 3])
def test_it_equals_the_papers_formula(rng, q, phi, size):
    x = 3 + np.column_stack([ar1(rng, 0.1 * k, 700) for k in range(10)])
    estimator = laser.Laser(q, phi, kappa=1.5**q)
    sizes = [max(2, int(estimator.unit_psi * (1.5 ** (2 * q) * i) ** (1 / (2 * q + 1)) + 0.5)) for i in range(1, 701)]
    found = estimator.estimate(run(estimator, x, size), 700)
    assert_allclose(found.long_run, formula_4(x, naive_windows(sizes, phi), found.taper, q), atol=1e-9)
    assert_allclose(found.variance, np.cov(x.T, bias=True), atol=1e-11)


@pytest.mark.parametrize("phi", [1, 2])
def test_windows_that_grow_and_shrink_sum_the_right_rows(rng, phi):
    x, sizes = rng.standard_normal((400, 3)), np.repeat([2, 30, 4, 12], 100)
    if phi == 1:
        (lags, near, far), _ = laser_windows.sliding(x[:0], x, sizes, 2)
    else:
        (lags, near, far), _ = laser_windows.ramped(laser_windows.Ramp.empty(2, 3), x, sizes)
    for found, power in ((near, 0), (far, 2)):
        expected = [sum((k**power * x[i - k] for k in range(1, lag + 1)), np.zeros(3)) for i, lag in enumerate(lags)]
        assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(("phi", "psi", "theta"), [(1, (30 / 19) ** (1 / 3), 13 / 12), (2, (10 / 7) ** (1 / 3), 8 / 7)])
def test_the_parameters_are_those_of_table_1(phi, psi, theta):
    estimator, n = laser.Laser(1, phi, kappa=20.0), 200_000
    assert estimator.unit_psi == pytest.approx(psi)
    taper = estimator.estimate(run(estimator, np.zeros((n, 1))), n).taper
    assert taper == pytest.approx(theta * psi * (400 * n) ** (1 / 3), rel=0.01)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9, -0.5])
def test_kappa_is_found_online(rng, rho):
    rungs = run(laser.Laser(), ar1(rng, rho, 400_000)[:, None], 1999).levels
    assert blocking.autocorrelation(rungs, np.array([400_000]), 1).kappa[0] == pytest.approx(
        2 * rho / (1 - rho**2), rel=0.15, abs=0.02
    )


def test_a_weak_slow_component_under_fast_noise_is_found(rng):
    x = rng.standard_normal(500_000) + 0.02 * ar1(rng, 0.99, 500_000)
    estimator = laser.Laser()
    assert estimator.estimate(run(estimator, x[:, None]), len(x)).long_run[0, 0] == pytest.approx(1 + 2**2, rel=0.2)
