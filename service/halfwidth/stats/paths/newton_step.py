"""Where a noisy function is 0, by one Newton step from the average of a path.

Regress the values g on the points for a Jacobian A, which need not be symmetric. The estimate is

    mean(points) - inverse(A) mean(g)

and its variance is that of the batch means of inverse(A) times the residuals. So the values may be dependent, and
batches that outlast the path's memory give the right variance even for a wrong A.

A is known only from how the path wanders, and the wandering is itself caused by the noise. The ratio r of the
estimate's variance to the path's is the squared relative error of A. As in Dickey and Fuller's regression, A is also
too large, by a few times r. Both widen the interval.

A curved function biases the average, by its second derivative times the path's variance. A parabola would remove that,
at the price of a larger variance. So the estimate goes only part of the way to the parabola's: the more, the farther
the path wanders in units of the noise.

The constants were tuned on the cases of benchmarks/trust/paths.py that are not held out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.paths.moments import LAGGED, NEGATIVE, POSITIVE, Moments

_CUTS = np.array([0, 1 / 48, 1 / 24, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2])  # as shares of the batches
_WIDEST_SPREAD = 2.0  # of the path in use, over that of its last half
_TRAVELLING_Z = 3.5
_HARMLESS_WANDER, _BIAS_FROM_WANDER = 1.0, 0.9  # the second is in standard errors, for each unit beyond the first
_SLOPE_BIAS, _SLOPE_BIAS_IF_SYMMETRIC, _MOST_SLOPE_BIAS = 0.6, 0.25, 0.45
_RELIABLE_RATIO, _MOST_FOR_THE_RATIO = 0.06, 3.0  # r, and the factor on the error beyond it
_SHORT_PATH, _MOST_FOR_A_SHORT_PATH = 700, 1.2  # steps, and a factor. Its bend is too faint to measure, yet biases it
_FOR_UNEVENNESS = 0.3  # a power. Rare values give the Jacobian's error a long tail
_FEWEST_DOF = 4
_NULL_MARGIN = 8.0  # on the mean squared t of a slope that is 0, for about its 1% point
_CLEAR_EVIDENCE = 1.7
_CHANCE_CORRELATION, _SHORTEST_MEMORY = -0.05, 0.2
_LARGEST_ERROR, _KNOWN_Z = 2.2, 3.1  # of a curvature: over the usual curvature, and its own over that
_COLLINEAR, _LEAST_NOISE = 1e-12, 1e-10
_TINY = 1e-300


def skewness_of_signs(positive: Floats, negative: Floats) -> Floats:
    """The skewness that the values would have if they took only two values, as an indicator does."""
    return np.abs(positive - negative) / np.sqrt((positive + 1) * (negative + 1))


def memory_of_noise(correlation: Floats) -> Floats:
    """Values that alternate by themselves, as antithetic ones do, make a slope too steep by its inverse."""
    return np.clip(1 + 2 * correlation, _SHORTEST_MEMORY, 1.0)


def cuts(moments: Moments) -> list[int]:
    return list(dict.fromkeys((_CUTS * moments.begun).astype(int).tolist()))


def has_settled(stretch: Moments, last_half: Moments) -> bool:
    """Whether the points spread hardly more than they do in the end."""
    own, late = (each.variances[0, : each.dimension] for each in (stretch, last_half))
    return bool((own <= _WIDEST_SPREAD * late).all())


@dataclass(frozen=True)
class Line:
    """The regression over one stretch, in the coordinates that move, with each point's in units of its own spread."""

    stretch: Moments
    moving: Ints

    @lazy
    def n(self) -> int:
        return self.stretch.rows

    @lazy
    def columns(self) -> Ints:
        dimension = self.stretch.dimension
        return np.concatenate([self.moving, [dimension], dimension + 1 + self.moving])

    @lazy
    def units(self) -> Floats:
        return np.sqrt(self.stretch.variances[0, self.columns] + _TINY)

    @lazy
    def _correlations(self) -> Floats:
        return self.stretch.products[0][np.ix_(self.columns, self.columns)] / self.n / self.units / self.units[:, None]

    @lazy
    def spread(self) -> Floats:
        """The points' covariance."""
        size = len(self.moving)
        return self._correlations[:size, :size] + _COLLINEAR * np.eye(size)

    @lazy
    def precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.spread), np.float64)

    @lazy
    def cross(self) -> Floats:
        """The values' covariance with the points."""
        return self._correlations[-len(self.moving) :, : len(self.moving)]

    @lazy
    def residuals(self) -> Floats:
        """The covariance of the distance and the values, given the points."""
        size = len(self.moving)
        cross = self._correlations[size:, :size]
        return self._correlations[size:, size:] - cross @ self.precision @ cross.T

    @lazy
    def noise(self) -> Floats:
        return np.maximum(self.residuals.diagonal()[1:], _COLLINEAR)

    @lazy
    def mean_values(self) -> Floats:
        return (self.stretch.means[0, self.columns] / self.units)[-len(self.moving) :]

    @property
    def travel(self) -> float:
        """The largest z-score of a mean value. Near a root, the path's own feedback makes the values cancel."""
        size = len(self.moving)
        variances, axes = np.linalg.eigh(self._correlations[-size:, -size:])  # correlated ones may hide it
        means = np.append(self.mean_values, self.mean_values @ axes / np.sqrt(np.maximum(variances, _LEAST_NOISE)))
        return float((np.abs(means) * np.sqrt(self.n / (1 + means**2))).max())

    @lazy
    def evidence(self) -> float:
        """The slopes' mean squared t, over what a path that feels no pull at all would seldom pass."""
        size = len(self.moving)
        return float(self.n * (1 / self.noise - 1).mean() / (size + 3 + _NULL_MARGIN / size**0.5))

    def signal(self, other: "Line") -> float:
        """How far this line moves over the other's stretch, as a variance in units of the noise's."""
        size = len(self.moving)
        slope = self.cross @ self.precision * (other.units[:size] / self.units[:size])
        weights = self.units[-size:] ** 2 / (self.units[-size:] ** 2).max()
        return float(linalg.quadratic_forms(slope, other.spread) @ weights / (self.noise @ weights))

    def hessian(self) -> "Hessian":
        """By least squares among symmetric matrices, in coordinates in which the noise is white."""
        size = len(self.moving)
        colour = np.linalg.cholesky(self.residuals[1:, 1:] + _LEAST_NOISE * np.eye(size))
        scale = self.units[:size] * self.units[-size:]
        stretching = colour.T * (scale / scale.max())
        cross = np.linalg.solve(colour, self.cross) @ stretching.T
        variances, axes = np.linalg.eigh(stretching @ self.spread @ stretching.T)
        variances = np.maximum(variances, _COLLINEAR * variances.max())
        white = axes @ (axes.T @ (cross + cross.T) @ axes / (variances + variances[:, None])) @ axes.T
        curvatures, directions = np.linalg.eigh(white)
        errors = np.sqrt((directions.T @ axes) ** 2 @ (1 / variances) / self.n)
        # For a likelihood, all these curvatures are equal. So the best known ones say what the others should be.
        usual = max(cross.trace() / variances.sum(), _TINY)
        unknown = np.minimum(errors / usual / _LARGEST_ERROR, _KNOWN_Z * errors / np.maximum(curvatures, _TINY))
        floored = directions * np.maximum(curvatures, errors) @ directions.T
        return Hessian(colour @ floored @ stretching, float((curvatures / errors).min()), float(unknown.max()))


