"""Averaged SGD that needs no tuning: warm-started, preconditioned and implicit.

A Newton pass over the same rows supplies the warm start and the preconditioner. Each block's mean iterate
counts in the average by the block's Hessian. On a steady stream that is the Polyak-Ruppert average, and a
column that begins to vary late is averaged only from then on.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, inline, kernel
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels.products import dots, gram
from halfwidth.stats.kernels.simd import padded
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.families import LINEAR, LOGISTIC, POISSON, QUANTILE
from halfwidth.stats.solvers.sgd import move, predict, sigmoid, summed_iterates
from halfwidth.stats.variance import laser

DECAY = 0.75
# Ordered rows can drag the average away from the Newton pass. Past this many standard errors it starts afresh.
_ASTRAY = 2.0


class State(NamedTuple):
    iterates: Floats  # line 0 is the main run, and the others are the bootstrap's copies
    averages: Floats
    information: Floats  # the sum of the blocks' weights in the average
    restarts: int


@inline
def _implicit_slope(family: int, tau: float, eta: float, y: float, gain: float) -> float:
    """The slope r at the point where the step lands: r = slope(eta - gain * r)."""
    if family == LINEAR:
        return (eta - y) / (1.0 + gain)
    if family == QUANTILE:
        return min(max((eta - y) / (gain + 1e-300), -tau), 1.0 - tau)
    slope, low, high = 0.0, -math.inf, math.inf
    for attempt in range(100):
        landing = eta - gain * slope
        if family == LOGISTIC:
            mean = sigmoid(landing)
            bend = mean * (1.0 - mean)
        else:
            mean = bend = math.exp(min(landing, 140.0))
        gap = mean - y - slope
        if attempt == 0:
            low, high = min(gap, 0.0), max(gap, 0.0)
        elif gap > 0:
            low = slope
        else:
            high = slope
        change = gap / (1.0 + gain * bend)
        slope += change
        if abs(gain * change) < 0.02:  # what is left is of the order of its square
            break
        if family == POISSON and attempt == 0:
            # Down an exponential, Newton's steps are only 1 long. So start from a bound on the landing.
            ceiling = math.log(y + (abs(eta) + 50.0) / gain if gap > 0 else y)
            slope = max(slope, (eta - ceiling) / gain)
        elif not low < slope < high:
            slope = 0.5 * (low + high)
    return slope


@kernel("i f f2 f2 f1 f2 f1 i f2! f2!")
def _descend(
    family: int,
    tau: float,
    x: Floats,
    directions: Floats,
    y: Floats,
    weights: Floats,
    rates: Floats,
    batch: int,
    iterates: Floats,
    pulls: Floats,
) -> None:
    """Row i moves run b by `-pulls[i, b] * directions[i]`."""
    runs = len(iterates)
    lengths = dots(x, directions)
    for low in range(0, len(y), batch):
        high = min(low + batch, len(y))
        for i in range(low, high):
            for b in range(runs):
                pulls[i, b] = predict(x, i, iterates, b)
            for b in range(runs):
                rate = rates[i] * (weights[b - 1, i] if b else 1.0)
                pulls[i, b] = rate * _implicit_slope(family, tau, pulls[i, b], y[i], rate * max(lengths[i], 0.0))
        for i in range(low, high):
            move(iterates, pulls, directions, i)


@dataclass(frozen=True)
class TunedSgd:
    family: int
    batch: int = 1
    tau: float = 0.5

    def init(self, width: int, copies: int) -> State:
        runs = np.zeros((copies + 1, width))
        return State(runs, runs, np.zeros((width, width)), 0)

    def update(self, state: State, guide: newton.Step, x: Floats, y: Floats, seen: int) -> State:
        """Take one block, which `guide` has just taken. The first one is left to the warm start."""
        block = guide.hessian
        if self.family == QUANTILE:
            # Few rows are near the quantile, so their Hessian is noisy: keep its size and take all rows' shape.
            block = gram(x) * guide.mean_curvature
        state = state._replace(information=state.information + block)
        if seen == 0:
            return state
        n = seen + len(y)
        bread = linalg.inverse(state.information, guide.basis)
        rates = np.minimum(np.arange(seen + 1.0, n + 1.0) ** -DECAY, 0.5 / self.batch)
        iterates, directions = padded(state.iterates), x @ (n * bread)
        pulls = np.empty((len(y), len(iterates)))
        _descend(self.family, self.tau, x, directions, y, guide.weights, rates, self.batch, iterates, pulls)
        means = summed_iterates(state.iterates, pulls, directions, self.batch) / -(-len(y) // self.batch)
        averages = state.averages + (means - state.averages) @ block @ bread
        return state._replace(iterates=iterates[:, : x.shape[1]].copy(), averages=averages)


def is_astray(state: State, guide: newton.Step) -> bool:
    bread = linalg.inverse(guide.state.curvature, guide.basis)
    variance = linalg.quadratic_forms(bread, laser.squares(guide.state.scores))
    close = ((state.averages[0] - guide.state.point) ** 2 <= _ASTRAY**2 * variance)[guide.basis].all()
    return not (close and np.isfinite(state.averages).all() and np.isfinite(state.iterates).all())
