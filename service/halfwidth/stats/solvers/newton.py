"""Stochastic Newton: SGD whose gain is the inverse of the summed Hessians.

This is the renewable estimator of Luo and Song. For a block of rows with residuals r_i and curvatures c_i,

    H <- H + sum_i c_i x_i x_i'        theta <- theta - inverse(H) sum_i r_i x_i

For a linear model that is least squares, in any row order. When one step would move the predictors far, the block
is solved to convergence instead, with a sample of past rows to correct the past (`newton_objective`).

A row's score is g_i = r_i x_i. The estimate's error is about -inverse(H) times the sum of the scores, so LASER runs
on them, and a bootstrap copy needs only its sum of (draw - 1) g_i. A row's weight, if it has one, multiplies r_i
and c_i.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import DivergedError, Floats, Ints
from halfwidth.stats.kernels import linalg, products, random
from halfwidth.stats.solvers import newton_objective, row_sample
from halfwidth.stats.solvers.families import LINEAR, Data, Family
from halfwidth.stats.solvers.newton_objective import EXACT, SMALL_MOVE, Minimum, Quadratic
from halfwidth.stats.solvers.row_sample import Sample
from halfwidth.stats.variance import laser
from halfwidth.stats.variance.accumulator import Accumulator, Products

_FEWEST_SAMPLED, _SAMPLED_PER_PARAMETER = 2000, 20
# Once it has full rank, the Gram matrix only steers the sample. It takes the first rows, and then a share.
_GRAM_FIRST_ROWS, _GRAM_ONE_IN = 50_000, 16
_CANCELLATION, _MOST_REFINEMENTS = 1e5, 8
_TINY = 1e-300


class Gram(NamedTuple):
    """The sum of `x x'`. It measures leverage, and tells a collinear column from a separated one."""

    matrix: Floats
    rows: int  # how many are in it
    inverse: Floats  # 0 for a column that adds nothing

    @property
    def basis(self) -> Ints:
        return self.inverse.diagonal().nonzero()[0]

    def plus(self, data: Data, seen: int) -> "Gram":
        if self.inverse.diagonal().all() and self.rows >= _GRAM_FIRST_ROWS + seen // _GRAM_ONE_IN:
            return self
        matrix = self.matrix + products.gram(data.x, data.weights)
        inverse = linalg.inverse(matrix, linalg.independent_columns(matrix))
        return Gram(matrix=matrix, rows=self.rows + len(data.x), inverse=inverse)

    def leverage(self, data: Data, n: int) -> Floats:
        """`weight x' inverse(X'WX) x` for each row x, as if all n rows were in X."""
        leverage = linalg.quadratic_forms(data.x, self.inverse * (self.rows / n))
        return leverage if data.weights is None else leverage * data.weights


class State(NamedTuple):
    past: Quadratic  # the sum of all rows' quadratics, anchored at the estimate
    hessian: Floats  # H: that of `past`, with the sample's latest correction
    gram: Gram
    perturbations: Floats  # for each bootstrap copy, the sum of (draw - 1) * score
    scores: Products
    sample: Sample

    @property
    def point(self) -> Floats:
        return self.past.anchor


class Expansion(NamedTuple):
    """A block's rows as quadratics."""

    predictor: Floats
    residual: Floats
    curvature: Floats
    hessian: Floats  # of their sum

    @classmethod
    def at(cls, point: Floats, family: Family, data: Data) -> "Expansion":
        predictor = data.x @ point
        residual, curvature = family.on(data.x).derivatives(predictor, data.y).weighted(data.weights)
        hessian = products.gram(data.x, curvature)
        return cls(predictor=predictor, residual=residual, curvature=curvature, hessian=hessian)

    def moved(self, move: Floats) -> "Expansion":
        """The same quadratics, around predictors that have moved."""
        return Expansion(
            predictor=self.predictor + move,
            residual=self.residual + self.curvature * move,
            curvature=self.curvature,
            hessian=self.hessian,
        )


class Step(NamedTuple):
    """What a block produced on the way, for a solver that runs alongside."""

    state: State
    block: Expansion
    scores: Floats  # with LASER's column of ones
    bootstrap_weights: Floats


