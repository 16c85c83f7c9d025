import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks import tables
from benchmarks.study import score
from tests.cases import SPECS, data, fitted, values

PLAIN = {"kind": "quantile", "target": "y"}


@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_raw_flights_agree_with_statsmodels(tau):
    table, spec = tables.CASES["flights linear"]
    table, spec = table().sample(40_000, random_state=0), spec | {"kind": "quantile", "tau": tau}
    fit, result = tables.offline(table, spec), fitted(spec, table).intervals()
    assert (np.abs(values(result) - fit.params) < values(result, "half_width")).all()


def test_the_plain_recursion_follows_the_check_loss():
    spec = SPECS["quantile-plain"] | {"features": ["x"]}
    columns, point, total = data(spec, 2500), np.zeros(2), 0
    for t, (x, y) in enumerate(zip(columns["x"], columns["y"], strict=True), 1):
        point = point - 0.2 * t**-0.6 * ((y < point @ [1, x]) - 0.7) * np.array([1, x])
        total = total + point
    assert_allclose(values(fitted(spec, columns).intervals()), total / 2500)


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_a_plain_quantile_has_the_textbook_error_in_any_units(rng, unit):
    y = unit * (1e6 + rng.exponential(size=50_000))
    (found,) = fitted(PLAIN, {"y": y}, tau=0.9).intervals(method="sandwich").parameters
    assert found.std_error == pytest.approx(unit * np.sqrt(0.9 / 0.1 / 50_000), rel=0.15)
    assert found.estimate == pytest.approx(np.quantile(y, 0.9), abs=found.std_error)


def test_heavy_tails_are_covered(rng):
    hits = []
    for seed in range(100):
        x = rng.standard_normal(6000)
        model = fitted(PLAIN, {"x": x, "y": 1 + 2 * x + rng.standard_cauchy(6000)}, features=["x"], seed=seed)
        hits.append(score(model.intervals().parameters, [1, 2])[0])
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


@pytest.mark.parametrize("tau", [0.3, 0.5, 0.9])
def test_tied_values_are_covered_and_pointed_out(rng, tau):
    y = rng.poisson(4, 30_000)
    model = fitted(PLAIN, {"y": y}, tau=tau, stop={"half_width": 0.2})
    result = model.intervals()
    assert result.parameters[0].lower < pd.Series(y).quantile(tau) < result.parameters[0].upper
    assert "tied" in result.warnings[0]
    assert not model.stop_status().stopped


@pytest.mark.parametrize(("y", "tau"), [(np.full(3000, 2.5), 0.5), (np.arange(200.0) % 37, 0.999)])
def test_no_interval_without_variation_or_beyond_the_sample(y, tau):
    assert fitted(PLAIN, {"y": y}, tau=tau).intervals().parameters[0].status == "low_information"
