"""Designs that cost a sum of products its digits."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

from tests.cases import fitted, values

LINE = {"kind": "linear", "target": "y"}


def ordinary(rng, kind="linear", n=10_000):
    a, b = rng.standard_normal((2, n))
    eta = 0.5 * a + 0.5 * b
    return {"a": a, "b": b, "y": 1.0 * (rng.random(n) < special.expit(eta)) if kind == "logistic" else rng.normal(eta)}


@pytest.mark.parametrize("row", [5, 7000, 9999])
@pytest.mark.parametrize("wild", [2.0**63, 3.4e38, -1e59])
def test_one_wild_feature_value_spoils_only_its_own_coefficient(rng, wild, row):
    columns = ordinary(rng)
    columns["a"][row] = wild
    result = fitted(LINE, columns, features=["a", "b"]).intervals(method="sandwich")
    # Least squares spends a's coefficient on that row.
    peer = sm.OLS(np.delete(columns["y"], row), sm.add_constant(np.delete(columns["b"], row))).fit(cov_type="HC0")
    assert result["b"].estimate == pytest.approx(peer.params[1], rel=1e-9)
    assert result["b"].std_error == pytest.approx(peer.bse[1], rel=0.05)
    assert result["a"].status == "low_information"


def test_a_row_that_is_wild_in_two_columns_says_that_precision_was_lost(rng):
    columns = ordinary(rng) | {"c": rng.standard_normal(10_000)}
    columns["a"][7000] = columns["b"][7000] = 2.0**63
    result = fitted(LINE, columns, features=["a", "b", "c"]).intervals()
    assert {p.status for p in result.parameters} == {"low_information"}
    assert "precision was lost" in result.warnings[0]


@pytest.mark.parametrize("row", [5, 7000])
@pytest.mark.parametrize("wild", [999_999, 2**31])
def test_a_logistic_fit_with_a_code_for_missing(rng, wild, row):
    columns = ordinary(rng, "logistic")
    columns["a"][row], columns["y"][row] = wild, 1
    x = sm.add_constant(np.column_stack([columns["a"], columns["b"]]))
    # That row is fitted exactly by any positive slope.
    peer = sm.GLM(np.delete(columns["y"], row), np.delete(x, row, 0), sm.families.Binomial()).fit(cov_type="HC0")
    result = fitted(LINE, columns, kind="logistic", features=["a", "b"]).intervals()
    assert np.abs((values(result) - peer.params) / peer.bse).max() < 0.25
    assert_allclose(values(result, "half_width"), 1.96 * peer.bse, rtol=0.1)


@pytest.mark.parametrize("order", ["shuffled", "by year"])
@pytest.mark.parametrize("solver", ["newton", "sgd"])
def test_a_cubic_in_the_year(rng, order, solver):
    year, x = rng.integers(2000, 2021, 60_000) * 1.0, rng.standard_normal(60_000)
    year = np.sort(year) if order == "by year" else year
    t, y = year - 2010, 0.5 * x + 1e-3 * (year - 2010) ** 3 + rng.standard_normal(60_000)
    columns = {"year": year, "square": year**2, "cube": year**3, "x": x}
    model = fitted(LINE, columns | {"y": y}, features=list(columns), solver=solver)
    peer = sm.OLS(y, np.column_stack([t**0, t, t**2, t**3, x])).fit(cov_type="HC0")
    result, (middle,) = (
        model.intervals(method="sandwich"),
        model.predict({"year": 2010, "square": 2010**2, "cube": 2010**3, "x": 0}, method="sandwich").predictions,
    )
    for found, at in ((middle, 0), (result["cube"], 3), (result["x"], 4)):
        assert found.estimate == pytest.approx(
            peer.params[at], abs=(1e-5 if solver == "newton" else 2.25) * peer.bse[at]
        )
        assert found.std_error == pytest.approx(peer.bse[at], rel=0.05)


# The residuals of NIST's Wampler 3, which is in the public domain. Its sets 4 and 5 have 100 and 10,000 times these.
WAMPLER = [759, -2048, 2048, -2048, 2523, -2048, 2048, -2048, 1838, -2048, 2048]


@pytest.mark.parametrize(("start", "noise", "digits"), [(1, 0, 7), (0, 0, 8), (0, 1, 8), (0, 100, 7), (0, 10_000, 5)])
def test_a_quintic(start, noise, digits):
    powers = np.arange(start, start + 21.0)[:, None] ** np.arange(6)
    y = powers.sum(axis=1) + noise * np.array(WAMPLER + WAMPLER[-2::-1])
    columns = {f"x{k}": powers[:, k] for k in range(1, 6)}
    result = fitted(LINE, columns | {"y": y}, features=list(columns)).intervals()
    assert_allclose(values(result), 1, rtol=10.0**-digits)
    assert noise or {p.status for p in result.parameters} == {"low_information"}


def test_plain_sgd_that_overshoots_for_a_while_has_diverged(rng):
    x = rng.normal(0, 30, 20_000)
    result = fitted(
        LINE, {"x": x, "y": x + rng.standard_normal(20_000)}, features=["x"], step={"scale": 0.05}
    ).intervals()
    assert result.status == "diverged"
    assert "step is too large" in result.warnings[0]


@pytest.mark.parametrize("tiny", [1e-150, 1e-162, 1e-200])
@pytest.mark.parametrize("options", [{}, {"quantiles": [0.5]}])
def test_a_tiny_column_spoils_no_other(rng, tiny, options):
    a, b = rng.standard_normal((2, 5000))
    result = fitted({"kind": "mean", "features": ["a", "b"]} | options, {"a": a, "b": b * tiny}).intervals()
    json.dumps(result.to_dict(), allow_nan=False)
    assert result["a"].half_width == pytest.approx(1.96 / np.sqrt(5000), rel=0.1)
    assert result["b"].status != "ok" or result["b"].half_width == pytest.approx(1.96 * tiny / np.sqrt(5000), rel=0.1)
