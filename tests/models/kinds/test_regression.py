"""Against statsmodels, on raw public tables."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from benchmarks import tables
from benchmarks.study import ar1, score
from halfwidth import InvalidError, Model
from tests.cases import SPECS, data, fitted, values


@cache
def offline(case):
    table, spec = tables.CASES[case]
    return tables.offline(table(), spec)


@pytest.mark.parametrize("case", tables.CASES)
def test_shuffled_tables_match_statsmodels(case):
    (table, spec), fit = tables.CASES[case], offline(case)
    result = fitted(spec, table().sample(frac=1, random_state=0)).intervals(method="sandwich")
    assert [p.name for p in result.parameters] == list(fit.params.index)
    assert (np.abs(values(result) - fit.params) < 0.25 * fit.bse).all()
    assert_allclose(values(result, "std_error"), fit.bse, rtol=0.05)


@pytest.mark.parametrize("case", tables.CASES)
def test_tables_in_their_own_order_stay_close(case):
    (table, spec), fit = tables.CASES[case], offline(case)
    assert (np.abs(values(fitted(spec, table()).intervals()) - fit.params) < 0.5 * fit.bse).all()


@pytest.mark.parametrize("order", ["arr_delay", "distance", "origin"])
def test_linear_is_least_squares_in_any_order(order):
    table, spec = tables.CASES["flights linear"]
    result = fitted(spec, table().sort_values(order, kind="stable")).intervals(method="sandwich")
    assert_allclose(values(result), offline("flights linear").params, rtol=1e-8)
    assert_allclose(values(result, "std_error"), offline("flights linear").bse, rtol=0.05)


@pytest.mark.parametrize("case", ["RAND HIE logistic", "RAND HIE poisson"])
def test_a_table_sorted_by_its_target_is_not_answered_with_confidence(case):
    table, spec = tables.CASES[case]
    hits = score(
        fitted(spec, table().sort_values(spec["target"], kind="stable")).intervals().parameters, offline(case).params
    )[0]
    assert not (hits == 0).any()


@pytest.mark.parametrize("kind", ["linear", "logistic", "poisson"])
def test_the_first_rows_are_fitted_exactly(kind):
    spec = SPECS[f"{kind}-newton"]
    frame = pd.DataFrame(data(spec, 200))
    result, fit = fitted(spec, frame).intervals(method="sandwich"), tables.offline(frame, spec)
    assert_allclose(values(result), fit.params, rtol=1e-6)
    assert_allclose(values(result, "std_error"), fit.bse, rtol=1e-5)


@pytest.mark.parametrize("intercept", [True, False])
def test_names_and_coding_are_those_of_statsmodels(intercept):
    spec = SPECS["linear-newton"] | {"intercept": intercept}
    frame = pd.DataFrame(data(spec, 3000))
    expected = smf.ols("y ~ x + z + g" + ("" if intercept else " - 1"), frame).fit().params
    assert fitted(spec, frame).intervals().to_pandas()["estimate"].to_dict() == pytest.approx(expected.to_dict())


def test_fifty_rows_give_honest_intervals(rng):
    hits = []
    for _ in range(600):
        x = rng.exponential(size=50)
        model = fitted(
            {"kind": "linear", "target": "y", "features": ["x"]},
            {"x": x, "y": 1 + x + np.sqrt(x) * rng.standard_normal(50)},
        )
        hits.append(score(model.intervals().parameters, [1, 1])[0])
    assert 0.93 <= np.nanmean(hits) <= 0.98


def test_laser_agrees_with_hac_on_dependent_rows(rng):
    x = ar1(rng, 0.8, 100_000)
    y = 1 + 2 * x + ar1(rng, 0.8, 100_000)
    hac = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HAC", cov_kwds={"maxlags": 150})
    for solver in ("newton", "sgd"):
        model = fitted({"kind": "linear", "target": "y", "features": ["x"], "solver": solver}, {"x": x, "y": y})
        assert_allclose(values(model.intervals(method="laser"), "std_error"), hac.bse, rtol=0.07)


@pytest.mark.parametrize("solver", ["newton", "sgd"])
def test_many_copies_agree_with_hc0(solver):
    spec = SPECS[f"logistic-{solver}"] | {"copies": 400}
    frame = pd.DataFrame(data(spec, 30_000))
    assert_allclose(
        values(fitted(spec, frame).intervals(method="conb"), "std_error"), tables.offline(frame, spec).bse, rtol=0.15
    )


def test_plain_sgd_on_raw_columns_says_that_it_diverged():
    table, spec = tables.CASES["flights linear"]
    model = fitted(spec | {"step": {}}, table()[:5000], stop={"half_width": 1e60})
    result = model.intervals()
    assert (result.status, result.n) == ("diverged", 5000)
    assert "Leave out `step`" in result.warnings[0]
    assert np.isnan(values(result)).all()
    assert not model.stop_status().stopped
    assert Model.restore(model.snapshot()).intervals() == result


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"kind": "linaer"}, "Did you mean 'linear'"),
        ({"feature": ["x"]}, "Unknown field 'feature'. Did you mean 'features'"),
        ({"features": ["x", "x"]}, "'x' occurs more than once"),
        ({"features": ["y"]}, "'y' occurs more than once"),
        ({"features": ["Intercept"]}, "'Intercept' occurs more than once"),
        ({"features": [{"name": "g", "levels": ["a", "a"]}]}, "levels must be distinct"),
        ({"features": [], "intercept": False}, "needs its intercept"),
        ({"solver": "newton", "step": {}}, "step is an option of"),
        ({"step": {}, "start": [0]}, "start has 1 values, but the model has 2"),
        ({"laser": {"phi": 3}}, "laser.phi"),
        ({"target": None}, "'target' is required"),
    ],
)
def test_a_bad_spec_is_explained(change, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model({"kind": "linear", "target": "y", "features": ["x"]} | change)


def test_an_invalid_method_lists_the_valid_ones():
    with pytest.raises(InvalidError, match="'laser', 'conb', 'sandwich', 'anytime'"):
        Model(SPECS["linear-newton"]).intervals(method="batch_means")
