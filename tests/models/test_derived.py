import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.study import score
from halfwidth import InvalidError, Model
from tests.cases import SPECS, data, fitted, values

RATIO = {"kind": "mean", "features": ["a", "b"], "derived": {"r": "a / b"}}


def test_a_ratio_has_fiellers_interval(rng):
    b = rng.normal(0.1, 1, 3000)
    a = 0.5 * b + rng.normal(0.2, 1, 3000)
    found = fitted(RATIO, {"a": a, "b": b}).intervals(method="sandwich")["r"]
    (aa, ab), (_, bb) = np.cov(a, b) / 3000 * stats.t.ppf(0.975, 2999) ** 2
    roots = np.roots([b.mean() ** 2 - bb, -2 * (a.mean() * b.mean() - ab), a.mean() ** 2 - aa])
    assert_allclose([found.lower, found.upper, found.estimate], [*sorted(roots), a.mean() / b.mean()], rtol=1e-3)
    assert found.std_error == pytest.approx(np.std(a - found.estimate * b) / b.mean() / 3000**0.5)
    assert found.p_value == pytest.approx(stats.ttest_1samp(a, 0).pvalue, rel=0.05)


@pytest.mark.parametrize("name", ["logistic-newton", "logistic-sgd", "logistic-chain", "linear-cluster-weight"])
def test_an_odds_ratio_is_the_exponential_of_the_interval(name):
    model = fitted(SPECS[name] | {"derived": {"odds": "exp(x)", "per_cent": "100 * (1 - odds)"}}, history=True)
    for method in model.info().methods:
        x, odds, per_cent = (model.intervals(0.9, method)[name] for name in ("x", "odds", "per_cent"))
        assert_allclose([odds.lower, odds.estimate, odds.upper], np.exp([x.lower, x.estimate, x.upper]))
        assert_allclose([per_cent.lower, per_cent.upper], [100 * (1 - odds.upper), 100 * (1 - odds.lower)])
        assert per_cent.p_value == pytest.approx(x.p_value, rel=1e-4)
        assert (
            model.contrast("exp(x)", 0.9, method).upper == model.contrast({"odds": 1}, 0.9, method).upper == odds.upper
        )
    assert [p.name for p in model.history().points[-2].parameters][-2:] == ["odds", "per_cent"]
    assert model.region().parameters == model.info().parameters[:-2]


def test_a_function_of_a_quantile(rng):
    model = fitted({"kind": "mean", "features": ["x"], "quantiles": [0.99]}, {"x": rng.lognormal(size=3000)})
    tail, logged = model.intervals()["x[q=0.99]"], model.contrast(expression="log(x[q=0.99])")
    assert_allclose([logged.lower, logged.upper], np.log([tail.lower, tail.upper]))


@pytest.mark.parametrize(
    ("expression", "why"),
    [
        ("a / b", "denominator"),
        ("1 / (b + 1e-9) + a", "denominator"),
        ("log(abs(b))", "may be 0"),
        ("b ** -2", "may be 0"),
        ("b ** 2", "turns back"),
        ("log(-a)", "no value"),
        ("a - a", "hardly varied"),
    ],
)
def test_what_has_no_interval(rng, expression, why):
    b = rng.standard_normal(1000)
    model = fitted(RATIO | {"derived": {"f": expression}}, {"a": rng.normal(5, 1, 1000), "b": b - b.mean() + 0.03})
    model.set_stop(half_width=1e9, parameters=["f"])
    found, status = model.intervals(), model.stop_status()
    assert (found["f"].status, found["f"].lower, found["f"].p_value) == ("low_information", None, None)
    assert why in found.warnings[0]
    assert (status.stopped, status.blocking) == (False, ["f"])


def test_a_constant_denominator_is_no_obstacle(rng):
    found = fitted(RATIO, {"a": rng.standard_normal(500), "b": np.full(500, 2)}).intervals()
    assert found["r"].upper == pytest.approx(found["a"].upper / 2)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_lift_covers(rng, clustered):
    spec = {"kind": "linear", "target": "y", "features": ["arm"], "derived": {"lift": "arm / Intercept"}}
    hits = []
    for _ in range(400):
        user = rng.integers(800, size=3000) if clustered else np.arange(3000)
        y = rng.exponential(size=3000) * rng.gamma(2, size=3000)[user] * (1 + 0.2 * (user % 2))
        model = fitted(spec | ({"cluster": "user"} if clustered else {}), {"y": y, "arm": user % 2, "user": user})
        hits.append(score([model.intervals()["lift"]], 0.2)[0, 0])
    assert 0.925 < np.mean(hits) < 0.975


@pytest.mark.parametrize(
    ("derived", "complaint"),
    [
        ({"r": "a / c"}, "no parameter 'c'"),
        ({"a": "b"}, "already has"),
        ({"r": "a > b"}, "only for formulas"),
        ({"r": "1 + 2"}, "no parameter in it"),
        ({"r": "'a' / b"}, "backticks"),
        ({"r": "s", "s": "r"}, "no parameter 's'"),
        ({"r0": "a + a"} | {f"r{k + 1}": f"r{k} + r{k}" for k in range(50)}, "too long"),
    ],
)
def test_a_bad_expression_says_why(derived, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(RATIO | {"derived": derived})


def test_p_values_are_statsmodels():
    columns = data(spec := SPECS["linear-newton"] | {"features": ["x", "z"]}, 5000)
    columns["y"] = np.roll(columns["y"], 50)
    exact = sm.OLS(columns["y"], sm.add_constant(np.column_stack([columns["x"], columns["z"]]))).fit(cov_type="HC0")
    assert_allclose(values(fitted(spec, columns).intervals(method="sandwich"), "p_value"), exact.pvalues, atol=2e-3)


@pytest.mark.parametrize("shape", ["normal", "lognormal"])
def test_the_interval_at_one_less_p_ends_at_zero(rng, shape):
    x = getattr(rng, shape)(size=5000)
    columns = {"x": x - x.mean() + 3 * x.std() / 70, "z": x - np.quantile(x, 0.915)}
    model = fitted({"kind": "mean", "features": ["x", "z"], "quantiles": [0.9]}, columns, horizon=5000)
    for method in model.info().methods:
        for name in ("x", "z[q=0.9]"):
            found = model.intervals(method=method)[name]
            ends = model.intervals(1 - found.p_value, method)[name]
            step = np.diff(np.sort(columns["z"])[4570:4580]).max()  # a quantile's bound jumps from row to row
            assert min(abs(ends.lower), abs(ends.upper)) < (0.002 * found.std_error if name == "x" else step), method
