"""The loss of all rows so far, rebuilt from bounded state, and its minimiser.

Each past row is in the running sums as a quadratic around the estimate of its day. That is poor when the
estimate has since moved far: on ordered data, for a rare level, after separation. So the sampled rows add
their weighted differences between the true loss and that quadratic.
"""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels import products as rows
from halfwidth.stats.solvers.families import Family
from halfwidth.stats.solvers.row_sample import CURVATURE, ETA, SLOPE, Sample, Y

_MOST_STEPS = 100


@dataclass(frozen=True)
class Objective:
    """A quadratic around `anchor`, plus the weighted true loss of some rows."""

    family: Family
    anchor: Floats
    gradient: Floats
    hessian: Floats
    x: Floats
    y: Floats
    weights: Floats

    def value(self, point: Floats) -> float:
        move = point - self.anchor
        exact = self.weights @ self.family.loss(self.x @ point, self.y)
        return float(move @ (self.gradient + 0.5 * self.hessian @ move) + exact)

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        slope, curvature = self.family.derivatives(self.x @ point, self.y)
        return (
            self.gradient + self.hessian @ (point - self.anchor) + (self.weights * slope) @ self.x,
            self.hessian + rows.gram(self.x, self.weights * curvature),
        )

    def minimise(self, starts: list[Floats], basis: Ints, tolerance: float, *, strict: bool) -> tuple[Floats, Floats]:
        """Damped Newton steps from the best of `starts`. Returns the minimiser and the Hessian there."""
        value, point = min(((self.value(start), start) for start in starts), key=lambda pair: pair[0])
        for _ in range(_MOST_STEPS):
            gradient, hessian = self.derivatives(point)
            step = -linalg.inverse(hessian, basis, strict=strict) @ gradient
            if self.family.is_small(self.x @ step, tolerance):
                return point + step, hessian
            better = self._search(point, value, step)
            if better is None:
                break
            value, point = better
        return point, hessian

    def _search(self, point: Floats, value: float, step: Floats) -> tuple[float, Floats] | None:
        if self.family.is_small(self.x @ step, 0.1):  # the gain may be below the value's rounding error
            return self.value(point + step), point + step
        for halvings in range(60):
            trial = point + step * 0.5**halvings
            if (lower := self.value(trial)) < value:
                return lower, trial
        return None


def solve(
    family: Family,
    sums: tuple[Floats, Floats, Floats],
    sample: Sample,
    new: tuple[Floats, Floats],
    starts: list[Floats],
    basis: Ints,
    tolerance: float = 1e-6,
) -> tuple[Floats, Floats]:
    """Minimise over the past, whose `sums` are (anchor, gradient, Hessian), and the `new` rows (x, y)."""
    anchor, gradient, hessian = sums
    curvature = sample.column(CURVATURE)
    slope = sample.column(SLOPE) + curvature * (sample.x @ anchor - sample.column(ETA))
    x, y = np.vstack([sample.x, new[0]]), np.concatenate([sample.column(Y), new[1]])

    def objective(weights: Floats) -> Objective:
        return Objective(
            family,
            anchor,
            gradient - (weights * slope) @ sample.x,
            hessian - rows.gram(sample.x, weights * curvature),
            x,
            y,
            np.concatenate([weights, np.ones(len(new[1]))]),
        )

    if sample.threshold > 0 and family.reweights:
        try:
            return objective(sample.weights).minimise(starts, basis, tolerance, strict=True)
        except np.linalg.LinAlgError:
            pass  # Sampling noise can cost the weighted objective its convexity. Unit weights cannot.
    return objective(np.ones(len(slope))).minimise(starts, basis, tolerance, strict=False)
