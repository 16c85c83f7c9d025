"""The loss of all rows so far, rebuilt from bounded state, and its minimiser.

Each past row i is in the running sums as a quadratic q_i around the estimate of its day. That is poor when the
estimate has since moved far: on ordered data, for a rare level, after separation. So the sampled rows, with their
weights w_i, add the differences between their true losses l_i and those quadratics:

    L(theta) = sum_{past} q_i(theta) + sum_{sampled} w_i (l_i(theta) - q_i(theta)) + sum_{new} l_i(theta)
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.solvers.families import Data, Family
from halfwidth.stats.solvers.row_sample import Sample

# Tolerances, as the largest move of any row's predictor.
EXACT = 1e-6
SMALL_MOVE = 0.1  # within this, the loss is as good as quadratic
_MOST_STEPS, _MOST_HALVINGS = 100, 60
_WIDE, _SHRINKS_FAST = 48, 0.33


class Quadratic(NamedTuple):
    anchor: Floats
    gradient: Floats  # at the anchor
    hessian: Floats

    def value(self, point: Floats) -> float:
        move = point - self.anchor
        return float(move @ (self.gradient + 0.5 * self.hessian @ move))

    def gradient_at(self, point: Floats) -> Floats:
        return self.gradient + self.hessian @ (point - self.anchor)


class Minimum(NamedTuple):
    point: Floats
    hessian: Floats


@dataclass(frozen=True)
class Objective:
    """A quadratic, plus the weighted true loss of some rows."""

    family: Family
    quadratic: Quadratic
    x: Floats
    y: Floats
    weights: Floats

    def value(self, point: Floats) -> float:
        return self.quadratic.value(point) + float(self.weights @ self.family.loss(self.x @ point, self.y))

    def minimise(
        self, starts: list[Floats], basis: Ints, tolerance: float, guess: Floats | None, *, strict: bool
    ) -> Minimum:
        """Damped Newton steps from the best of `starts`.

        A wide Hessian costs many gradients. So the last one, or at first a `guess` of it, serves for as long as
        its steps shrink fast. The final step always has a fresh one.
        """
        values = [self.value(start) for start in starts]
        value = min(values)
        point = starts[values.index(value)]
        reuses = self.family.is_smooth and len(basis) >= _WIDE
        inverse, last_size = linalg.inverse(guess, basis) if reuses and guess is not None else None, np.inf
        for _ in range(_MOST_STEPS):
            residual, curvature = self.family.derivatives(self.x @ point, self.y)
            gradient = self.quadratic.gradient_at(point) + (self.weights * residual) @ self.x
            if reuses and inverse is not None:
                size = np.abs(self.x @ (step := -inverse @ gradient)).max()
                if tolerance / 2 <= size < _SHRINKS_FAST * last_size and (lower := self.value(point + step)) <= value:
                    value, point, last_size = lower, point + step, size
                    continue
            hessian = self.quadratic.hessian + products.gram(self.x, self.weights * curvature)
            inverse = linalg.inverse(hessian, basis, strict=strict)
            step = -inverse @ gradient
            if self.family.is_small(move := self.x @ step, tolerance):
                return Minimum(point=point + step, hessian=hessian)
            if (better := self._line_search(point, value, step, move)) is None:
                break
            (value, point), last_size = better, np.abs(move).max()
        return Minimum(point=point, hessian=hessian)

    def _line_search(self, point: Floats, value: float, step: Floats, move: Floats) -> tuple[float, Floats] | None:
        if self.family.is_small(move, SMALL_MOVE):  # the gain may be below the value's rounding error
            return self.value(point + step), point + step
        for halvings in range(_MOST_HALVINGS):
            trial = point + step * 0.5**halvings
            if (lower := self.value(trial)) < value:
                return lower, trial
        return None


def _stacked(first: Floats, second: Floats) -> Floats:
    return np.concatenate([first, second]) if len(first) and len(second) else first if len(first) else second


def solve(
    family: Family,
    past: Quadratic,
    sample: Sample,
    *,
    new: Data,
    starts: list[Floats],
    basis: Ints,
    tolerance: float,
    guess: Floats | None,
) -> Minimum:
    kept = sample.rows
    residual_at_anchor = kept.residual + kept.curvature * (kept.x @ past.anchor - kept.predictor)
    x, y = _stacked(kept.x, new.x), _stacked(kept.y, new.y)
    offset = kept.offset if kept.offset is None or new.offset is None else _stacked(kept.offset, new.offset)

    def objective(weights: Floats) -> Objective:
        unsampled = Quadratic(
            anchor=past.anchor,
            gradient=past.gradient - (weights * residual_at_anchor) @ kept.x,
            hessian=past.hessian - products.gram(kept.x, weights * kept.curvature),
        )
        kept_weights = weights if kept.weight is None else weights * kept.weight
        all_weights = np.concatenate([kept_weights, new.weights_or_ones])
        return Objective(family=family.on(x).offset_by(offset), quadratic=unsampled, x=x, y=y, weights=all_weights)

    if family.is_smooth and not sample.has_every_row:
        try:
            return objective(sample.weights).minimise(starts, basis, tolerance, guess, strict=True)
        except np.linalg.LinAlgError:
            pass  # Sampling noise can cost the weighted objective its convexity. Unit weights cannot.
    return objective(np.ones(len(kept.y))).minimise(starts, basis, tolerance, guess, strict=False)
