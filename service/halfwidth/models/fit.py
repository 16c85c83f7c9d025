"""What an estimator hands to the methods: an estimate, and the evidence of its error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import laser
from halfwidth.stats.variance import path_sums as path


class Flag(IntEnum):
    """Why there is no interval. Where several apply, the highest is reported."""

    # The numbers are stored in a model's history.
    OK = 0
    DEPENDENT = 10
    ASTRAY = 20
    FEW_ROWS = 30
    FEW_EVENTS = 40
    NO_VARIATION = 50
    WARMING_UP = 60
    # From here on the estimate means nothing either.
    SEPARATED = 100
    UNSUPPORTED = 110
    NOT_IDENTIFIED = 120
    UNKNOWN = 130


EXPLANATIONS = {
    Flag.DEPENDENT: "the rows are so dependent, or drift so much, that they are worth only a few independent ones",
    Flag.ASTRAY: "the values do not average to 0, so the point has not reached a root",
    Flag.UNSUPPORTED: "the gradients near the iterate do not yet show where the cost is lowest",
    Flag.FEW_ROWS: "too few rows bear on it",
    Flag.FEW_EVENTS: "too few events bear on it",
    Flag.NO_VARIATION: "the values, or the residuals, have hardly varied yet",
    Flag.SEPARATED: "the outcomes are perfectly separated, or there is no event yet, so no finite value fits best",
    Flag.NOT_IDENTIFIED: "not identified; its column is constant, collinear with others or was never seen",
}

# How many values must differ from the commonest before an interval is given, and before a stop.
FEWEST_VARIED, VARIED_TO_STOP = 5, 20


class Assessment(NamedTuple):
    """What the data allow for each of some linear combinations, whatever the method."""

    flags: Ints
    noise: Floats  # 1/dof of the variance estimate, beyond that of n equally weighted normal rows
    optimism: Floats  # the share by which in-sample residuals understate the variance
    settled: Mask  # whether the variance is steady enough to stop on
    slack: Floats | float = 0.0  # a bound on an error that no method sees, to add to the half-width


def unremarkable(contrasts: Floats) -> Assessment:
    count = len(contrasts)
    return Assessment(np.zeros(count, np.int64), np.zeros(count), np.zeros(count), np.ones(count, dtype=bool))


def raise_flag(flags: Ints, where: Mask | bool, flag: Flag) -> Ints:
    return np.maximum(flags, np.multiply(where, int(flag)))


class LongRun(NamedTuple):
    total: Floats  # the covariance of the series' sum
    shortfall: Floats  # of each column's
    dof: float


@dataclass(frozen=True)
class Scores:
    """The estimate's error is about `bread` times the sum of a series, to which LASER was applied."""

    state: laser.State
    laser: laser.Laser
    n: int
    bread: Floats
    meat: Floats  # the series' sum of squares and products
    gap: Floats | None = None  # how far the estimate is from the one that the series describes

    @lazy
    def long_run(self) -> LongRun:
        n, estimate = self.n, self.laser.estimate(self.state, self.n)
        total = linalg.repair(self.meat + n * (estimate.long_run - estimate.variance), self.meat, n**-0.5)
        return LongRun(total, estimate.shortfall, max(min(estimate.dof, n - 1), 1))


class Trail(NamedTuple):
    """The estimate's error is about `transform` times the error of a path's mean."""

    path: path.Path
    state: path.State
    n: int
    transform: Floats
    gap: Floats | None = None
    residue: tuple[path.State, Floats] | None = None  # the values that drove the path, and their sums of squares


class Jackknife(NamedTuple):
    """A covariance that takes batches for independent, and LASER of their residuals to correct that."""

    covariance: Floats
    dof: float
    n: int
    laser: laser.Laser
    state: laser.State
    batches: int
    gap: Floats


@dataclass(frozen=True)
class Fit:
    """The parameters are `readout @ point + offset`. All else is in the coordinates of `point`."""

    point: Floats
    readout: Floats
    offset: Floats
    warming_up: bool
    assess: Callable[[Floats], Assessment] = unremarkable
    scores: Scores | None = None
    trail: Trail | None = None
    copies: Callable[[], Floats] | None = None  # each bootstrap copy less `point`
    # Warnings and diagnostics, worked out only when someone will read them.
    remarks: Callable[[], tuple[list[str], dict[str, float | None]]] = field(default=lambda: ([], {}))
    jackknife: Jackknife | None = None
    copies_gap: Floats | None = None  # an error that the copies share with the estimate, and so cannot show
