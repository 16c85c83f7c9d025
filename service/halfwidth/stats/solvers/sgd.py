"""Polyak-Ruppert averaged SGD, with the copies of Lam and Wang's cheap online bootstrap, exactly as they state it.

    theta_t = theta_{t-1} - scale t^-decay w_t g(theta_{t-1}; row t)

The estimate is the mean of the iterates. The main run has w_t = 1, and each copy has its own Exp(1) draws.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth import turns
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.kernels.compile import Matrix, Vector, WritableMatrix, inline, kernel
from halfwidth.stats.kernels.products import cross, scaled
from halfwidth.stats.kernels.simd import WIDTH, load, padded, read, splat, store, total, write
from halfwidth.stats.solvers.families import LARGEST_EXPONENT, LINEAR, LOGISTIC, POISSON, Data

# The runs are the lines of one array, so that a kernel moves them together.
MAIN, COPIES = 0, slice(1, None)
_BLOWN_UP = 1e100
_MOVES_AT_ONCE = 2**24  # of a coordinate, after which other work has a turn
STEP_TOO_LARGE = (
    "the step is too large for the scale of these columns. Leave out `step` and the solver tunes itself, or "
    "standardise the columns"
)
_LOG_2, _INVERSE_LOG_2 = math.log(2), 1.4426950408889634


class State(NamedTuple):
    iterates: Floats
    totals: Floats  # of the iterates after the burn-in


@inline
def sigmoid(eta: float) -> float:
    """With exp written out: calls to the library's would keep the runs' sigmoids from overlapping."""
    exponent = min(max(-eta, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    twos = np.rint(exponent * _INVERSE_LOG_2)
    r = exponent - twos * _LOG_2
    # The [6/6] Pade approximant of exp(r) is (even + odd) / (even - odd), and is exact to rounding here.
    square = r * r
    even = 1.0 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665280)))
    odd = r * (0.5 + square * (1 / 66 + square * (1 / 15840)))
    power = np.int64((np.int64(twos) + 1023) << 52).view(np.float64)  # 2^twos, from its bits
    return float((even - odd) / ((even - odd) + power * (even + odd)))


@inline
def _residual(family: int, tau: float, eta: float, y: float) -> float:
    if family == LOGISTIC:
        return sigmoid(eta) - y
    if family == LINEAR:
        return eta - y
    if family == POISSON:
        return math.exp(eta) - y
    return (1.0 if y < eta else 0.0) - tau


@inline
def predict(x: Floats, i: int, iterates: Floats, run: int) -> float:
    products = splat(0.0)
    for j in range(0, x.shape[1], WIDTH):
        products = products + load(x, i, j) * read(iterates, run, j)
    return total(products)


@inline
def move(iterates: Floats, pulls: Floats, directions: Floats, i: int) -> None:
    for j in range(0, directions.shape[1], WIDTH):
        direction = load(directions, i, j)
        for run in range(len(iterates)):
            write(iterates, run, j, read(iterates, run, j) - splat(pulls[i, run]) * direction)


@kernel
def _descend(
    family: int,
    tau: float,
    x: Matrix,
    y: Vector,
    offsets: Vector,
    row_weights: Vector,
    weights: Matrix,
    rates: Vector,
    first_step: int,
    batch: int,
    iterates: WritableMatrix,
    pulls: WritableMatrix,
    path: WritableMatrix,
) -> None:
    """Row i moves run b by `-pulls[i, b] * x[i]`. `path` takes the main run's iterates."""
    runs, width = len(iterates), x.shape[1]
    for step in range(first_step, len(rates)):
        low, high = step * batch, min((step + 1) * batch, len(y))
        for i in range(low, high):
            for b in range(runs):
                pulls[i, b] = predict(x, i, iterates, b) + offsets[i]
            rate = rates[step] * row_weights[i]
            for b in range(runs):
                weight = weights[b - 1, i] if b else 1.0
                pulls[i, b] = rate * weight * _residual(family, tau, pulls[i, b], y[i])
        for i in range(low, high):
            move(iterates, pulls, x, i)
        for j in range(0, width, WIDTH):
            store(path, step, j, read(iterates, MAIN, j))


def summed_iterates(start: Floats, pulls: Floats, directions: Floats, batch: int, skip: int = 0) -> Floats:
    """The sum of a block's iterates after the first `skip`. A move stays in all the iterates that follow."""
    steps = -(-len(pulls) // batch)
    lasting = np.minimum(np.arange(steps, 0.0, -1.0), max(steps - skip, 0))
    lasting = lasting if batch == 1 else np.repeat(lasting, batch)[: len(pulls)]
    return lasting[0] * start - cross(scaled(pulls, lasting, False), directions)


@dataclass(frozen=True)
class Sgd:
    """A step takes the mean gradient of `batch` rows."""

    family: int
    scale: float
    decay: float
    batch: int = 1
    burn_in: int = 0  # steps left out of the average
    tau: float = 0.5

    def init(self, start: Floats, copies: int) -> State:
        return State(iterates=np.tile(start, (copies + 1, 1)), totals=np.zeros((copies + 1, len(start))))

    def steps(self, rows: int) -> int:
        """A last, short batch is a step too, shortened in proportion."""
        return -(-rows // self.batch)

    def update(self, state: State, data: Data, weights: Floats, seen: int) -> tuple[State, Floats]:
        """Returns the main run's iterates after the burn-in as well. `seen` rows are whole batches."""
        x, y = data.x, data.y
        done, count = seen // self.batch, self.steps(len(y))
        rates = np.arange(done + 1.0, done + count + 1.0) ** -self.decay * (self.scale / self.batch)
        iterates, path = padded(state.iterates), np.empty((count, x.shape[1]))
        pulls, burning = np.empty((len(y), len(iterates))), max(self.burn_in - done, 0)
        of_rows = x, y, data.offset_or_zeros, data.weights_or_ones, weights
        at_once = max(_MOVES_AT_ONCE // (iterates.size * self.batch), 1)
        for first in range(0, count, at_once):
            turns.give_way()
            _descend(
                self.family, self.tau, *of_rows, rates[: first + at_once], first, self.batch, iterates, pulls, path
            )
        totals = state.totals + summed_iterates(state.iterates, pulls, x, self.batch, burning)
        if not (np.abs(iterates).max() < _BLOWN_UP and np.abs(totals).max() < _BLOWN_UP):
            raise DivergedError(STEP_TOO_LARGE)
        return State(iterates=iterates[:, : x.shape[1]].copy(), totals=totals), path[burning:]
