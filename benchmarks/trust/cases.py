"""Hard data, crossed with each kind's defaults."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from scipy import special, stats

from benchmarks import tables
from benchmarks.trust import paths, series
from benchmarks.trust.offline import dependent, independent, stationary_errors
from benchmarks.trust.series import ar, lognormal, normal


@dataclass(frozen=True)
class Case:
    name: str
    spec: dict
    make: Callable  # the columns, from a generator and a length
    truth: dict | Callable  # by parameter; only these are judged
    offline: Callable | None
    sizes: tuple[int, ...]
    rule: dict = field(default_factory=dict)
    variance: float | None = None  # n times the estimate's, where one long run would not show it

    @property
    def true_values(self):
        return self.truth() if callable(self.truth) else self.truth


def mean(name, make, truth, peer, sizes, variance=None, **rule):
    spec = {"kind": "mean", "features": ["x"]}
    true_values = (lambda: {"x": truth()}) if callable(truth) else {"x": truth}
    return Case(name, spec, lambda rng, n: {"x": make(rng, n)}, true_values, peer, sizes, rule, variance)


def quantile(name, tau, make, truth, peer, sizes, variance=None, **rule):
    spec = {"kind": "quantile", "target": "x", "tau": tau}
    true_values = (lambda: {"Intercept": truth()}) if callable(truth) else {"Intercept": truth}
    return Case(
        f"{name}, tau {tau}", spec, lambda rng, n: {"x": make(rng, n)}, true_values, peer, sizes, rule, variance
    )


def regression(kind, name, make_x, make_y, truth, peer, sizes, tau=None, **rule):
    """`make_y` takes the generator and the one feature."""

    def make(rng, n):
        x = make_x(rng, n)
        return {"x": x, "y": make_y(rng, x)}

    spec = {"kind": kind, "target": "y", "features": ["x"]} | ({"tau": tau} if tau else {})
    return Case(f"{name}, tau {tau}" if tau else name, spec, make, truth, peer, sizes, rule)


def with_zeros(name, zeros, tau, sizes, **rule):
    """Each of two arms has its own share of zeros among exponential values."""
    first, second = np.maximum(-np.log((1 - tau) / (1 - np.array(zeros))), 0)

    def make_y(rng, x):
        return (rng.random(len(x)) > np.take(zeros, x.astype(int))) * rng.exponential(size=len(x))

    truth = {"Intercept": first, "x": second - first}
    return regression("quantile", name, arm(0.5), make_y, truth, independent, sizes, tau, **rule)


def noise(make):
    return lambda rng, x: make(rng, len(x))


def arm(share):
    return lambda rng, n: 1.0 * (rng.random(n) < share)


def last(rows):
    return lambda rng, n: 1.0 * (np.arange(n) >= n - rows)


def converts(rate):
    return lambda rng, x: 1.0 * (rng.random(len(x)) < rate)


def over(time):
    return lambda rng, n: 1.0 * (series.waits(rng, n) > time)


def pareto(shape):
    return lambda rng, n: 1 + rng.pareto(shape, n)


def logistic_in_time(rng, x):
    """A Gaussian copula, so that each row's model is exactly logistic."""
    return 1.0 * (special.ndtr(ar(0.9)(rng, len(x))) < special.expit(0.5 * x - 1))


def overdispersed(rng, x):
    return 1.0 * rng.poisson(rng.gamma(0.1, 10, len(x)))


def two_spreads(rng, x):
    return rng.standard_normal(len(x)) * np.where(x, 1000, 1)


@cache
def _table_truth(name, tau):
    table, spec = tables.CASES[name]
    return tables.offline(table(), spec | ({"kind": "quantile", "tau": tau} if tau else {})).params.to_dict()


def real_table(name, sizes, tau=None, mean_run=1):
    """Rows drawn with replacement, or in runs. The truth is statsmodels' fit of the whole table."""
    table, spec = tables.CASES[name]

    def make(rng, n):
        rows = table().iloc[series.resampled(rng, len(table()), n, mean_run)]
        return {name: column.to_numpy() for name, column in rows.items() if name != "tailnum"}

    label = name.rpartition(" ")[0] + (" in order" if mean_run > 1 else "") + (f", tau {tau}" if tau else "")
    spec = spec | ({"kind": "quantile", "tau": tau} if tau else {})
    return Case(label, spec, make, partial(_table_truth, name, tau), dependent if mean_run > 1 else independent, sizes)


def root(name, problem, n):
    truth = {f"x{j}": value for j, value in enumerate(np.broadcast_to(problem.root, len(problem.start)))}
    spec = {"kind": "root", "start": problem.start}
    return Case(name, spec, lambda rng, n: {"value": paths.answers(rng, problem, n, 1)[0]}, truth, None, (n,))


