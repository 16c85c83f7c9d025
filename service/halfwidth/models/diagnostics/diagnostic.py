"""A diagnostic is a named number with thresholds. A check is one measurement of it."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask

Measure = Floats | float  # an entry for each combination of parameters that was asked about, or one for all
Value = Measure | Ints | Mask
Effect = Literal["withholds", "holds", "warns"]
_RELATIONS: dict[str, Any] = {
    "at least": operator.ge,
    "above": operator.gt,
    "at most": operator.le,
    "below": operator.lt,
}


class Reason(IntEnum):
    """Why there is no interval. Where several apply, the highest is reported. A model's history stores the numbers."""

    explanation: str

    def __new__(cls, number: int, explanation: str = "") -> Self:
        reason = int.__new__(cls, number)
        reason._value_, reason.explanation = number, explanation
        return reason

    NONE = 0
    DEPENDENT = 10, "the rows are so dependent, or drift so much, that they are worth only a few independent ones"
    FEW_BURSTS = 12, "the rows that decide it came in too few separate bursts"
    BIASED = 25, "the cost is so far from quadratic where the points lie that an interval would miss"
    ORDERED = 27, "ties, or the order of the rows, have misled the fit. Shuffle the rows, or use `window`"
    FEW_CHAINS = 14, "the chains disagree, and it rests on one of them"
    FEW_UNITS = 15, "too few units (clusters) bear on it"
    TURNS_BACK = 16, "the function turns back, or overflows, within its parameters' intervals"
    NEAR_AN_EDGE = 17, "a denominator, or the argument of a function such as log, may be 0"
    UNDEFINED = 127, "the function has no value at the estimates, as when it divides by 0 or overflows"
    NO_ROOT_YET = (
        20,
        "the values do not average to 0, so the point has not reached a root. If it is slow, the step is too small",
    )
    SMALL_STEP = (
        19,
        "the path has hardly forgotten where it was. The step is too small for so few steps: take more, or larger ones",
    )
    SLOW_DIRECTION = (
        18,
        "the step is too small along some direction, in which the path hardly moves. Scale or decorrelate the features",
    )
    LARGE_STEP = 21, "the step is too large: the path wanders so far that the function is not straight across it"
    DOWNHILL = (
        22,
        "the cost does not curve upwards. Send each gradient, and not its negative, with the point before its step",
    )
    NO_VALUES = (
        55,
        "`newton` needs a path that moves, with a gradient at each of its later points. Try `random_scaling`",
    )
    UNSUPPORTED = 110, "the gradients near the iterate do not yet show where the cost is lowest"
    FEW_ROWS = 30, "too few rows bear on it"
    HEAVY_TAIL = 35, "the tail is so heavy that its mean may not exist. Ask for `quantiles`, such as the median"
    FEW_EVENTS = 40, "too few events bear on it"
    NO_VARIATION = 50, "the values, or the residuals, have hardly varied yet"
    NO_EVENT = 52, "the values have hardly varied yet. If they mark events, send true and false to get a bound"
    SHORT_CHAINS = 44, "the chains are too short to show whether they have settled"
    UNSETTLED = (
        45,
        "the series has not settled, even after the warm-up that was left out. No rule will stop until it does",
    )
    SEPARATED = 100, "the outcomes are perfectly separated, or there is no event yet, so no finite value fits best"
    NOT_IDENTIFIED = 120, "not identified; its column is constant, collinear with others or was never seen"
    PRECISION_LOST = 122, "precision was lost, because some rows are millions of times larger than the rest"
    NO_WEIGHT = 125, "every row so far has the weight 0"
    # The model's status explains these.
    WARMING_UP = 60
    NO_FIT = 130


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """Each effect has the threshold that the value must pass to avoid it, or None."""

    name: str
    measures: str
    _: KW_ONLY
    passes: Literal["at least", "above", "at most", "below"] = "at least"
    withholds: float | None = None
    reason: Reason = Reason.NONE
    holds: float | None = None
    warns: float | None = None
    # With a field for each of a check's details, and `names`. A part in brackets is left out after a stop.
    warning: str = ""
    grows: bool = False  # in proportion to the rows, so that it can be forecast
    advice: str = "Send more rows."
    source: str = "The trust benchmark"

    def __call__(
        self, value: Value, threshold: Measure | None = None, *, where: Mask | bool = True, **details: Any
    ) -> "Check":
        return Check(self, value, threshold, where, details)


class Check(NamedTuple):
    diagnostic: Diagnostic
    value: Value  # NaN if it could not be measured, which passes no threshold
    own_threshold: Measure | None = None  # in place of the gravest effect's, where that depends on the model
    where: Mask | bool = True  # the combinations to which it applies
    details: Mapping[str, Any] = MappingProxyType({})

    def entry(self, at: int, count: int) -> "Check":
        """For one of `count` combinations."""
        value, own, where = (np.resize(np.array(part), count)[at] for part in self[1:4])
        return self._replace(value=value, own_threshold=own, where=where)

    def threshold(self, effect: Effect) -> Measure | None:
        usual, own = getattr(self.diagnostic, effect), self.own_threshold
        is_usual = own is None or usual is None or (effect != "withholds" and self.diagnostic.withholds is not None)
        return usual if is_usual else own

    def fails(self, effect: Effect) -> Mask | bool:
        """Just False if it fails nowhere, as most checks do."""
        if getattr(self.diagnostic, effect) is None:
            return False
        passed = _RELATIONS[self.diagnostic.passes](self.value, self.threshold(effect))
        if passed is True or (passed is not False and all(passed.tobytes())):  # faster than NumPy's `all`
            return False
        failed = np.logical_not(passed) & self.where
        return failed if failed.any() else False


def warnings_of(checks: Iterable[Check]) -> list[str]:
    """For checks that are about a whole model."""
    return [check.diagnostic.warning.format(**check.details) for check in checks if check.fails("warns")]
