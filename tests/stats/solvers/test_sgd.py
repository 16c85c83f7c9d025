"""The recursions, against loops written from the papers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from halfwidth.stats.kernels.random import bootstrap_weights
from halfwidth.stats.kernels.simd import padded
from halfwidth.stats.solvers import families, sgd, tuned_sgd
from tests.cases import data, fitted, values

SLOPES = {
    "linear": lambda eta, y: eta - y,
    "logistic": lambda eta, y: -(2 * y - 1) / (1 + np.exp((2 * y - 1) * eta)),
    "poisson": lambda eta, y: np.exp(eta) - y,
}


def naive_path(kind, x, y, weights, start, batch=1):
    point, path = np.array(start, float), []
    for t, low in enumerate(range(0, len(y), batch), 1):
        rows = range(low, low + batch)
        gradient = np.mean([weights[i] * SLOPES[kind](x[i] @ point, y[i]) * x[i] for i in rows], axis=0)
        point = point - 0.1 * t**-0.6 * gradient
        path.append(point)
    return np.array(path)


@pytest.mark.parametrize(("batch", "burn_in"), [(1, 0), (1, 2100), (6, 60)])
@pytest.mark.parametrize("kind", SLOPES)
def test_plain_sgd_and_its_cheap_bootstrap(kind, batch, burn_in):
    spec = {"kind": kind, "target": "y", "features": ["x", "z"], "step": {"scale": 0.1, "decay": 0.6}}
    spec |= {"start": [0.1, 0.2, 0.3], "copies": 3, "seed": 7, "batch_size": batch, "burn_in": burn_in}
    columns = data(spec, 2400)
    x = np.column_stack([np.ones(2400), columns["x"], columns["z"]])
    main, *copies = (
        naive_path(kind, x, columns["y"], weights, spec["start"], batch)[burn_in // batch :].mean(axis=0)
        for weights in [np.ones(2400), *bootstrap_weights(7, np.arange(2400), 3)]
    )
    result, spread = fitted(spec, columns).intervals(), np.sqrt(np.mean((copies - main) ** 2, axis=0))
    assert result.method == "conb"
    assert_allclose(values(result), main, rtol=1e-9)
    assert_allclose(values(result, "half_width"), stats.t.ppf(0.975, 3) * spread, rtol=1e-7)


def test_the_kernels_sigmoid():
    eta = np.linspace(-690, 690, 2001)
    assert_allclose([sgd.sigmoid(value) for value in eta], special.expit(eta), rtol=1e-12)


def test_weights_are_independent_exponentials_fixed_by_the_row():
    weights = bootstrap_weights(0, np.arange(50_000), 4)
    assert stats.kstest(weights.ravel(), "expon").pvalue > 0.001
    neighbours = np.vstack([weights[:, 1:], weights[:, :-1], bootstrap_weights(1, np.arange(49_999), 4)])
    assert np.abs(np.corrcoef(neighbours) - np.eye(12)).max() < 0.02
    assert (bootstrap_weights(0, np.array([123, 7]), 2) == weights[:2, [123, 7]]).all()


@pytest.mark.parametrize("gain", [1e-3, 0.5, 1e4])
@pytest.mark.parametrize(
    ("kind", "eta", "y"), [("linear", 2, -1), ("logistic", -9, 1), ("poisson", 12, 3), ("poisson", -4, 900)]
)
def test_the_tuned_step_solves_its_implicit_equation(kind, eta, y, gain):
    iterates, one = padded(np.array([[float(eta)]])), np.ones((1, 1))
    code = getattr(families, kind.upper())
    tuned_sgd._descend(
        code,
        0.5,
        one,
        one,
        np.array([float(y)]),
        np.zeros(1),
        np.zeros((0, 1)),
        np.array([gain]),
        1,
        iterates,
        one.copy(),
    )
    exact = optimize.brentq(lambda landing: landing - eta + gain * SLOPES[kind](landing, y), -50, 50)
    assert iterates[0, 0] == pytest.approx(exact, abs=1e-3)
