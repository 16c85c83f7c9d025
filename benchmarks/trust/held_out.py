"""The held-out half: other families than those of `cases`, with their parameters, sizes and targets drawn from a seed.

No threshold is chosen by looking at these. Once one has been, change the seed and add families.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numba
import numpy as np
from scipy import signal, special, stats

from benchmarks import tables
from benchmarks.trust import comparisons, paths, series
from benchmarks.trust.cases import arm, iterates, mean, noise, quantile, regression, root
from benchmarks.trust.offline import Z, dependent, independent, long_run_variance

SEED = 20261225
_DRAWS_OF_A_FAMILY = 2
_SIZES, _IDEAL_STOPS = (300, 50_000), (1000, 40_000)  # each is drawn evenly on a log scale
_WARM_UP, _ROWS_FOR_A_VARIANCE = 5000, 400_000
_SHARE_OF_A_REAL_SERIES = 0.1  # the most that a fixed n reads. More would cover merely by seeing much of the truth


class Family(NamedTuple):
    name: str
    make: Callable  # from a generator and a length
    mean: float
    marginal: object = None  # SciPy's distribution, where the quantiles are known
    is_independent: bool = False


def _log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def _independent(name, marginal):
    def make(rng, n):
        return marginal.rvs(n, random_state=rng).astype(float)

    return Family(name, make, marginal.mean(), marginal if hasattr(marginal, "pdf") else None, is_independent=True)


def _arma(name, autoregressive, moving_average):
    """With N(0, 1) values."""
    run = partial(signal.lfilter, [1, *moving_average], [1, *np.negative(autoregressive)])
    scale = np.linalg.norm(run(signal.unit_impulse(_WARM_UP)))
    return Family(name, lambda rng, n: run(rng.standard_normal(_WARM_UP + n))[_WARM_UP:] / scale, 0.0, stats.norm())


def gamma(rng):
    return _independent(f"gamma({(shape := _log_uniform(rng, 0.02, 1))})", stats.gamma(shape))


def weibull(rng):
    return _independent(f"Weibull({(shape := _log_uniform(rng, 0.3, 0.9))})", stats.weibull_min(shape))


def log_logistic(rng):
    return _independent(f"log-logistic({(shape := _log_uniform(rng, 1.5, 4))})", stats.fisk(shape))


def counts(rng):
    average, size = _log_uniform(rng, 0.01, 3), _log_uniform(rng, 0.05, 2)
    return _independent(f"negative binomial, mean {average}, size {size}", stats.nbinom(size, size / (size + average)))


def passes(rng):
    return _independent(f"passes, {(share := _log_uniform(rng, 0.001, 0.05))} fail", stats.bernoulli(1 - share))


def arma(rng):
    phi, theta = round(1 - _log_uniform(rng, 0.01, 0.4), 3), round(rng.uniform(-0.8, 0.8), 2)
    return _arma(f"ARMA({phi}, {theta})", [phi], [theta])


def oscillating(rng):
    period, damping = _log_uniform(rng, 5, 200), round(1 - _log_uniform(rng, 0.01, 0.2), 3)
    coefficients = [2 * damping * np.cos(2 * np.pi / period), -(damping**2)]
    return _arma(f"AR(2), period {period:g}, damping {damping}", coefficients, [])


def seasonal(rng):
    period, amplitude = _log_uniform(rng, 20, 2000), _log_uniform(rng, 0.2, 2)

    def make(rng, n):
        return amplitude * np.sin(2 * np.pi * (np.arange(n) / period + rng.random())) + rng.standard_normal(n)

    return Family(f"a cycle of {period:g} rows, amplitude {amplitude}", make, 0.0)


def regimes(rng):
    length, gap = _log_uniform(rng, 20, 1000), _log_uniform(rng, 0.2, 2)

    def make(rng, n):
        return gap * series.spells(rng, n, length, 2 * length) + rng.standard_normal(n)

    return Family(f"regimes of {length:g} rows, {gap} apart", make, gap / 3)


def fractional(rng):
    """ARFIMA(0, d, 0), whose filter reaches back for many times the rows that are read."""
    d = round(rng.uniform(0.05, 0.35), 2)

    def make(rng, n):
        lags = np.arange(1, 10 * n)
        weights = np.append(1, np.cumprod((lags - 1 + d) / lags))
        return signal.fftconvolve(rng.standard_normal(11 * n - 1), weights, "valid")

    return Family(f"ARFIMA(0, {d}, 0)", make, 0.0)


@numba.njit
def _garch(shocks, reaction, persistence):
    values, variance = np.empty(len(shocks)), 1.0
    for i in range(len(shocks)):
        values[i] = np.sqrt(variance) * shocks[i]
        variance = 1 - persistence + reaction * values[i] ** 2 + (persistence - reaction) * variance
    return values


def garch(rng):
    reaction, persistence = _log_uniform(rng, 0.05, 0.25), round(1 - _log_uniform(rng, 0.005, 0.1), 3)

    def make(rng, n):
        return _garch(rng.standard_normal(_WARM_UP + n), reaction, persistence)[_WARM_UP:]

    return Family(f"GARCH, reaction {reaction}, persistence {persistence}", make, 0.0)


def skewed_in_time(rng):
    phi, sigma = round(1 - _log_uniform(rng, 0.02, 0.5), 2), round(rng.uniform(0.5, 1.3), 2)
    marginal = stats.lognorm(sigma)
    return Family(
        f"exp({sigma} AR({phi}))", lambda rng, n: np.exp(sigma * series.ar(phi)(rng, n)), marginal.mean(), marginal
    )


def queue(rng):
    """Waits in an M/G/1 queue with gamma service of mean 1. Their mean is Pollaczek and Khinchine's."""
    load, shape = round(rng.uniform(0.5, 0.88), 2), _log_uniform(rng, 0.3, 5)

    def make(rng, n):
        walk = (rng.gamma(shape, 1 / shape, _WARM_UP + n) - rng.exponential(1 / load, _WARM_UP + n)).cumsum()
        return (walk - np.minimum(np.minimum.accumulate(walk), 0))[_WARM_UP:]

    return Family(f"M/G/1 at load {load}, gamma({shape}) service", make, load * (1 + 1 / shape) / (2 - 2 * load))