def iterates(name, n):
    optimum = paths.OPTIMISERS[name][1]
    truth, spec = (
        {f"theta[{j}]": value for j, value in enumerate(optimum)},
        {"kind": "iterates", "dimension": len(optimum)},
    )
    return Case(name, spec, lambda rng, n: paths.optimised(rng, *paths.OPTIMISERS[name], n, 1)[0], truth, None, (n,))


def gradients(cost, spread, rng, n):
    """Of a regression's loss on one row, at points around the optimum."""
    theta, x = OPTIMUM + spread * rng.standard_normal((n, 3)), rng.standard_normal((n, 3))
    predictor = (x * theta).sum(axis=1)
    if cost == "logistic":
        residuals = special.expit(predictor) - (rng.random(n) < special.expit(x @ OPTIMUM))
    else:
        residuals = predictor - x @ OPTIMUM - rng.lognormal(size=n) + np.exp(0.5)
    return {"theta": theta, "gradient": x * residuals[:, None]}


OPTIMUM = np.array([1.0, -0.5, 0.25])
NO_EFFECT, z = {"x": 0.0}, stats.norm.ppf
# n times the variance of a statistic of the queue's waits: by Daley's formula, and from 4e8 simulated ones.
QUEUE_MEAN = 0.9 * (2 + 5 * 0.9 - 4 * 0.9**2 + 0.9**3) / 0.1**4
QUEUE_P99, QUEUE_OVER_70 = 3.4e6, 0.26

