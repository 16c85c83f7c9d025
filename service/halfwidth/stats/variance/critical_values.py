"""The reference distributions of studentised errors, from which critical values come.

Each is the distribution of `e' inverse(S) e`, for a normal error e and an unbiased estimate S of its covariance.
`alpha` is always one less the confidence level.

Where a variance has further uncertainty of its own, its degrees of freedom combine with the distribution's as in
Satterthwaite's rule: 1/dof = 1/`dof` + `inverse_dof`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Protocol

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Vector, kernel

_AS_GOOD_AS_NORMAL = 1e12  # degrees of freedom
_SMALLEST_ALPHA, _LARGEST_ALPHA = 1e-100, 1 - 1e-12
_ROUNDS, _HALVINGS = 12, 60
_LARGEST_BOUND = 1e200
_LARGEST_COST = 1400.0  # -2 log(alpha), where alpha underflows
_COSTS = np.geomspace(0.01, 400, 60)
_TERMS_PER_DIMENSION = 6  # of random scaling's series, for a joint region
_NODES = 96  # of the midpoint rule in `_marginal`
_NUMBERS_AT_ONCE, _MOST_DRAWS = 200_000, 50_000  # of the simulation for joint regions
_SMALLEST_TAIL_SHARE = 1e-6  # of alpha


class Distribution(Protocol):
    @property
    def dof(self) -> float:
        """The degrees of freedom of a Student's t of about this shape."""

    def critical(self, alpha: float, inverse_dof: Floats | float) -> Floats:
        """Half-widths in standard errors."""

    def tail(self, critical: Floats, inverse_dof: Floats | float) -> Floats:
        """The alpha that has each of these half-widths."""

    def threshold(self, alpha: float, size: int) -> float | None:
        """The bound of a joint region, or None if S has too low a rank for `size` dimensions."""


def student(dof: Floats | float, alpha: Floats | float) -> Floats:
    return -special.stdtrit(dof, alpha / 2)


def student_tail(dof: Floats | float, critical: Floats) -> Floats:
    return 2 * special.stdtr(dof, -critical)


@dataclass(frozen=True)
class Student:
    """Student's t, and Hotelling's T-squared for regions."""

    dof: float

    def critical(self, alpha: float, inverse_dof: Floats | float) -> Floats:
        return student(1 / (1 / self.dof + inverse_dof), alpha)

    def tail(self, critical: Floats, inverse_dof: Floats | float) -> Floats:
        return student_tail(1 / (1 / self.dof + inverse_dof), critical)

    def threshold(self, alpha: float, size: int) -> float | None:
        spare = self.dof - size + 1
        if spare < 1:
            return None
        return float(self.dof * (1 / special.betaincinv(spare / 2, size / 2, alpha) - 1))


NORMAL = Student(_AS_GOOD_AS_NORMAL)


@dataclass(frozen=True)
class Bridge:
    """S is a weighted sum of independent `z z'`, as any quadratic form of a Brownian bridge is.

    `rest` is the total of further weights that are too small to vary.
    """

    weights: tuple[float, ...]
    rest: float = 0.0

    @property
    def dof(self) -> float:
        return 1 / float(np.square(self.weights).sum())

    def critical(self, alpha: float, inverse_dof: Floats | float) -> Floats:
        return _marginal(self, alpha) * _widening(alpha, inverse_dof)

    def tail(self, critical: Floats, inverse_dof: Floats | float) -> Floats:
        """The widening depends on alpha, so the two are found in turn."""
        alphas = np.array([_marginal_tail(self, bound * bound) for bound in critical.tolist()])
        for _ in range(_ROUNDS if np.any(inverse_dof) else 0):
            bounds = critical / _widening(np.clip(alphas, _SMALLEST_ALPHA, _LARGEST_ALPHA), inverse_dof)
            alphas = np.sqrt(alphas * [_marginal_tail(self, bound * bound) for bound in bounds.tolist()])
        return alphas

    def threshold(self, alpha: float, size: int) -> float | None:
        if size == 1:
            return _marginal(self, alpha) ** 2
        if self.rest:  # only random scaling has a rest, and more dimensions need more of its terms
            return _joint(random_scaling(max(len(self.weights), _TERMS_PER_DIMENSION * size)), alpha, size)
        return _joint(self, alpha, size) if size <= len(self.weights) else None


