"""Polyak-Ruppert averaged SGD exactly as the papers state it, with the cheap online bootstrap's copies.

Line 0 of each array is the main run. Line b multiplies each gradient by its own Exp(1) weight.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import DivergedError, Floats, inline, kernel
from halfwidth.stats.families import LINEAR, LOGISTIC, POISSON

BLOWN_UP = 1e100


class State(NamedTuple):
    iterates: Floats
    totals: Floats  # of the iterates after the burn-in


@inline
def _slope(family: int, tau: float, eta: float, y: float) -> float:
    if family == LOGISTIC:
        return 1.0 / (1.0 + math.exp(-eta)) - y
    if family == LINEAR:
        return eta - y
    if family == POISSON:
        return math.exp(eta) - y
    return (1.0 if y < eta else 0.0) - tau


@kernel("i f f2 f1 f2 f1 i i f2! f2! f2!")
def _descend(
    family: int,
    tau: float,
    x: Floats,
    y: Floats,
    weights: Floats,
    rates: Floats,
    batch: int,
    burning: int,
    iterates: Floats,
    totals: Floats,
    path: Floats,
) -> None:
    runs, width = iterates.shape
    pulls = np.empty((batch, runs))
    for step in range(len(rates)):
        low = step * batch
        count = min(batch, len(y) - low)
        for k in range(count):
            for b in range(runs):
                eta = 0.0
                for j in range(width):
                    eta += x[low + k, j] * iterates[b, j]
                pulls[k, b] = eta
            for b in range(runs):
                weight = weights[b - 1, low + k] if b else 1.0
                pulls[k, b] = rates[step] * weight * _slope(family, tau, pulls[k, b], y[low + k])
        for k in range(count):
            for b in range(runs):
                pull = pulls[k, b]
                for j in range(width):
                    iterates[b, j] -= pull * x[low + k, j]
        if step >= burning:
            for b in range(runs):
                for j in range(width):
                    totals[b, j] += iterates[b, j]
        for j in range(width):
            path[step, j] = iterates[0, j]


@dataclass(frozen=True)
class Sgd:
    """`x <- x - scale * t^-decay * g`, where g is the mean gradient of step t's `batch` rows."""

    family: int
    scale: float
    decay: float
    batch: int = 1
    burn_in: int = 0  # steps left out of the average
    tau: float = 0.5

    def init(self, start: Floats, copies: int) -> State:
        return State(np.tile(start, (copies + 1, 1)), np.zeros((copies + 1, len(start))))

    def steps(self, rows: int) -> int:
        """A last, short batch is a step too, shortened in proportion."""
        return -(-rows // self.batch)

    def update(self, state: State, x: Floats, y: Floats, weights: Floats, seen: int) -> tuple[State, Floats]:
        """Returns the main run's iterates after the burn-in as well. `seen` rows are whole batches."""
        done, count = seen // self.batch, self.steps(len(y))
        rates = np.arange(done + 1.0, done + count + 1.0) ** -self.decay * (self.scale / self.batch)
        iterates, totals, path = state.iterates.copy(), state.totals.copy(), np.empty((count, x.shape[1]))
        burning = max(self.burn_in - done, 0)
        _descend(self.family, self.tau, x, y, weights, rates, self.batch, burning, iterates, totals, path)
        if not (np.abs(iterates).max() < BLOWN_UP and np.abs(totals).max() < BLOWN_UP):
            raise DivergedError(
                "the step is too large for the scale of these columns. Leave out `step` and the solver tunes "
                "itself, or standardise the columns"
            )
        return State(iterates, totals), path[burning:]
