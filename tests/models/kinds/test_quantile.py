import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from benchmarks import tables
from benchmarks.study import ar1, score
from benchmarks.trust.cases import with_zeros
from tests.cases import SPECS, data, fitted, values

PLAIN = {"kind": "quantile", "target": "y"}


@pytest.mark.parametrize("solver", ["newton", "sgd"])
@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_raw_flights_agree_with_statsmodels(tau, solver):
    table, spec = tables.CASES["flights linear"]
    table, spec = table().sample(40_000, random_state=0), spec | {"kind": "quantile", "tau": tau}
    fit, result = tables.offline(table, spec), fitted(spec, table, solver=solver).intervals()
    assert (np.abs(values(result) - fit.params) < values(result, "half_width") * (1 if solver == "sgd" else 0.4)).all()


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


ORDERS = {
    "shuffled": lambda y: y,
    "rising": np.sort,
    "falling": lambda y: np.sort(y)[::-1],
    "outside in": lambda y: y[np.argsort(-np.abs(y - np.median(y)))],
    "in sorted pieces": lambda y: np.sort(y.reshape(5, -1)).ravel(),
}
TAUS = [0.001, 0.05, 0.5, 0.9, 0.99, 0.9999]
SUMMARY = {"kind": "mean", "features": ["y"], "quantiles": TAUS}


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("shape", ["lognormal", "two modes", "whole numbers", "mostly 0"])
def test_quantiles_are_the_samples_own_in_any_order(rng, shape, order):
    n, y = 300_000, rng.lognormal(3, 1.5, 300_000)
    y = {
        "lognormal": y,
        "two modes": y + 1e9 * (rng.random(n) < 0.1),
        "whole numbers": np.round(30 * y),
        "mostly 0": y * (rng.random(n) < 0.3),
    }[shape]
    found, ranked, taus = values(fitted(SUMMARY, {"y": order(y)}, copies=0).intervals())[1:], np.sort(y), np.array(TAUS)
    allowed = 0.3 * np.sqrt(n * taus * (1 - taus))  # in standard errors of a rank
    assert (ranked[(n * taus - allowed).astype(int) - 1] <= found).all()
    assert (found <= ranked[(n * taus + allowed).astype(int) + 1]).all()


def test_a_small_sample_has_numpys_quantiles_and_its_order_statistics(rng):
    y = rng.exponential(size=1500)
    result = fitted(SUMMARY, {"y": y}).intervals(method="sandwich")
    assert [p.name for p in result.parameters[:3]] == ["y", "y[q=0.001]", "y[q=0.05]"]
    assert_allclose(values(result), [y.mean(), *np.quantile(y, TAUS)], rtol=1e-12)
    for tau in (0.05, 0.5, 0.9):
        found, exact = result[f"y[q={tau}]"], stats.quantile_test(y, p=tau).confidence_interval()
        assert np.abs(np.sort(y).searchsorted([found.lower, found.upper]) - np.sort(y).searchsorted(exact)).max() <= 1


def test_an_mcmc_summary_agrees_with_arviz(rng):
    import arviz

    draws = np.array([np.exp(0.2 * ar1(rng, 0.9, 20_000)) for _ in range(4)])
    columns = {"y": draws.T.ravel(), "run": np.arange(draws.size) % 4}
    result = fitted(SUMMARY, columns, quantiles=[0.05, 0.5, 0.95], chain="run").intervals()
    for tau in (0.05, 0.5, 0.95):
        found = result[f"y[q={tau}]"]
        assert found.estimate == pytest.approx(np.quantile(draws, tau), abs=0.1 * found.std_error)
        assert found.ess == pytest.approx(float(arviz.ess(draws, method="quantile", prob=tau)), rel=0.2)
        assert found.std_error == pytest.approx(float(arviz.mcse(draws, method="quantile", prob=tau)), rel=0.2)


