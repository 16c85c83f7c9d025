"""Stochastic Newton (renewable estimation): SGD whose gain is the inverse of the summed Hessians.

For a linear model this is least squares, in any row order.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import DivergedError, Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels import products as rows
from halfwidth.stats.kernels.random import bootstrap_weights, sampling_draws
from halfwidth.stats.solvers import newton_objective as objective
from halfwidth.stats.solvers import row_sample as sample
from halfwidth.stats.solvers.families import Family
from halfwidth.stats.variance import laser

# A block that moves no predictor further than this needs only one Newton step.
_SMALL_MOVE = 0.1


class State(NamedTuple):
    point: Floats
    gradient: Floats  # at `point`, of the sum of all rows' quadratics
    hessian: Floats  # of that sum
    curvature: Floats  # `hessian` with the sample's latest correction: the gain's inverse
    gram: Floats  # tells a collinear column from a separated one
    gram_rows: int  # how many rows are in it
    metric: Floats  # its inverse, which measures leverage; 0 for a column that adds nothing
    noise: Floats  # for each bootstrap copy, the sum of (weight - 1) * gradient
    scores: laser.State  # of the rows' gradients
    sample: sample.Sample


class Step(NamedTuple):
    """What a block produced on the way, for a solver that runs alongside."""

    state: State
    hessian: Floats
    mean_curvature: float
    scores: Floats
    weights: Floats
    basis: Ints


@dataclass(frozen=True)
class Newton:
    width: int
    intercept: bool
    copies: int
    seed: int
    laser: laser.Laser

    def init(self) -> State:
        vector, matrix = np.zeros(self.width), np.zeros((self.width, self.width))
        noise = np.zeros((self.copies, self.width))
        return State(
            vector,
            vector,
            matrix,
            matrix,
            matrix,
            0,
            matrix,
            noise,
            self.laser.init(self.width),
            sample.init(self.width),
        )

    def update(self, state: State, family: Family, x: Floats, y: Floats, seen: int) -> Step:
        gram, gram_rows, metric = state.gram, state.gram_rows, state.metric
        # Once it has full rank, the Gram matrix only steers the sample, and a share of the rows will do.
        if not metric.diagonal().all() or gram_rows < 50_000 + seen // 16:
            gram, gram_rows = gram + rows.gram(x), gram_rows + len(y)
            metric = linalg.inverse(gram, linalg.independent_columns(gram))
        basis = np.flatnonzero(metric.diagonal())
        eta, slope, bend, block = _expansion(family, x, y, state.point)
        curvature = state.curvature + block
        step = -linalg.inverse(curvature, basis) @ (slope @ x) if np.isfinite(block).all() else np.nan * block[0]
        move = x @ step
        if family.is_small(move, _SMALL_MOVE):
            point, eta, slope = state.point + step, eta + move, slope + bend * move
        else:
            null = np.zeros(self.width)
            null[0] = family.null_predictor(y) if self.intercept else 0.0
            # Once rows have left the sample, every read solves again, so here the point need only be near.
            tolerance = _SMALL_MOVE if state.sample.threshold > 0 and family.reweights else 1e-6
            sums = (state.point, state.gradient, state.hessian)
            point, curvature = objective.solve(
                family, sums, state.sample, (x, y), [state.point, null], basis, tolerance
            )
            eta, slope, bend, block = _expansion(family, x, y, point)
        if not np.isfinite(point).all():
            raise DivergedError("the fit overflowed; the columns' values span too many orders of magnitude")

        indices = np.arange(seen, seen + len(y))
        weights = bootstrap_weights(self.seed, indices, self.copies)
        scores = laser.with_ones(x, slope)
        total = slope @ x
        size = linalg.quadratic_forms(x, metric * (gram_rows / (seen + len(y)))) + 1e-300
        notes = (y, eta, slope, bend, indices, size, size / sampling_draws(self.seed, indices))
        state = State(
            point,
            state.gradient + state.hessian @ (point - state.point) + total,
            state.hessian + block,
            curvature,
            gram,
            gram_rows,
            metric,
            state.noise + (weights @ scores)[:, :-1] - total,
            self.laser.update(state.scores, scores, seen),
            sample.offer(state.sample, x, notes, max(2000, 20 * self.width)),
        )
        return Step(state, block, float(bend.sum()) / len(y), scores, weights, basis)


def _expansion(family: Family, x: Floats, y: Floats, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    eta = x @ point
    slope, bend = family.derivatives(eta, y)
    return eta, slope, bend, rows.gram(x, bend)
