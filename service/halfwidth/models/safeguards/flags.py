"""Why there is no interval."""

from enum import IntEnum

import numpy as np

from halfwidth.stats.arrays import Ints, Mask


class Flag(IntEnum):
    """Where several apply, the highest is reported. The numbers are stored in a model's history."""

    OK = 0
    DEPENDENT = 10
    FEW_BURSTS = 12
    FEW_CHAINS = 14
    FEW_UNITS = 15
    TURNS_BACK = 16
    NEAR_AN_EDGE = 17
    NO_ROOT_YET = 20
    BIASED = 25
    ORDERED = 27
    FEW_ROWS = 30
    FEW_EVENTS = 40
    NO_VARIATION = 50
    WARMING_UP = 60
    SEPARATED = 100
    UNSUPPORTED = 110
    NOT_IDENTIFIED = 120
    PRECISION_LOST = 122
    NO_WEIGHT = 125
    UNDEFINED = 127
    UNKNOWN = 130


EXPLANATIONS = {
    Flag.DEPENDENT: "the rows are so dependent, or drift so much, that they are worth only a few independent ones",
    Flag.FEW_BURSTS: "the rows that decide it came in too few separate bursts",
    Flag.BIASED: "the cost is so far from quadratic where the points lie that an interval would miss",
    Flag.ORDERED: "ties, or the order of the rows, have misled the fit. Shuffle the rows, or use `window`",
    Flag.FEW_CHAINS: "the chains disagree, and it rests on one of them",
    Flag.FEW_UNITS: "too few units (clusters) bear on it",
    Flag.TURNS_BACK: "the function turns back, or overflows, within its parameters' intervals",
    Flag.NEAR_AN_EDGE: "a denominator, or the argument of a function such as log, may be 0",
    Flag.UNDEFINED: "the function has no value at the estimates, as when it divides by 0 or overflows",
    Flag.NO_ROOT_YET: "the values do not average to 0, so the point has not reached a root",
    Flag.UNSUPPORTED: "the gradients near the iterate do not yet show where the cost is lowest",
    Flag.FEW_ROWS: "too few rows bear on it",
    Flag.FEW_EVENTS: "too few events bear on it",
    Flag.NO_VARIATION: "the values, or the residuals, have hardly varied yet",
    Flag.SEPARATED: "the outcomes are perfectly separated, or there is no event yet, so no finite value fits best",
    Flag.NOT_IDENTIFIED: "not identified; its column is constant, collinear with others or was never seen",
    Flag.PRECISION_LOST: "precision was lost, because some rows are millions of times larger than the rest",
    Flag.NO_WEIGHT: "every row so far has the weight 0",
}


def raise_flag(flags: Ints, where: Mask | bool, flag: Flag) -> Ints:
    return flags if where is False or not np.count_nonzero(where) else np.maximum(flags, np.multiply(where, flag.value))


def has_estimate(flags: Ints) -> Mask:
    """From separation on, the estimate means nothing either."""
    return flags < Flag.SEPARATED.value


def has_noise(flags: Ints) -> Mask:
    """Otherwise R-hat, or a test for drift, would judge only rounding."""
    return flags < Flag.NO_VARIATION.value


def has_effective_size(flags: Ints) -> Mask:
    """It is shown with an interval, and where it is the reason for having none."""
    return flags <= Flag.FEW_BURSTS.value