def test_a_quantiles_interval_allows_for_units_and_weights(rng):
    users = rng.standard_normal(2000)
    once = fitted(PLAIN, {"y": users}, tau=0.8).intervals(method="sandwich")["Intercept"]
    user = rng.permutation(np.arange(40_000) % 2000)
    repeated = fitted(PLAIN, {"y": users[user], "user": user}, tau=0.8, cluster="user").intervals()["Intercept"]
    assert repeated.half_width == pytest.approx(once.half_width, rel=0.15)
    w = rng.integers(5, size=2000)
    weighted = fitted(PLAIN, {"y": users, "w": w}, tau=0.8, weight="w").intervals()["Intercept"]
    assert weighted.estimate == np.quantile(users, 0.8, weights=w, method="inverted_cdf")


def test_a_combination_of_quantiles_has_the_textbook_error(rng):
    model = fitted(SUMMARY, {"y": rng.standard_normal(200_000)}, quantiles=[0.25, 0.75])
    spread = model.contrast({"y[q=0.75]": 1, "y[q=0.25]": -1})
    assert spread.std_error == pytest.approx(0.5 / stats.norm.pdf(stats.norm.ppf(0.75)) / np.sqrt(200_000), rel=0.12)
    turned, found = model.contrast({"y[q=0.75]": -2}), model.intervals()["y[q=0.75]"]
    assert (turned.lower, turned.upper) == pytest.approx((-2 * found.upper, -2 * found.lower))


def test_a_poor_early_estimate_leaves_no_trace_in_the_variance(rng):
    """The first rows are as good as any, but all at one side, which gives no hint of the others' exceedances."""
    y = np.append(rng.uniform(0, 1e-3, 2000), rng.random(400_000))
    found = fitted(PLAIN, {"y": y}, tau=0.999).intervals()["Intercept"]
    assert found.std_error == pytest.approx(np.sqrt(0.999 * 0.001 / len(y)), rel=0.35)


@pytest.mark.parametrize("features", [[], ["x"]])
def test_what_was_written_for_sgd_still_works(features):
    spec, columns = PLAIN | {"features": features}, data(PLAIN, 5000)
    model = fitted(spec, columns, batch_means={"batches": 12}, stop={"half_width": 0.2, "method": "conb"})
    assert {"conb", "batch_means", "random_scaling", "sandwich", "laser", "anytime"} == set(model.info().methods)
    assert model.stop_status().stopped
    assert model.predict({"x": [0.0]}).predictions[0].estimate == pytest.approx(model.intervals()["Intercept"].estimate)
    for option in ({"solver": "sgd"}, {"batch_size": 5}, {"start": [0.0] * (1 + len(features))}):
        found = fitted(spec | option, columns).info()
        assert (found.spec["solver"], found.methods[0]) == ("sgd", "conb")


HARD_LINES = {
    "errors that grow with a skewed feature": lambda rng, x: np.exp(x) * rng.lognormal(size=len(x)),
    "values that crowd near 0": lambda rng, x: -rng.lognormal(0, 3, len(x)),
    "one wild target": lambda rng, x: np.where(np.arange(len(x)) % 9000 == 7, -1e12, rng.standard_normal(len(x))),
}


@pytest.mark.parametrize("make", HARD_LINES.values(), ids=HARD_LINES)
def test_a_hard_line_is_the_linear_programs(rng, make):
    x = rng.standard_normal(12_000)
    y, design = make(rng, x), np.column_stack([np.ones(len(x)), np.exp(x)])
    dual = optimize.linprog(-np.maximum(y, -1e6), A_eq=design.T, b_eq=0.1 * design.sum(axis=0), bounds=(0, 1))
    result = fitted(PLAIN, {"x": np.exp(x), "y": y}, features=["x"], tau=0.9).intervals()
    assert result.warnings == []
    assert (np.abs(values(result) + dual.eqlin.marginals) < 0.5 * values(result, "half_width")).all()


