"""What an estimator hands to the methods: an estimate, and the evidence of its error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from halfwidth.stats import laser, path
from halfwidth.stats.arrays import Floats, Ints, Mask


class Flag(IntEnum):
    """Why there is no interval. Where several apply, the highest is reported."""

    OK = 0
    DEPENDENT = 1
    FEW_ROWS = 2
    FEW_EVENTS = 3
    NO_VARIATION = 4
    WARMING_UP = 5
    # From here on the estimate means nothing either.
    SEPARATED = 6
    NOT_IDENTIFIED = 7
    UNKNOWN = 8


EXPLANATIONS = {
    Flag.DEPENDENT: "the rows are so dependent, or drift so much, that they are worth only a few independent ones",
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


def unremarkable(contrasts: Floats) -> Assessment:
    count = len(contrasts)
    return Assessment(np.zeros(count, np.int64), np.zeros(count), np.zeros(count), np.ones(count, dtype=bool))


def raise_flag(flags: Ints, where: Mask | bool, flag: Flag) -> Ints:
    return np.maximum(flags, np.multiply(where, int(flag)))


class Scores(NamedTuple):
    """The estimate's error is about `bread` times the sum of a series, to which LASER was applied."""

    laser: laser.Laser
    state: laser.State
    n: int
    bread: Floats
    meat: Floats  # the series' sum of squares and products
    gap: Floats | None = None  # how far the estimate is from the one that the series describes


class Trail(NamedTuple):
    """The estimate's error is about `transform` times the error of a path's mean."""

    path: path.Path
    state: path.State
    n: int
    transform: Floats
    gap: Floats | None = None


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
