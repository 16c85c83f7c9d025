"""A row with a frequency is that many rows."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from halfwidth import Model
from tests.cases import fitted, values

LINE = {"target": "y", "features": ["x", "arm"]}
SPECS = {
    "mean": {"kind": "mean", "features": ["x", "y"], "quantiles": [0.5, 0.9]},
    "quantile alone": {"kind": "quantile", "target": "y", "tau": 0.8},
    **{kind: LINE | {"kind": kind} for kind in ("linear", "logistic", "poisson", "quantile")},
}
TWO_BY_TWO = {"x": [0, 0, 1, 1], "y": [1, 0, 1, 0], "count": [1000, 9000, 1300, 8700]}


def table(rng, kind, n):
    x, arm = rng.standard_normal(n), rng.integers(2, size=n)
    y = {"logistic": 1.0 * (rng.logistic(size=n) < x), "poisson": rng.poisson(np.exp(x / 2))}.get(kind)
    y = x + rng.exponential(size=n) if y is None else y
    return pd.DataFrame(
        {"x": x, "arm": arm, "y": y, "count": rng.integers(6, size=n), "user": rng.integers(80, size=n)}
    )


@pytest.mark.parametrize("units", [{}, {"cluster": "user"}], ids=["rows", "units"])
@pytest.mark.parametrize("n", [300, 8000])
@pytest.mark.parametrize("name", SPECS)
def test_the_answers_are_those_of_the_expanded_table(rng, name, n, units):
    spec, counted = SPECS[name] | units, table(rng, name, n)
    expanded = counted.loc[rng.permutation(counted.index.repeat(counted["count"]))]
    found = fitted(spec, counted, frequency="count").intervals()
    expected = fitted(spec, expanded).intervals(method=found.method)
    errors = values(expected, "std_error")
    # One pass is not quite the exact fit, and a quantile's density is read from a sample or a summary.
    tolerance = {"linear": 1e-3, "logistic": 0.03, "poisson": 0.03}.get(name, 0.2)
    assert np.abs((values(found) - values(expected)) / errors).max() < 1.5 * tolerance
    assert values(found, "std_error") == pytest.approx(errors, rel=tolerance)
    assert (found.n, found.diagnostics["frequencies"]) == (n, len(expanded))
    assert found.method == ("cluster" if units else "sandwich")


@pytest.mark.parametrize("name", SPECS)
def test_requests_restarts_and_the_service_change_nothing(rng, client, name):
    spec, counted = SPECS[name] | {"frequency": "count"}, table(rng, name, 4500)
    local, served = Model(spec), client.create(f"counted-{name.replace(' ', '-')}", spec)
    for low, high in itertools.pairwise([0, 1, 30, 1999, 2001, 4400, 4500]):
        local.observe(counted[low:high])
        served.observe(counted[low:high])
        local = Model.restore(local.snapshot())
    assert local.intervals().parameters == served.intervals().parameters == fitted(spec, counted).intervals().parameters


def test_a_means_error_is_exactly_the_expanded_tables(rng):
    counted = table(rng, "mean", 50)
    found = fitted({"kind": "mean", "features": ["y"]}, counted, frequency="count").intervals()["y"]
    y = counted["y"].repeat(counted["count"])
    assert (found.estimate, found.std_error, found.ess) == pytest.approx(
        (y.mean(), y.std(ddof=0) / len(y) ** 0.5, len(y))
    )


def test_a_two_by_two_table_has_woolfs_error_and_can_stop():
    spec = {"kind": "logistic", "target": "y", "features": ["x"], "frequency": "count"}
    model = fitted(spec, TWO_BY_TWO, stop={"half_width": 0.1})
    found, woolf = model.intervals()["x"], np.sqrt(np.sum(1 / np.array(TWO_BY_TWO["count"])))
    assert (found.estimate, found.std_error) == pytest.approx((np.log(1300 * 9000 / 8700 / 1000), woolf), rel=1e-4)
    assert model.stop_status().stopped


@pytest.mark.parametrize("count", [-1, 0.5])
def test_a_frequency_is_a_whole_number(count):
    model = Model(kind="mean", features=["x"], frequency="count")
    with pytest.raises(ValueError, match="count"):
        model.observe({"x": [1, 2], "count": [3, count]})
    assert model.info().n == 0


@pytest.mark.parametrize("other", [{"weight": "w"}, {"chain": "run"}, {"solver": "sgd"}])
def test_what_a_frequency_does_not_go_with(other):
    with pytest.raises(ValueError, match="frequency"):
        Model(SPECS["linear"] | other, frequency="count")


def test_the_models_own_errors_are_statsmodels_on_a_few_large_counts(rng):
    x, years = np.arange(8.0), rng.uniform(1, 2, 8)
    y = rng.poisson(200 * years * np.exp(x / 10))
    spec = {"kind": "poisson", "target": "y", "features": ["x"], "exposure": "years"}
    found = fitted(spec, {"x": x, "y": y, "years": years}).intervals(method="model")
    expected = sm.GLM(y, sm.add_constant(x), sm.families.Poisson(), exposure=years).fit()
    assert values(found) == pytest.approx(expected.params, rel=1e-4)
    assert values(found, "std_error") == pytest.approx(expected.bse, rel=1e-4)


def test_the_models_own_errors_warn_of_overdispersion_and_stop_nothing(rng):
    columns = {"x": rng.standard_normal(3000), "y": rng.poisson(rng.gamma(1, 10, 3000))}
    spec = {"kind": "poisson", "target": "y", "features": ["x"]}
    model = fitted(spec, columns, stop={"half_width": 1, "method": "model"})
    assert model.intervals(method="model").doubts["dispersion"] and not model.stop_status().stopped


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("linear", {"x": [0, 0, 1, 1], "y": [1, 0, 1, 0], "count": [100, 9900, 0, 100]}),
        ("linear", {"x": [0, 0, 1, 1], "y": [1, 0, 1, 0], "count": [100, 9900, 10, 90]}),
        ("poisson", {"x": [0, 0, 1, 1], "y": [3, 0, 3, 0], "count": [500, 9500, 4, 196]}),
        (
            "quantile",
            {"x": [0] * 5 + [1] * 5, "y": [1, 2, 3, 4, 5] * 2, "count": [9, 15, 26, 29, 19, 6, 11, 27, 34, 20]},
        ),
    ],
    ids=["no event in a small group", "a small group that varies more", "few counts", "ratings"],
)
def test_a_table_is_widened_as_its_rows_would_be(rng, kind, columns):
    spec, counted = {"kind": kind, "target": "y", "features": ["x"]}, pd.DataFrame(columns)
    shuffles = (counted.loc[rng.permutation(counted.index.repeat(counted["count"]))] for _ in range(9))
    # The rows' skewness is read from batches, so it varies with their order.
    expected = [values(fitted(spec, rows).intervals(method="sandwich"), "half_width") for rows in shuffles]
    found = values(fitted(spec, counted, frequency="count").intervals(), "half_width")
    assert (0.85 * np.min(expected, axis=0) < found).all() and (found < 1.15 * np.max(expected, axis=0)).all()


def test_a_histogram_shows_its_heavy_tail(rng):
    x, count = np.unique(rng.zipf(1.9, 5000), return_counts=True)
    assert fitted({"kind": "mean", "features": ["x"]}, {"x": x, "count": count}, frequency="count").intervals().warnings


def test_four_rows_can_show_that_counts_are_overdispersed():
    model = fitted(
        {"kind": "poisson", "target": "y", "features": ["x"]}, {"x": [0, 1, 0, 1], "y": [420, 610, 560, 470]}
    )
    assert model.intervals(method="model").doubts == {"dispersion": ["Intercept", "x"]}