MEANS = [
    mean("normal", normal, 0, independent, (8, 20, 2000), half_width=0.04),
    mean("AR(0.5)", ar(0.5), 0, dependent, (100, 5000), half_width=0.05),
    mean("AR(0.9)", ar(0.9), 0, dependent, (1000, 20_000), half_width=0.06),
    mean("AR(0.99)", ar(0.99), 0, dependent, (20_000,), half_width=0.09),
    mean("a weak, slow component", series.slow_under_fast, 0, dependent, (20_000,), half_width=0.04),
    mean("exponential", lambda rng, n: rng.exponential(size=n), 1, independent, (30, 300), relative=0.1),
    mean("lognormal(0, 1.5)", lognormal(0, 1.5), np.exp(1.125), independent, (300, 10_000), 80.5, relative=0.2),
    mean("revenue", series.revenue, series.REVENUE, independent, (5000, 100_000), 1086, relative=0.2),
    mean(
        "2% buy, for lognormal(0, 2)",
        lambda rng, n: arm(0.02)(rng, n) * rng.lognormal(0, 2, n),
        0.02 * np.exp(2),
        independent,
        (20_000,),
        59.6,
        relative=0.3,
    ),
    mean("Student's t(3)", lambda rng, n: rng.standard_t(3, n), 0, independent, (1000,), half_width=0.1),
    mean("Pareto(2.2)", pareto(2.2), 2.2 / 1.2, independent, (1000, 100_000), 7.64, relative=0.05),
    mean("events, 1 in 500", arm(0.002), 0.002, independent, (5000, 50_000), relative=0.3),
    mean("outages", series.outages, series.OUTAGES, dependent, (30_000, 300_000), relative=0.25),
    mean("volatility clusters", series.volatile, 0, dependent, (2000,), half_width=0.05),
    mean("sticky Metropolis", series.metropolis, 1, dependent, (5000,), relative=0.08),
    mean("queue waits", series.waits, 9, dependent, (30_000, 300_000), QUEUE_MEAN, relative=0.1),
    mean(
        "waits over 70",
        over(70),
        series.share_waiting_over(70),
        dependent,
        (3_000_000,),
        QUEUE_OVER_70,
        half_width=4e-4,
    ),
    mean(
        "flight delays in order", series.delays, lambda: series.all_delays().mean(), dependent, (100_000,), half_width=2
    ),
    mean(
        "flight delays in order, a week at least",
        series.delays,
        lambda: series.all_delays().mean(),
        dependent,
        (),
        half_width=2,
        min_n=7000,
    ),
    mean("sunspots", series.sunspots, lambda: series.all_sunspots().mean(), dependent, (3000,), relative=0.05),
]
QUANTILES = [
    quantile("normal", 0.5, normal, 0, independent, (30, 2000), half_width=0.04),
    quantile("normal", 0.999, normal, z(0.999), independent, (20_000,), half_width=0.1),
    quantile("lognormal(3, 1)", 0.99, lognormal(3, 1), np.exp(3 + z(0.99)), independent, (2000, 20_000), relative=0.1),
    quantile("Cauchy", 0.05, lambda rng, n: rng.standard_cauchy(n), stats.cauchy.ppf(0.05), independent, (1000,)),
    quantile(
        "whole numbers", 0.9, lambda rng, n: rng.geometric(0.01, n) * 1.0, 230, independent, (5000,), relative=0.05
    ),
    quantile("AR(0.9)", 0.5, ar(0.9), 0, dependent, (2000, 20_000), half_width=0.06),
    quantile("AR(0.9)", 0.95, ar(0.9), z(0.95), dependent, (5000, 20_000), half_width=0.1),
    quantile("sticky Metropolis", 0.95, series.metropolis, np.log(20), dependent, (20_000,), relative=0.05),
    quantile("queue waits", 0.5, series.waits, series.wait_quantile(0.5), dependent, (30_000,), relative=0.1),
    quantile(
        "queue waits",
        0.99,
        series.waits,
        series.wait_quantile(0.99),
        dependent,
        (300_000, 1_000_000),
        QUEUE_P99,
        relative=0.1,
    ),
    quantile(
        "flight delays in order",
        0.95,
        series.delays,
        lambda: np.quantile(series.all_delays(), 0.95),
        dependent,
        (100_000,),
        relative=0.1,
    ),
    Case(
        "AR(0.9), with quantiles 0.05 and 0.95",
        {"kind": "mean", "features": ["x"], "quantiles": [0.05, 0.95]},
        lambda rng, n: {"x": ar(0.9)(rng, n)},
        {"x": 0, "x[q=0.05]": z(0.05), "x[q=0.95]": z(0.95)},
        dependent,
        (10_000,),
        {"relative_sd": 0.1},
    ),
]
LINEAR = [
    regression("linear", "normal", normal, noise(normal), NO_EFFECT, independent, (20, 2000), half_width=0.04),
    regression(
        "linear",
        "AR(0.8) feature and errors",
        ar(0.8),
        noise(ar(0.8)),
        NO_EFFECT,
        dependent,
        (500, 20_000),
        half_width=0.03,
    ),
    regression(
        "linear",
        "skewed feature, errors that grow with it",
        lognormal(0, 1),
        lambda rng, x: x * rng.standard_normal(len(x)),
        NO_EFFECT,
        independent,
        (5000,),
        half_width=0.3,
    ),
    regression(
        "linear", "a flag on the last 30 rows", last(30), noise(normal), NO_EFFECT, stationary_errors, (10_030,)
    ),
    regression(
        "linear", "a flag on the last 1,000", last(1000), noise(normal), NO_EFFECT, stationary_errors, (11_000,)
    ),
    regression(
        "linear", "a flag on the last 100, AR(0.8)", last(100), noise(ar(0.8)), NO_EFFECT, stationary_errors, (10_100,)
    ),
    regression(
        "linear",
        "a flag on the last 1,000, AR(0.9)",
        last(1000),
        noise(ar(0.9)),
        NO_EFFECT,
        stationary_errors,
        (11_000,),
    ),
    regression(
        "linear",
        "runs of a flag, AR(0.9)",
        partial(series.spells, mean_on=50, mean_off=2000),
        noise(ar(0.9)),
        NO_EFFECT,
        stationary_errors,
        (20_000,),
        half_width=0.2,
    ),
    regression(
        "linear",
        "a trend, AR(0.9)",
        lambda rng, n: np.arange(n) / n,
        noise(ar(0.9)),
        NO_EFFECT,
        stationary_errors,
        (2000,),
    ),
    regression(
        "linear",
        "conversions, 5% in B",
        arm(0.05),
        converts(0.01),
        NO_EFFECT,
        independent,
        (4000, 40_000),
        half_width=0.006,
    ),
    regression(
        "linear", "revenue, 10% in B", arm(0.1), noise(series.revenue), NO_EFFECT, independent, (10_000,), half_width=1
    ),
    regression(
        "linear",
        "revenue that B doubles",
        arm(0.1),
        lambda rng, x: (1 + x) * series.revenue(rng, len(x)),
        {"x": series.REVENUE},
        independent,
        (20_000,),
        half_width=1,
    ),
    regression("linear", "queue waits", normal, noise(series.waits), {"Intercept": 9.0}, dependent, (100_000,)),
    real_table("flights linear", (20_000,)),
    real_table("flights linear", (100_000,), mean_run=2000),
    real_table("RAND HIE linear", (20_000,)),
]
OUTCOMES = [
    regression(
        "logistic",
        "normal",
        normal,
        lambda rng, x: 1.0 * (rng.random(len(x)) < special.expit(x)),
        {"x": 1.0},
        independent,
        (100, 5000),
        half_width=0.05,
    ),
    regression(
        "logistic", "conversions, 5% in B", arm(0.05), converts(0.01), NO_EFFECT, independent, (20_000,), half_width=0.5
    ),
    regression(
        "logistic",
        "AR(0.9) feature and outcomes",
        ar(0.9),
        logistic_in_time,
        {"x": 0.5},
        dependent,
        (5000,),
        half_width=0.1,
    ),
    regression("logistic", "a flag on the last 200", last(200), converts(0.2), NO_EFFECT, independent, (10_200,)),
    regression(
        "logistic",
        "outages",
        arm(0.5),
        noise(series.outages),
        {"Intercept": special.logit(series.OUTAGES)},
        dependent,
        (100_000,),
    ),
    real_table("flights logistic", (20_000,)),
    real_table("RAND HIE logistic", (20_000,)),
    regression(
        "poisson",
        "normal",
        normal,
        lambda rng, x: 1.0 * rng.poisson(np.exp(0.5 * x)),
        {"x": 0.5},
        independent,
        (50, 5000),
        half_width=0.03,
    ),
    regression(
        "poisson", "overdispersed, 5% in B", arm(0.05), overdispersed, NO_EFFECT, independent, (4000,), half_width=0.3
    ),
    real_table("RAND HIE poisson", (20_000,)),
]
QUANTILE_LINES = [
    regression(
        "quantile",
        "normal",
        normal,
        noise(normal),
        {"Intercept": 0.0, "x": 0.0},
        independent,
        (200, 20_000),
        0.5,
        half_width=0.03,
    ),
    regression(
        "quantile",
        "AR(0.9) feature and errors",
        ar(0.9),
        noise(ar(0.9)),
        {"Intercept": 0.0, "x": 0.0},
        dependent,
        (10_000,),
        0.5,
        half_width=0.08,
    ),
    regression(
        "quantile",
        "lognormal(3, 1), two arms",
        arm(0.5),
        noise(lognormal(3, 1)),
        {"Intercept": np.exp(3 + z(0.99)), "x": 0.0},
        independent,
        (4000, 40_000),
        0.99,
        half_width=25,
    ),
    regression(
        "quantile", "normal", normal, noise(normal), {"Intercept": z(0.999), "x": 0.0}, independent, (50_000,), 0.999
    ),
    regression(
        "quantile",
        "spreads 1,000 times apart",
        arm(0.5),
        two_spreads,
        {"Intercept": 0.0, "x": 0.0},
        independent,
        (20_000,),
        0.5,
    ),
    regression(
        "quantile",
        "queue waits, two arms",
        arm(0.5),
        noise(series.waits),
        {"Intercept": series.wait_quantile(0.9)},
        dependent,
        (100_000,),
        0.9,
    ),
    regression(
        "quantile",
        "errors that grow with a skewed feature",
        lognormal(0, 1),
        lambda rng, x: x * rng.lognormal(size=len(x)),
        {"Intercept": 0.0, "x": np.exp(z(0.9))},
        independent,
        (10_000,),
        0.9,
    ),
    regression(
        "quantile",
        "a cap in one arm",
        arm(0.5),
        lambda rng, x: np.minimum(rng.lognormal(0, 1 + x / 2), 7),
        {"Intercept": np.exp(z(0.95)), "x": 7 - np.exp(z(0.95))},
        independent,
        (10_000,),
        0.95,
    ),
    regression(
        "quantile",
        "lognormal(0, 3), two arms",
        arm(0.5),
        noise(lognormal(0, 3)),
        {"Intercept": np.exp(3 * z(0.1)), "x": 0.0},
        independent,
        (10_000,),
        0.1,
    ),
    with_zeros("95% zeros", (0.95, 0.95), 0.9, (20_000,)),
    with_zeros("80% and 10% zeros", (0.8, 0.1), 0.5, (20_000,)),
    with_zeros("48% zeros", (0.48, 0.48), 0.5, (1500, 10_000, 60_000), half_width=0.04),
    real_table("flights linear", (20_000,), tau=0.9),
]
GRADIENTS = [
    *(
        root(name, paths.DEVELOPED[name], 3000)
        for name in ("tanh(w - 1)", "exp(w) - 2", "The 0.95 quantile of Exp(1)", "TD(0) on 5 states, discount 0.95")
    ),
    iterates("SGD, constant 0.01", 10_000),
    *(
        Case(
            f"{cost} cost, points with sd {spread}",
            {"kind": "passive", "dimension": 3},
            partial(gradients, cost, spread),
            {f"x{j}": value for j, value in enumerate(OPTIMUM)},
            None,
            (50_000,),
        )
        for cost, spread in (("skewed quadratic", 3), ("logistic", 0.3), ("logistic", 1))
    ),
]
CASES = [*MEANS, *QUANTILES, *LINEAR, *OUTCOMES, *QUANTILE_LINES, *GRADIENTS]
