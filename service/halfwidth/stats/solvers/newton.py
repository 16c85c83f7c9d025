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
from halfwidth.stats.variance import laser, no_lags
from halfwidth.stats.variance.accumulator import Accumulator, Products
from halfwidth.stats.variance.bootstrap import Bootstrap

_FEWEST_SAMPLED, _SAMPLED_PER_PARAMETER = 2000, 20
# Once it has full rank, the Gram matrix only steers the sample. It takes the first rows, and then a share.
_GRAM_FIRST_ROWS, _GRAM_ONE_IN = 50_000, 16
_CANCELLATION, _MOST_REFINEMENTS = 1e5, 8
_USUAL_WIDTH = 25
_TINY = 1e-300


class Gram(NamedTuple):
    """The sum of `x x'`. It measures leverage, and tells a collinear column from a separated one."""

    matrix: Floats
    rows: int  # how many are in it
    inverse: Floats  # 0 for a column that adds nothing

    @property
    def basis(self) -> Ints:
        return self.inverse.diagonal().nonzero()[0]

    def plus(self, data: Data, seen: int, *, counted: bool) -> "Gram":
        """Some blocks stand for all, unless they are of a table of counts."""
        if not counted and self.inverse.diagonal().all() and self.rows >= _GRAM_FIRST_ROWS + seen // _GRAM_ONE_IN:
            return self
        matrix = self.matrix + products.gram(data.x, data.weights)
        inverse = linalg.inverse(matrix, linalg.independent_columns(matrix))
        return Gram(matrix=matrix, rows=self.rows + len(data.x), inverse=inverse)

    def leverage(self, x: Floats, n: int) -> Floats:
        """`x' inverse(X'WX) x` for each row x, as if all n rows were in X."""
        return linalg.quadratic_forms(x, self.inverse * (self.rows / n))

    def leverage_bound(self, x: Floats, n: int) -> Floats:
        """At least that, at the cost of one pass."""
        return products.weighted_squares(x, linalg.diagonal_bound(self.inverse)[None] * (self.rows / n))


class State(NamedTuple):
    past: Quadratic  # the sum of all rows' quadratics, anchored at the estimate
    hessian: Floats  # H: that of `past`, with the sample's latest correction
    gram: Gram
    perturbations: Floats  # for each bootstrap copy, the sum of (draw - 1) * score
    draws_shared_from: int  # see `bootstrap`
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
        residual, curvature = (
            family.on(data.x).offset_by(data.offset).derivatives(predictor, data.y).weighted(data.weights)
        )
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


def sample_size(width: int) -> int:
    return max(_FEWEST_SAMPLED, _SAMPLED_PER_PARAMETER * width)