class Hessian(NamedTuple):
    slope: Floats  # no flatter in any direction than its own standard error
    least_z: float  # of its eigenvalues
    unknown: float  # above 1 if the path has moved too little along some direction to show its curvature at all


class Widening(NamedTuple):
    """For the error of the Jacobian. Each has an entry for every combination."""

    factor: Floats  # on the standard error
    inverse_dof: Floats


class NewtonStep:
    """Vectors and matrices are over the `moving` coordinates, in the points' own units."""

    def __init__(self, moments: Moments, moving: Ints, *, is_gradient: bool) -> None:
        size, last_half = len(moving), moments.since(moments.begun // 2)
        positive, negative, lagged = (last_half.tallies[0, each, moving] for each in (POSITIVE, NEGATIVE, LAGGED))
        # Rare or sparse values go with a function that bends within a fraction of their noise.
        sparsity = np.sqrt((last_half.rows + 1) / (positive + negative + 1))
        self._unevenness = float(np.maximum(skewness_of_signs(positive, negative), sparsity).max())
        self._late, self._is_gradient = Line(last_half, moving), is_gradient
        squares = self._late.n * (1 + self._late.mean_values**2) * self._late.units[-size:] ** 2
        self._memory = float(memory_of_noise((lagged / squares).mean() - _CHANCE_CORRELATION))

        for self.cut in cuts(moments):
            line = Line(moments.since(self.cut), moving)
            is_near = has_settled(line.stretch, last_half) or self._wander(line) < _HARMLESS_WANDER
            if is_near and line.travel < _TRAVELLING_Z:
                break
        self.n, self.travel, self.batches = line.n, line.travel, moments.begun - self.cut
        self.evidence = self._memory * max(line.evidence, Line(moments.since(0), moving).evidence)
        self.rarer_signs, self.sparsity = line.n / self._unevenness**2, float(sparsity.max())
        self.average = line.stretch.means[0, : moments.dimension]
        self._solve(line, moments.batches(self.cut))

    def _wander(self, line: Line) -> float:
        """About the bias that a moderate curvature would give, in standard errors."""
        # An optimiser's step may have decayed to nothing. It then shows no slope, or by chance a steep one.
        ruler = line if self._is_gradient and self._late.evidence < _CLEAR_EVIDENCE else self._late
        return ruler.signal(line) * (line.n * len(line.moving)) ** 0.5 * self._unevenness

    def _solve(self, line: Line, batches: Moments) -> None:
        size = len(line.moving)
        self.hessian = line.hessian() if self._is_gradient else Hessian(line.cross @ line.precision, 0.0, 0.0)
        inverse, self.noise = np.linalg.inv(self.hessian.slope), float(line.noise.max())
        step = -inverse @ line.mean_values

        apart, shares = (batches.means - line.stretch.means)[:, line.columns] / line.units, batches.lengths / line.n
        leverage = np.minimum(shares * (1 + linalg.quadratic_forms(apart[:, :size].copy(), line.precision)), 0.5)
        influence = (apart[:, -size:] @ inverse.T - apart[:, :size]) * (shares / np.sqrt(1 - leverage))[:, None]
        self._variance, self._precision = influence.T @ influence * (1 + step @ line.precision @ step), line.precision
        if_independent = inverse @ line.residuals[1:, 1:] @ inverse.T / line.n
        self._others = np.abs(np.linalg.eigvals(self._precision @ self._variance))
        self.ratio = float(np.abs(np.linalg.eigvals(line.precision @ if_independent)).max()) / self._memory

        distance, distance_variance = line.stretch.means[0, line.columns[size]] / line.units[size], line.residuals[0, 0]
        bend = inverse @ line.residuals[1:, 0] * distance / max(distance_variance, _COLLINEAR)
        bend_variance = distance**2 / max(distance_variance, _COLLINEAR) + _TINY  # over the estimate's
        prior = (_BIAS_FROM_WANDER * max(self._wander(line) - _HARMLESS_WANDER, 0.0)) ** 2
        share, errors = prior / (prior + bend_variance), np.sqrt(self._variance.diagonal()) + _TINY
        self.bend_z_squared = float(((bend / errors) ** 2).mean() / bend_variance)
        self.bend_bias = float(np.abs(share * bend / errors).max())

        self._units = line.units[:size]
        self.correction = share * bend * self._units
        self.step = step * self._units + self.correction
        self.covariance = self._variance * (1 + share * bend_variance) * np.outer(self._units, self._units)

    def widening(self, contrasts: Floats) -> Widening:
        scaled = np.ascontiguousarray(contrasts * self._units)
        along = scaled @ self._variance
        ratios = linalg.quadratic_forms(along, self._precision) / linalg.quadratic_forms(scaled, self._variance)
        # The directions that are about as slow, as in Pope's formula for the bias.
        as_slow = (2 * self._others / (self._others + ratios[:, None])).sum(axis=1)
        memories = 2 / ratios / self.batches  # in one batch
        reliance = -np.expm1(-memories) / memories  # the share of the variance that rests on the Jacobian

        bias = (_SLOPE_BIAS_IF_SYMMETRIC if self._is_gradient else _SLOPE_BIAS) * (3 + as_slow) * ratios
        bias = np.minimum(bias * self._unevenness**0.25 * reliance**0.5, _MOST_SLOPE_BIAS)
        factor = (1 + (1 / self._memory - 1) * reliance) * self._unevenness ** (_FOR_UNEVENNESS * reliance) / (1 - bias)
        if not self._is_gradient:  # whose Hessian has a floor instead
            factor *= np.clip(self.ratio / _RELIABLE_RATIO, 1, _MOST_FOR_THE_RATIO)
            factor *= min(np.hypot(1, _SHORT_PATH / self.n), _MOST_FOR_A_SHORT_PATH)
        return Widening(factor, np.minimum(2 * ratios * reliance, 1 / _FEWEST_DOF - 1 / (self.batches - 1)))
