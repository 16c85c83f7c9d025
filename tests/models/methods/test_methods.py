"""Each method against a computation on the whole path, or against statsmodels."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats

from benchmarks import tables
from benchmarks.papers import batch_means_quantile
from benchmarks.study import ar1
from halfwidth import InvalidError, cofb, gradient_descent
from halfwidth.stats.variance import critical_values, path_sums
from tests.cases import SPECS, data, fitted, values
from tests.stats.solvers.test_sgd import naive_path

PAIR = {"kind": "mean", "features": ["a", "b"]}
PLAIN = {"kind": "logistic", "target": "y", "features": ["x", "z"], "step": {"scale": 0.1, "decay": 0.6}}


def design(columns):
    return np.column_stack([np.ones(len(columns["x"])), columns["x"], columns["z"]])


@pytest.mark.parametrize(("sizes", "n"), [("increasing", 160**2), ("even", 20 * 1024), ("decreasing", 400 * 64)])
def test_batch_means_is_zhu_and_dongs_algorithm(rng, sizes, n):
    """At these lengths the paper's boundaries fall on stored marks, so no snapping is involved."""
    x, m = 5 + rng.standard_normal((n + 100, 2)).cumsum(axis=0) / 50, 20
    model = fitted(PAIR, x, batch_means={"sizes": sizes}, burn_in=100)
    x, steps = x[100:], np.arange(m + 1)
    ends = n * {"increasing": steps**2, "even": m * steps, "decreasing": m**2 - (m - steps) ** 2}[sizes] // m**2
    deviations = np.array([x[low:high].mean(axis=0) for low, high in pairwise(ends)]) - x.mean(axis=0)
    scatter = deviations.T @ deviations / (m - 1)
    # The limit of the paper's statistic, simulated.
    w, z = np.diff(ends)[:, None] / n, rng.standard_normal((200_000, m, 2))
    total = (z * np.sqrt(w)).sum(axis=1)
    means = z / np.sqrt(w) - total[:, None]
    limit = means.transpose(0, 2, 1) @ means / (m - 1)
    marginal = np.quantile(total[:, 0] ** 2 / limit[:, 0, 0], 0.95)
    joint = np.quantile(np.einsum("ij,ijk,ik->i", total, np.linalg.inv(limit), total), 0.95)
    assert_allclose(
        values(model.intervals(method="batch_means"), "half_width"), np.sqrt(marginal * scatter.diagonal()), rtol=0.01
    )
    region = model.region(method="batch_means")
    assert_allclose(np.array(region.shape) * region.threshold, scatter * joint, rtol=0.02)


@pytest.mark.parametrize("n", [37, 5001, 70_123])
def test_snapped_batches_are_true_means_of_the_path(rng, n):
    x, summary = rng.standard_normal((n, 3)), path_sums.Path(20)
    state = summary.init(3)
    for low in range(0, n, 777):
        state = summary.update(state, x[low : low + 777], low)
    lengths, deviations = summary.batch_means(state, n)
    assert_allclose(
        deviations, [part.mean(axis=0) - x.mean(axis=0) for part in np.split(x, lengths.cumsum()[:-1])], atol=1e-10
    )


@pytest.mark.parametrize(
    ("m", "d", "paper"), [(10, 1, 2.93), (20, 2, 2.00), (30, 4, 1.62), (40, 10, 1.48), (100, 50, 1.31)]
)
def test_quantiles_of_table_1(m, d, paper):
    assert batch_means_quantile(m, d)[0] == pytest.approx(paper, abs=0.02)


def test_even_batches_give_f():
    law, _ = critical_values.batch_means(np.full(12, 100))
    assert law.critical(0.001, np.zeros(1))[0] == pytest.approx(stats.t.isf(0.0005, 11))
    assert law.threshold(0.1, 3) == pytest.approx(stats.f.isf(0.1, 3, 9) * 3 * 11 / 9)


@pytest.mark.parametrize("level", [0.8, 0.95, 0.999])
def test_random_scaling_of_an_sgd_path(level):
    columns = data(PLAIN, 4321)
    iterates = naive_path("logistic", design(columns), columns["y"], np.ones(4321), [0, 0, 0])
    t = np.arange(1, 4322)[:, None]
    means = iterates.cumsum(axis=0) / t
    scale = np.sqrt((t**2 * (means - means[-1]) ** 2).sum(axis=0) / 4321**3)
    critical = values(fitted(PLAIN, columns).intervals(level, "random_scaling"), "half_width") / scale
    for c in critical:
        tail = integrate.quad(
            lambda x, c=c: (
                np.sqrt(2 * c / np.sin(x)) * np.exp(-c / np.sin(x) / 2) / np.sqrt(1 - np.exp(-2 * c / np.sin(x)))
            ),
            0,
            np.pi / 2,
        )[0]
        assert 2 / np.pi * tail == pytest.approx(1 - level, rel=2e-3)


def test_anytime_is_the_confidence_sequence(rng):
    n, model = 200_000, fitted(PAIR, rng.standard_normal((200_000, 2)), horizon=5000)
    rho2 = (-2 * np.log(0.05) + np.log(1 - 2 * np.log(0.05))) / 5000
    factor = np.sqrt(2 * (n * rho2 + 1) / (n**2 * rho2) * np.log(np.sqrt(n * rho2 + 1) / 0.05))
    expected = values(model.intervals(), "std_error") * np.sqrt(n) * factor
    assert_allclose(values(model.intervals(method="anytime"), "half_width"), expected, rtol=2e-3)