FAMILIES = [gamma, weibull, log_logistic, counts, passes, arma, oscillating, seasonal, regimes, fractional, garch]
FAMILIES += [skewed_in_time, queue]


def _size(rng):
    return (int(_log_uniform(rng, *_SIZES)),)


def _target(rng, variance):
    return {"half_width": float(f"{Z * np.sqrt(variance / _log_uniform(rng, *_IDEAL_STOPS)):.2g}")}


def _cases_of(family, rng):
    """Its mean, and one other question."""
    peer = independent if family.is_independent else dependent
    variance = long_run_variance(family.make(rng, _ROWS_FOR_A_VARIANCE))
    yield mean(family.name, family.make, family.mean, peer, _size(rng), variance, **_target(rng, variance))
    if family.marginal is not None and rng.random() < 0.5:
        tau = float(rng.choice([0.1, 0.5, 0.9, 0.99]))
        yield quantile(family.name, tau, family.make, family.marginal.ppf(tau), peer, _size(rng))
        return
    share, truth = _log_uniform(rng, 0.05, 0.5), {"Intercept": family.mean, "x": 0.0}
    yield regression("linear", f"{family.name}, {share} in B", arm(share), noise(family.make), truth, peer, _size(rng))


def _outcomes(rng):
    """Each row's model is exact, and a Gaussian copula makes the rows dependent."""
    family, intercept, slope = arma(rng), round(rng.uniform(-4, 0), 1), round(rng.uniform(-1, 1), 1)
    name, truth = f"{intercept} + {slope} x, {family.name}".replace("+ -", "- "), {"Intercept": intercept, "x": slope}

    def events(rng, x):
        return 1.0 * (special.ndtr(family.make(rng, len(x))) < special.expit(intercept + slope * x))

    def counted(rng, x):
        return stats.poisson.ppf(special.ndtr(family.make(rng, len(x))), np.exp(intercept + slope * x))

    yield regression("logistic", name, series.ar(0.5), events, truth, dependent, _size(rng))
    yield regression("poisson", name, series.ar(0.5), counted, truth, dependent, _size(rng))


@cache
def _real(table, column):
    return getattr(tables, table)()[column].dropna().to_numpy(float)


def _real_case(table, column, rng):
    """Read on from a random row, round a circle. The truth is the mean of the whole series."""
    values = _real(table, column)

    def make(rng, n):
        return values[(rng.integers(len(values)) + np.arange(n)) % len(values)]

    longest, variance = int(_SHARE_OF_A_REAL_SERIES * len(values)), long_run_variance(values)
    size = (int(_log_uniform(rng, _SIZES[0], min(longest, _SIZES[1]))),)
    target = float(f"{Z * np.sqrt(variance / longest):.2g}")
    return mean(f"{table}, {column}, in order", make, values.mean(), dependent, size, variance, half_width=target)


REAL = [("flights", "distance"), ("flights", "dep_delay"), ("flights", "late"), ("rand_hie", "mdvis")]
REAL += [("weather", "wind_speed"), ("weather", "pressure"), ("weather", "precip")]


def _comparison(family, rng):
    """Two arms of one family, which take turns. They share none of their noise, or a part that is drawn."""
    shared, block = rng.choice([0.0, round(rng.uniform(0.3, 0.9), 1)]), int(rng.choice([1, 30, 1000]))
    level = 5 * family.make(rng, _ROWS_FOR_A_VARIANCE).std()

    def pair(rng, n):
        common, first, second = (family.make(rng, n) - family.mean for _ in range(3))
        return level + shared * common + (1 - shared) * first, 1.1 * level + shared * common + (1 - shared) * second

    name, size = f"two arms, {family.name}, {shared} shared, turns of {block}", (2 * block + _size(rng)[0],)
    return comparisons.case(name, comparisons.in_turns(pair, block), (level, 1.1 * level), None, size)


def drawn():
    rng, cases = np.random.default_rng(SEED), []
    for _ in range(_DRAWS_OF_A_FAMILY):
        for family in FAMILIES:
            cases += _cases_of(family(rng), rng)
        cases += _outcomes(rng)
    cases += [_real_case(table, column, rng) for table, column in REAL]
    cases += [_comparison(family(rng), rng) for family in FAMILIES]
    cases += [root(name, problem, 5000) for name, problem in paths.HELD_OUT.items()]
    return cases + [iterates(name, 10_000) for name in paths.OPTIMISERS if name.startswith("Held out")]