@dataclass(frozen=True)
class Newton:
    width: int
    intercept: bool
    seed: int
    bootstrap: Bootstrap
    accumulator: Accumulator
    weighted: bool = False
    counted: bool = False  # whether the weights are frequencies
    labelled: bool = False
    has_offset: bool = False

    def init(self) -> State:
        vector, matrix = np.zeros(self.width), np.zeros((self.width, self.width))
        return State(
            past=Quadratic(anchor=vector, gradient=vector, hessian=matrix),
            hessian=matrix,
            gram=Gram(matrix=matrix, rows=0, inverse=matrix),
            perturbations=np.zeros((self.bootstrap.copies, self.width)),
            draws_shared_from=0,
            scores=self.accumulator.init(self.width),
            sample=Sample.empty(self.width, weighted=self.weighted, labelled=self.labelled, has_offset=self.has_offset),
        )

    def update(self, state: State, family: Family, data: Data, seen: int, hint: Floats | None = None) -> Step:
        """A `hint` is a point that may be nearer to the new estimate than the old one is."""
        gram = state.gram.plus(data, seen, counted=self.counted)
        (point, hessian), block = self._move(state, family, data, gram.basis, hint)
        if not np.isfinite(point).all():
            raise DivergedError("the fit overflowed; the columns' values span too many orders of magnitude")

        scores, total_score = laser.with_ones(data.x, block.residual), block.residual @ data.x
        past = Quadratic(
            anchor=point,
            gradient=state.past.gradient_at(point) + total_score,
            hessian=state.past.hessian + block.hessian,
        )
        perturbed = self.bootstrap.sums(scores, seen, data.labels)[:, : self.width]
        candidates = self._candidates(state.sample, gram, family, data, block, seen)
        state = State(
            past=past,
            hessian=hessian,
            gram=gram,
            perturbations=state.perturbations + perturbed - total_score,
            draws_shared_from=state.draws_shared_from or seen * self.bootstrap.is_shared(seen),
            scores=self._with_products(state.scores, scores, data, seen),
            sample=state.sample.offer(candidates, sample_size(self.width)),
        )
        return Step(state=state, block=block, scores=scores)

    def _with_products(self, sums: Products, scores: Floats, data: Data, seen: int) -> Products:
        if self.counted and isinstance(sums, no_lags.State):
            return sums.plus(scores, reciprocal(data.weights_or_ones))
        return self.accumulator.update(sums, scores, seen, data.labels)

    def _candidates(
        self, sample: Sample, gram: Gram, family: Family, data: Data, block: Expansion, seen: int
    ) -> row_sample.Rows:
        """The rows whose draws could let them into the sample. Only they need their exact leverage."""
        n = seen + len(data.y)
        positions = np.arange(seen, n)
        chosen: Ints | slice = slice(None)
        draws = random.sampling_draws(self.seed, positions)
        factors = family.on(data.x).offset_by(data.offset).importance(block.predictor, data.y, n) * data.weights_or_ones
        if not sample.has_every_row:
            (chosen,) = (gram.leverage_bound(data.x, n) * factors + _TINY >= sample.threshold * draws).nonzero()
        leverage = gram.leverage(x := data.x[chosen], n) * factors[chosen] + _TINY
        return row_sample.Rows(
            x=x,
            y=data.y[chosen],
            predictor=block.predictor[chosen],
            residual=block.residual[chosen],
            curvature=block.curvature[chosen],
            position=positions[chosen],
            leverage=leverage,
            priority=leverage / draws[chosen],
            weight=None if data.weights is None else data.weights[chosen],
            label=None if data.labels is None else data.labels[chosen],
            offset=None if data.offset is None else data.offset[chosen],
        )

    def _move(
        self, state: State, family: Family, data: Data, basis: Ints, hint: Floats | None
    ) -> tuple[Minimum, Expansion]:
        """The estimate after a block, and the block's quadratics around it."""
        block = Expansion.at(state.point, family, data)
        hessian = state.hessian + block.hessian
        if np.isfinite(block.hessian).all():
            step = -linalg.inverse(hessian, basis) @ (block.residual @ data.x)
        else:
            step = np.full(self.width, np.nan)
        if family.on(data.x).is_small(move := data.x @ step, _small_move(family, basis)):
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
        null_model[0] = family.offset_by(data.offset).null_predictor(data.y) if self.intercept else 0.0
        # Once rows have left the sample, every read solves again, so here the point need only be near.
        tolerance = _small_move(family, basis) if family.is_smooth and not state.sample.has_every_row else EXACT
        starts = [state.point, null_model] if hint is None else [state.point, null_model, hint]
        minimum = newton_objective.solve(
            family,
            state.past,
            state.sample,
            new=data,
            starts=starts,
            basis=basis,
            tolerance=tolerance,
            guess=hessian if len(state.sample.rows.y) and np.isfinite(hessian).all() else None,
        )
        return minimum, Expansion.at(minimum.point, family, data)


def reciprocal(frequencies: Floats) -> Floats:
    """A row with the frequency 0 has no score, so any factor will do for it."""
    return 1 / np.maximum(frequencies, 1.0)


def _small_move(family: Family, basis: Ints) -> float:
    """The estimate's own error moves a predictor as the root of the width, and a step need be no smaller."""
    return SMALL_MOVE * max(len(basis) / _USUAL_WIDTH, 1.0) ** 0.5 if family.is_smooth else SMALL_MOVE