def test_wald_regions_contrasts_and_predictions_match_statsmodels():
    spec = SPECS["logistic-newton"]
    frame = pd.DataFrame(data(spec, 20_000))
    model, fit = fitted(spec, frame), tables.offline(frame, spec)
    region = model.region(method="sandwich", parameters=["z", "Intercept"])
    assert_allclose(region.shape, fit.cov_params().loc[region.parameters, region.parameters], atol=2e-6)
    assert region.threshold == pytest.approx(stats.chi2.ppf(0.95, 2), rel=2e-3)
    edge = np.linalg.cholesky(region.shape)[:, 0] * np.sqrt(region.threshold)
    for reach in (0.99, 1.01):
        assert model.region(0.95, "sandwich", region.parameters, region.center + reach * edge).contains == (reach < 1)

    contrast = model.contrast({"g[T.b]": 1, "g[T.c]": -2}, method="sandwich")
    assert contrast.name == "g[T.b] - 2 g[T.c]"
    assert_allclose([contrast.lower, contrast.upper], fit.t_test([0, 0, 0, 1, -2]).conf_int()[0], atol=1e-3)

    found = model.predict(frame[:5].drop(columns="y"), method="sandwich").to_pandas()
    expected = fit.get_prediction(tables.design(frame[:5], spec)).summary_frame()
    assert_allclose(found[["estimate", "std_error", "lower", "upper"]], expected, atol=3e-4)


def test_a_bootstrap_region_is_hotellings(rng):
    model = fitted(PAIR, rng.standard_normal((50_000, 2)), copies=6)
    assert model.region(method="conb").threshold == pytest.approx(stats.f.ppf(0.95, 2, 5) * 2 * 6 / 5, rel=1e-3)
    with pytest.raises(InvalidError, match="at least 2 copies"):
        fitted(PAIR, rng.standard_normal((50, 2)), copies=1).region(method="conb")


def test_no_region_where_a_parameter_is_unknown_or_two_are_one(rng):
    x = rng.standard_normal(500)
    for other in (np.ones(500), 2 * x):
        region = fitted(PAIR, {"a": x, "b": other}).region(point=[0, 0])
        assert (region.center, region.shape, region.threshold, region.contains) == (None,) * 4
        assert region.warnings


def test_effective_sample_sizes(rng):
    result = fitted(PAIR, {"a": ar1(rng, 0.8, 200_000), "b": ar1(rng, 0.0, 200_000)}).intervals()
    assert_allclose(values(result, "ess"), [200_000 / 9, 200_000], rtol=0.1)
    assert result.diagnostics["multivariate_ess"] == pytest.approx(200_000 / 3, rel=0.1)
    assert result.warnings == []


def test_a_transient_is_pointed_out_and_burn_in_removes_it(rng):
    columns = {"a": ar1(rng, 0.9, 20_000) + 30 * 0.995 ** np.arange(20_000), "b": ar1(rng, 0.9, 20_000)}
    (warning,) = fitted(PAIR, columns).intervals().warnings
    assert "disagrees with the rest for 'a'," in warning
    result = fitted(PAIR, columns, burn_in=2500).intervals()
    assert (result.warnings, result.n) == ([], 20_000)
    assert result["a"].estimate == pytest.approx(columns["a"][2500:].mean())


@pytest.mark.parametrize("average", [True, False])
def test_cofb_is_lam_and_wangs_algorithm_1(average):
    columns, draws = data(PLAIN, 1500), np.random.default_rng(3)
    x, y = design(columns), columns["y"]
    paths = [
        naive_path("logistic", x[rows], y[rows], np.ones(1500), [0, 0, 0])
        for rows in [np.arange(1500), *(draws.integers(1500, size=1500) for _ in range(4))]
    ]
    main, *reruns = (each.mean(axis=0) if average else each[-1] for each in paths)
    result = cofb(columns, PLAIN, copies=4, seed=3, average=average)
    assert_allclose(values(result), main)
    assert_allclose(values(result, "half_width"), stats.t.ppf(0.975, 3) * np.std(reruns, axis=0, ddof=1))


def test_gradient_descent_follows_the_full_gradient_to_the_optimum():
    columns = data(PLAIN, 500)
    x, y = design(columns), columns["y"]
    descent = gradient_descent(columns, PLAIN, step={"scale": 2, "decay": 0}, iterations=300)
    assert_allclose(descent.path[1], -2 * x.T @ (0.5 - y) / 500)
    assert_allclose(list(descent.estimate.values()), sm.Logit(y, x).fit(disp=0).params, rtol=1e-6)
    with pytest.raises(InvalidError, match="diverged"):
        gradient_descent(columns, PLAIN, kind="linear", step={"scale": 50, "decay": 0})


def test_history_holds_what_was_answered_and_stays_bounded(rng):
    x = rng.standard_normal((3000, 2))
    points = {point.n: point for point in fitted(PAIR, x, history=True).history(0.9).points}
    assert list(points)[-1] == 3000
    assert_allclose(values(points[500], "upper"), values(fitted(PAIR, x[:500]).intervals(0.9), "upper"))
    model = fitted({"kind": "mean", "features": ["a"], "copies": 0}, rng.standard_normal(10**6), history=True)
    for _ in range(12):
        model.observe(rng.standard_normal(10**6))
    counts = [point.n for point in model.history().points]
    assert (counts == sorted(set(counts)), counts[0], counts[-1]) == (True, 10, 13 * 10**6)
    assert len(counts) <= 61
