"""Averaged SGD that needs no tuning: warm-started, preconditioned and implicit (Toulis and Airoldi).

    theta_t = theta_{t-1} - t^-0.75 inverse(H / n) g(theta_t; row t)

The gradient is taken where the step lands, so no step can overshoot. A Newton pass over the same rows supplies
the warm start and the mean Hessian H / n. Each block's mean iterate counts in the average by the block's Hessian.
On a steady stream that is the Polyak-Ruppert average, and a column that begins to vary late is averaged only from
then on.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels.compile import Matrix, Vector, WritableMatrix, inline, kernel
from halfwidth.stats.kernels.products import dots, gram
from halfwidth.stats.kernels.simd import padded
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.families import LARGEST_LOG_MEAN, LINEAR, LOGISTIC, POISSON, QUANTILE, Data
from halfwidth.stats.solvers.sgd import MAIN, move, predict, sigmoid, summed_iterates

DECAY = 0.75
# Ordered rows can drag the average away from the Newton pass. Past this many standard errors it starts afresh.
_ASTRAY = 2.0
_LARGEST_RATE = 0.5  # for a whole batch
_MOST_ATTEMPTS = 100
_CLOSE_ENOUGH = 0.02  # a change of the landing point; what is left is of the order of its square
_LANDING_MARGIN = 50.0
_TINY = 1e-300


class State(NamedTuple):
    iterates: Floats  # of the main run and the bootstrap's copies, as in `sgd`
    averages: Floats
    information: Floats  # the sum of the blocks' weights in the average
    restarts: int


@inline
def _implicit_residual(family: int, tau: float, eta: float, y: float, gain: float) -> float:
    """The residual r where the step lands: r = mu(eta - gain * r) - y. Newton's method, within a bracket."""
    if family == LINEAR:
        return (eta - y) / (1.0 + gain)
    if family == QUANTILE:
        return min(max((eta - y) / (gain + _TINY), -tau), 1.0 - tau)
    residual, low, high = 0.0, -math.inf, math.inf
    for attempt in range(_MOST_ATTEMPTS):
        landing = eta - gain * residual
        if family == LOGISTIC:
            mean = sigmoid(landing)
            curvature = mean * (1.0 - mean)
        else:
            mean = curvature = math.exp(min(landing, LARGEST_LOG_MEAN))
        mismatch = mean - y - residual
        if attempt == 0:
            low, high = min(mismatch, 0.0), max(mismatch, 0.0)
        elif mismatch > 0:
            low = residual
        else:
            high = residual
        change = mismatch / (1.0 + gain * curvature)
        residual += change
        if abs(gain * change) < _CLOSE_ENOUGH:
            break
        if family == POISSON and attempt == 0:
            # Down an exponential, Newton's steps are only 1 long. So start from a bound on the landing.
            ceiling = math.log(y + (abs(eta) + _LANDING_MARGIN) / gain if mismatch > 0 else y)
            residual = max(residual, (eta - ceiling) / gain)
        elif not low < residual < high:
            residual = 0.5 * (low + high)
    return residual


@kernel
def _descend(
    family: int,
    tau: float,
    x: Matrix,
    directions: Matrix,
    y: Vector,
    offsets: Vector,
    weights: Matrix,
    rates: Vector,
    batch: int,
    iterates: WritableMatrix,
    pulls: WritableMatrix,
) -> None:
    """Row i moves run b by `-pulls[i, b] * directions[i]`."""
    runs = len(iterates)
    lengths = dots(x, directions)
    for low in range(0, len(y), batch):
        high = min(low + batch, len(y))
        for i in range(low, high):
            for b in range(runs):
                pulls[i, b] = predict(x, i, iterates, b) + offsets[i]
            for b in range(runs):
                rate = rates[i] * (weights[b - 1, i] if b else 1.0)
                pulls[i, b] = rate * _implicit_residual(family, tau, pulls[i, b], y[i], rate * max(lengths[i], 0.0))
        for i in range(low, high):
            move(iterates, pulls, directions, i)


@dataclass(frozen=True)
class TunedSgd:
    family: int
    batch: int = 1
    tau: float = 0.5

    def init(self, width: int, copies: int) -> State:
        runs = np.zeros((copies + 1, width))
        return State(iterates=runs, averages=runs, information=np.zeros((width, width)), restarts=0)

    def update(self, state: State, guide: newton.Step, data: Data, draws: Floats, seen: int) -> State:
        """Take one block, which `guide` has just taken. The first one is left to the warm start."""
        x, y, block = data.x, data.y, guide.block.hessian
        if self.family == QUANTILE:
            # Few rows are near the quantile, so their Hessian is noisy: keep its size and take all rows' shape.
            mass = len(y) if data.weights is None else max(data.weights.sum(), _TINY)
            block = gram(x, data.weights) * (guide.block.curvature.sum() / mass)
        state = state._replace(information=state.information + block)
        if seen == 0:
            return state
        n = seen + len(y)
        bread = linalg.inverse(state.information, guide.state.gram.basis)
        rates = np.minimum(np.arange(seen + 1.0, n + 1.0) ** -DECAY, _LARGEST_RATE / self.batch)
        rates = rates if data.weights is None else rates * data.weights
        iterates, directions = padded(state.iterates), x @ (n * bread)
        pulls = np.empty((len(y), len(iterates)))
        _descend(
            self.family, self.tau, x, directions, y, data.offset_or_zeros, draws, rates, self.batch, iterates, pulls
        )
        means = summed_iterates(state.iterates, pulls, directions, self.batch) / -(-len(y) // self.batch)
        averages = state.averages + (means - state.averages) @ block @ bread
        return state._replace(iterates=iterates[:, : x.shape[1]].copy(), averages=averages)


def is_astray(state: State, guide: newton.State) -> bool:
    basis = guide.gram.basis
    variance = linalg.quadratic_forms(linalg.inverse(guide.hessian, basis), guide.scores.squares)
    is_close = ((state.averages[MAIN] - guide.point) ** 2 <= _ASTRAY**2 * variance)[basis].all()
    return not (is_close and np.isfinite(state.averages).all() and np.isfinite(state.iterates).all())