def _widening(alpha: Floats | float, inverse_dof: Floats | float) -> Floats:
    return student(1 / (inverse_dof + 1 / _AS_GOOD_AS_NORMAL), alpha) / student(_AS_GOOD_AS_NORMAL, alpha)


def batch_means(lengths: Ints) -> tuple[Bridge, float]:
    """The distribution for batches of these lengths, and E[sum of (batch mean - mean)^2] / Var[mean]."""
    return _batch_means(tuple(lengths.tolist()))


@lru_cache(256)
def _batch_means(lengths: tuple[int, ...]) -> tuple[Bridge, float]:
    values = np.linalg.eigvalsh(np.diag(sum(lengths) / np.array(lengths)) - 1.0)[1:]
    # Rounding lets nearly equal allocations share their simulated quantiles.
    rounded = np.array([float(f"{value:.4g}") for value in values / values.sum()])
    return Bridge(weights=tuple((rounded / rounded.sum()).tolist())), float(values.sum())


@lru_cache(16)
def random_scaling(terms: int = 120) -> Bridge:
    """The distribution for 6V. The integral of a squared Brownian bridge has the weights 1/(k pi)^2."""
    weights = 6 / (np.pi * np.arange(1, terms + 1)) ** 2
    return Bridge(weights=tuple(weights.tolist()), rest=1 - float(weights.sum()))


def _solve(tail: Callable[[float], float], alpha: float) -> float:
    """The bound at which a falling tail probability is `alpha`."""
    from scipy.optimize import brentq  # slow to import, and most models never come here

    return float(np.exp(brentq(lambda at: np.log((tail(np.exp(at)) + 1e-300) / alpha), -100, 300, xtol=1e-9)))


_SINES = np.sin((np.arange(_NODES) + 0.5) * np.pi / (2 * _NODES)) ** 2


def _marginal_tail(bridge: Bridge, bound: float) -> float:
    """Exact, by Craig's form of the normal tail: P(Z^2 > c S) is the mean of E exp(-c S / 2 sin^2 x)."""
    rates, weights = min(bound, _LARGEST_BOUND) / _SINES, np.array(bridge.weights)[:, None]
    return float(np.exp(-0.5 * (np.log1p(weights * rates).sum(axis=0) + bridge.rest * rates)).mean())


@lru_cache(1024)
def _marginal(bridge: Bridge, alpha: float) -> float:
    return _solve(partial(_marginal_tail, bridge), min(alpha, _LARGEST_ALPHA)) ** 0.5