@dataclass(frozen=True)
class Newton:
    width: int
    intercept: bool
    copies: int
    seed: int
    accumulator: Accumulator
    weighted: bool = False
    labelled: bool = False
    draws_by_label: bool = False  # so that the bootstrap resamples whole units

    def init(self) -> State:
        vector, matrix = np.zeros(self.width), np.zeros((self.width, self.width))
        return State(
            past=Quadratic(anchor=vector, gradient=vector, hessian=matrix),
            hessian=matrix,
            gram=Gram(matrix=matrix, rows=0, inverse=matrix),
            perturbations=np.zeros((self.copies, self.width)),
            scores=self.accumulator.init(self.width),
            sample=Sample.empty(self.width, weighted=self.weighted, labelled=self.labelled),
        )

    def bootstrap_weights(self, positions: Ints, labels: Ints | None) -> Floats:
        keys = labels if self.draws_by_label and labels is not None else positions
        return random.bootstrap_weights(self.seed, keys, self.copies)

    def update(self, state: State, family: Family, data: Data, seen: int) -> Step:
        x, y = data.x, data.y
        gram, positions = state.gram.plus(data, seen), np.arange(seen, seen + len(y))
        (point, hessian), block = self._move(state, family, data, gram.basis)
        if not np.isfinite(point).all():
            raise DivergedError("the fit overflowed; the columns' values span too many orders of magnitude")

        scores, total_score = laser.with_ones(x, block.residual), block.residual @ x
        weights = self.bootstrap_weights(positions, data.labels)
        leverage = (
            gram.leverage(data, seen + len(y)) * family.on(x).importance(block.predictor, y, seen + len(y)) + _TINY
        )
        candidates = row_sample.Rows(
            x=x,
            y=y,
            predictor=block.predictor,
            residual=block.residual,
            curvature=block.curvature,
            position=positions,
            leverage=leverage,
            priority=leverage / random.sampling_draws(self.seed, positions),
            weight=data.weights,
            label=data.labels,
        )
        past = Quadratic(
            anchor=point,
            gradient=state.past.gradient_at(point) + total_score,
            hessian=state.past.hessian + block.hessian,
        )
        state = State(
            past=past,
            hessian=hessian,
            gram=gram,
            perturbations=state.perturbations + (weights @ scores)[:, : self.width] - total_score,
            scores=self.accumulator.update(state.scores, scores, seen, data.labels),
            sample=state.sample.offer(candidates, max(_FEWEST_SAMPLED, _SAMPLED_PER_PARAMETER * self.width)),
        )
        return Step(state=state, block=block, scores=scores, bootstrap_weights=weights)

    def _move(self, state: State, family: Family, data: Data, basis: Ints) -> tuple[Minimum, Expansion]:
        """The estimate after a block, and the block's quadratics around it."""
        block = Expansion.at(state.point, family, data)
        hessian = state.hessian + block.hessian
        if np.isfinite(block.hessian).all():
            step = -linalg.inverse(hessian, basis) @ (block.residual @ data.x)
        else:
            step = np.full(self.width, np.nan)
        if family.on(data.x).is_small(move := data.x @ step, SMALL_MOVE):
            point, block = state.point + step, block.moved(move)
            # A move that dwarfs the residuals, as a wild feature value makes, leaves them only its rounding error.
            for _ in range(_MOST_REFINEMENTS if family.code == LINEAR else 0):
                if not np.abs(move * block.curvature).max() > _CANCELLATION * np.abs(block.residual).mean():
                    break
                block = Expansion.at(point, family, data)
                step = -linalg.inverse(hessian, basis) @ (state.past.gradient_at(point) + block.residual @ data.x)
                point, block = point + step, block.moved(move := data.x @ step)
            return Minimum(point=point, hessian=hessian), block

        null_model = np.zeros(self.width)
        null_model[0] = family.null_predictor(data.y) if self.intercept else 0.0
        # Once rows have left the sample, every read solves again, so here the point need only be near.
        tolerance = SMALL_MOVE if family.is_smooth and not state.sample.has_every_row else EXACT
        starts = [state.point, null_model]
        minimum = newton_objective.solve(
            family, state.past, state.sample, new=data, starts=starts, basis=basis, tolerance=tolerance
        )
        return minimum, Expansion.at(minimum.point, family, data)