def test_a_line_through_ordered_rows_that_it_does_not_fit_has_no_wrong_interval(rng):
    x = rng.uniform(0, 10, 20_000)
    y = np.sin(x) + 0.2 * rng.standard_normal(len(x))
    shuffled, ordered = (
        fitted(PLAIN, {"x": x[rows], "y": y[rows]}, features=["x"]).intervals() for rows in (slice(None), x.argsort())
    )
    assert "Shuffle" in ordered.warnings[0]
    assert not (score(ordered.parameters, values(shuffled))[0] == 0).any()


@pytest.mark.parametrize(
    ("zeros", "tau", "solver"),
    [
        ((0.95, 0.95), 0.9, "newton"),
        ((0.95, 0.95), 0.9, "sgd"),
        ((0.8, 0.1), 0.5, "newton"),
        ((0.52, 0.52), 0.5, "newton"),
    ],
)
def test_a_quantile_within_a_mass_of_zeros_is_covered(rng, zeros, tau, solver):
    case, hits = with_zeros("zeros", zeros, tau, sizes=()), []
    for _ in range(20):
        result = fitted(case.spec, case.make(rng, 8000), solver=solver).intervals()
        hits.append(score(result.parameters, list(case.truth.values()))[0])
    assert (np.array(hits) == 1).mean(axis=0).min() >= 0.85


def tariff(rng, n, on_the_line):
    x = rng.uniform(1, 10, n)
    return {"x": x, "y": 2 + 3 * x + rng.exponential(2, n) * (rng.random(n) > on_the_line)}


@pytest.mark.parametrize(("on_the_line", "tau"), [(0.3, 0.1), (0.6, 0.5)])
def test_rows_on_the_line_itself_give_that_line_and_no_interval_of_zero_width(rng, on_the_line, tau):
    result = fitted(PLAIN, tariff(rng, 10_000, on_the_line), features=["x"], tau=tau).intervals()
    assert_allclose(values(result), [2, 3], atol=1e-6)
    assert [parameter.status for parameter in result.parameters] == ["low_information"] * 2


def test_rows_on_the_line_itself_cause_no_wrong_stop(rng):
    models = [
        fitted(PLAIN, tariff(rng, 3000, 0.3), features=["x"], tau=0.1, stop={"half_width": 0.05}) for _ in range(20)
    ]
    slopes = [status.parameters[1] for model in models if (status := model.stop_status()).stopped]
    assert slopes
    assert all(abs(slope.estimate - 3) < 0.05 for slope in slopes)
    assert sum(not slope.lower <= 3 <= slope.upper for slope in slopes) <= 3


def test_ties_in_a_small_group_alone_are_covered(rng):
    hits = []
    for _ in range(20):
        group = rng.random(10_000) < 0.2
        rows = {"x": group, "y": np.where(group, rng.poisson(3, len(group)), rng.normal(1, 0.01, len(group)))}
        hits.append(score(fitted(PLAIN, rows, features=["x"], tau=0.5).intervals().parameters, [1, 2])[0][1])
    assert hits.count(1) >= 18


@pytest.mark.parametrize("solver", ["newton", "sgd"])
@pytest.mark.parametrize(("tau", "early_scale", "level"), [(0.7, 0, 0), (0.99, 0, 0), (0.7, 1e-6, 0), (0.7, 0.01, 3)])
def test_a_line_that_a_flat_start_holds_in_place_has_no_interval(rng, solver, tau, early_scale, level):
    x, noise = rng.standard_normal((2, 20_000))
    rows = {"x": x, "y": (level + noise) * np.where(np.arange(20_000) < 4000, early_scale, 1)}
    spec = PLAIN | {"features": ["x"], "tau": tau, "solver": solver}
    pinned, recent = fitted(spec, rows).intervals(), fitted(spec, rows, window=16_000).intervals()
    assert [parameter.status for parameter in pinned.parameters] == ["low_information"] * 2
    assert "`window`" in pinned.warnings[0]
    assert abs(recent["x"].estimate) < 2 * recent["x"].half_width