@lru_cache(32)
def residual_variances(bridge: Bridge, size: int) -> Floats:
    """Seeded draws of 1 / inverse(S)[j, j]. Given one, `e' inverse(S) e` is a chi-square over it."""
    rng, roots = np.random.default_rng(size), np.sqrt(bridge.weights)
    chunk = max(1, _NUMBERS_AT_ONCE // (size * len(roots)))
    draws = []
    for _ in range(max(20, 100 // chunk)):
        z = rng.standard_normal((chunk, size, len(roots))) * roots
        scatter = z @ z.transpose(0, 2, 1) + bridge.rest * np.eye(size)
        draws.append(1 / np.linalg.inv(scatter).diagonal(axis1=1, axis2=2).ravel())
    return np.concatenate(draws)[:_MOST_DRAWS]


@lru_cache(256)
def _joint(bridge: Bridge, alpha: float, size: int) -> float:
    if max(bridge.weights) == min(bridge.weights):
        return Student(len(bridge.weights)).threshold(alpha, size) or np.inf
    draws = np.abs(residual_variances(bridge, size))
    return _solve(lambda bound: float(special.chdtrc(size, bound * draws).mean()), min(alpha, _LARGEST_ALPHA))


@kernel
def _boundary(cost: float, horizons: float, size: int) -> float:
    mixed = horizons * (cost + np.log1p(cost))
    return float((1 + 1 / mixed) * (size * np.log1p(mixed) + cost))


@kernel
def _costs(boundaries: Vector, horizons: float) -> Floats:
    """The inverse of that for one dimension, by bisection."""
    costs = np.empty(len(boundaries))
    for j in range(len(boundaries)):
        low, high = 0.0, _LARGEST_COST
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if _boundary(middle, horizons, 1) < boundaries[j] else (low, middle)
        costs[j] = low
    return costs


@dataclass(frozen=True)
class Anytime:
    """The asymptotic confidence sequence of Waudby-Smith et al., tightest near n = `horizon`.

    With c = -2 log(alpha) and r = n (c + log(1 + c)) / horizon, its squared boundary in d dimensions is
    (1 + 1/r) (d log(1 + r) + c). That assumes a known variance, so it is carried over to `base` at the same
    tail probability.
    """

    base: Distribution
    n: int
    horizon: int
    share: float = 1.0  # of alpha, that this sequence may use

    @property
    def dof(self) -> float:
        return self.base.dof

    def boundary(self, alpha: float, size: int) -> float:
        """The squared boundary of the normal mixture in `size` dimensions."""
        return _boundary(-2 * np.log(alpha * self.share), self.n / self.horizon, size)

    def _alpha(self, alpha: float, size: int) -> float:
        # Far below the horizon the boundary is astronomically safe, and a heavy tail would overflow there.
        return max(float(special.chdtrc(size, self.boundary(alpha, size))), alpha * self.share * _SMALLEST_TAIL_SHARE)

    def critical(self, alpha: float, inverse_dof: Floats | float) -> Floats:
        tail = self._alpha(alpha, 1)
        return self.base.critical(tail, inverse_dof) * np.sqrt(self.boundary(alpha, 1) / special.chdtri(1, tail))

    def tail(self, critical: Floats, inverse_dof: Floats | float) -> Floats:
        """An anytime p-value: the base's tail as a normal boundary, and the alpha that has that boundary."""
        boundaries = special.chdtri(1, self.base.tail(critical, inverse_dof))
        costs = _costs(boundaries, self.n / self.horizon)
        is_floored = special.chdtrc(1, boundaries) < np.exp(-costs / 2) * _SMALLEST_TAIL_SHARE
        if isinstance(self.base, Student) and is_floored.any():
            costs = np.where(is_floored, self._floored_costs(critical, inverse_dof), costs)
        return np.minimum(np.exp(-costs / 2) / self.share, 1.0)

    def _floored_costs(self, critical: Floats, inverse_dof: Floats | float) -> Floats:
        """Where `_alpha` has its floor, -2 log(alpha) is interpolated on a grid."""
        tails = np.exp(-_COSTS / 2) * _SMALLEST_TAIL_SHARE
        scales = np.sqrt([_boundary(cost, self.n / self.horizon, 1) for cost in _COSTS] / special.chdtri(1, tails))
        reaches = student(np.reshape(1 / (1 / self.dof + inverse_dof), (-1, 1)), tails) * scales
        lines = np.broadcast_to(np.maximum.accumulate(np.log(reaches), axis=1), (len(critical), len(_COSTS)))
        return np.array([np.interp(value, line, _COSTS) for value, line in zip(np.log(critical), lines, strict=True)])

    def threshold(self, alpha: float, size: int) -> float | None:
        tail = self._alpha(alpha, size)
        bound = self.base.threshold(tail, size)
        return bound and bound * self.boundary(alpha, size) / float(special.chdtri(size, tail))
