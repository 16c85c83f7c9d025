"""Goals that say where a parameter lies. They use `anytime` intervals, since any other errs sooner or later."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from halfwidth.models.covariance.dependence import Series
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.errors import listed
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.segments.parameters import SegmentParameters
from halfwidth.models.rules.goals import LEAP_WHEN_UNKNOWN, Ask, Goal
from halfwidth.models.spec.rule import DECISIONS
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.lazy import lazy

_LIKELY_REAL = 1.6  # an excess. Beyond it, an estimate's distance from the value may be all noise
_LOWEST_LEVEL = 0.01
_LEANING = 0.01  # of a half-width: how far an interval's middle must be from its estimate
_HEAVY = 2.5  # half the rows' excess kurtosis, which is 3 for the exponential distribution
_TRUSTED_ESS = 400
_LONGEST_WAIT, _ROWS_WORTH_A_LOOK = 0.03, 300  # for a change, which may come at any time. The first is a share of rows
_CHANGES = (table.DRIFT, table.START, table.STUCK)
_MAY_NEVER_STOP = (
    "No watched parameter is clearly apart from {}. If none differs, this rule never stops: give it a half-width "
    "target or max_n as well."
)
_OPPOSITE = "The opposite has been shown: {} is not {}. This rule does not stop on that."


class Sequential(Goal, ABC):
    method, is_a_decision = "anytime", True

    def _watch(self, alpha: float) -> None:
        """With intervals that each have this error rate."""
        self.summary = self.fitted.summary(self.method, max(1 - alpha, _LOWEST_LEVEL), self._names)

    @lazy
    def _names(self) -> list[str]:
        parameters, named = self.fitted.parameters, self._rule.watched
        if named is None and isinstance(parameters, SegmentParameters):
            return parameters.comparisons()
        if named is None and len(self.fitted.estimator.names) > 1:  # a baseline is seldom 0, and no finding
            return [name for name in parameters.names if name != "Intercept"]
        return parameters.checked(named)

    def _excess_above(self, value: float) -> Floats:
        found = self.summary.table
        return _excess(found.estimate - found.lower, found.estimate - value)

    def _excess_below(self, value: float) -> Floats:
        found = self.summary.table
        return _excess(found.upper - found.estimate, value - found.estimate)

    @abstractmethod
    def _deciding(self) -> float: ...

    def _own_checks(self) -> Iterator[Check]:
        """The margin is none for independent rows, and for dependent ones it goes as their effective size grows."""
        yield from super()._own_checks()
        if issubclass(self.fitted.estimator.roles.dependence, Series):
            ess = self.summary.table.ess
            margin = np.minimum(_TRUSTED_ESS / ess, (self.summary.rows / ess) ** 2)
            yield table.CALM_STRETCH(self.excess * margin, where=(self.excess <= 1) & (margin > 1))

    def growth(self) -> float:
        """The estimate may be about to move away from the value, so the leaps are short."""
        alert = 1 + max(_LONGEST_WAIT, _ROWS_WORTH_A_LOOK / max(self.fitted.rows_in_use, 1))
        return min(math.sqrt(self._deciding()), LEAP_WHEN_UNKNOWN, alert)

    def deciding_excess(self) -> float | None:
        return excess if (excess := self._deciding()) < _LIKELY_REAL else None

    def sees_a_change(self) -> bool:
        return any(failure.check.diagnostic in _CHANGES for failure in self.summary.violations("holds"))

    def _opposite(self, is_shown: Mask, what: str, remedy: str) -> list[str]:
        rows = np.flatnonzero(is_shown & ~self.is_doubted).tolist()
        advice = f" To make it, add {remedy}." * self._ask.is_alone
        return [_OPPOSITE.format(listed([self.summary.names[row] for row in rows]), what) + advice] if rows else []


def _excess(reach: Floats, distance: Floats) -> Floats:
    """An interval that ends at the value has not passed it. On the wrong side, no width would do."""
    with np.errstate(all="ignore"):
        return np.nextafter(reach / np.where(distance > 0, distance, 0.0), np.inf)


class Decision(Sequential):
    """Some watched interval lies `above` a value, `below` one, or on either side of the one that it `excludes`.

    The parameters and the sides share the error rate, as Bonferroni has it. A side is one end of an interval, and so
    one side alone gets an interval at twice the error rate. Not so for skewed rows, whose misses are all on one side.
    """

    needs_all = False

    def __init__(self, fitted: Fitted, ask: Ask) -> None:
        super().__init__(fitted, ask)
        rule = ask.rule
        sides = [("excludes", self._excess_above, rule.excludes), ("excludes", self._excess_below, rule.excludes)]
        sides += [("above", self._excess_above, rule.above), ("below", self._excess_below, rule.below)]
        stated = [(reason, excess, value) for reason, excess, value in sides if value is not None]
        self._watch(2 * ask.alpha / len(stated) / max(len(self._names), 1))
        if len(stated) == 1 and self._may_be_skewed():
            self._watch(ask.alpha / max(len(self._names), 1))
        self._reasons = [reason for reason, *_ in stated]
        self._by_side = np.array([excess(value) for _, excess, value in stated])
        self.excess = np.fmin.reduce(self._by_side)

    def _may_be_skewed(self) -> bool:
        """The samples that miss are those that lack their large values. Their interval may not lean, but has a tail."""
        found = self.summary.table
        leans = np.abs((found.upper + found.lower) / 2 - found.estimate) > _LEANING * found.half_width
        terms = (term for result, _ in self.summary.parts if result.covariance for term in result.terms or [result])
        return bool(leans.any()) or any(np.any(term.assessment.inverse_dof * term.fit.n > _HEAVY) for term in terms)

    @lazy
    def reason(self) -> str:
        deciding = self._by_side[:, self.are_there()] <= 1
        return self._reasons[int(deciding.any(axis=1).argmax())]

    def is_met(self) -> bool:
        return bool(self.are_there().any())

    def awaited(self) -> dict[str, Check]:
        return {}

    def _deciding(self) -> float:
        return float(np.fmin.reduce(self.excess, initial=math.inf))

    def warnings(self) -> list[str]:
        rule, found = self._rule, self.summary.table
        values = {name: getattr(rule, name) for name in rule.given(*DECISIONS)}
        refuted = {"above": lambda value: found.upper < value, "below": lambda value: found.lower > value}
        if rule.excludes is None:
            is_shown = np.logical_and.reduce([refuted[name](value) for name, value in values.items()])
            what = " or ".join(f"{name} {value:g}" for name, value in values.items())
            other = "`within`" if len(values) > 1 else "`below`" if "above" in values else "`above`"
            if opposite := self._opposite(is_shown, what, other):
                return opposite
        is_long = self.fitted.size - self.fitted.burnt >= self.fitted.estimator.spec.horizon
        is_known = not (np.isnan(self.excess).all() or self.is_doubted.any())
        if self._ask.is_alone and is_long and is_known and self.deciding_excess() is None:
            return [_MAY_NEVER_STOP.format(" or ".join(dict.fromkeys(f"{value:g}" for value in values.values())))]
        return []


class Equivalence(Sequential):
    """Every watched interval lies `within` two values. All must, so none needs a smaller error rate than the rule's."""

    reason = "within"

    def __init__(self, fitted: Fitted, ask: Ask) -> None:
        super().__init__(fitted, ask)
        assert ask.rule.within is not None
        self._low, self._high = ask.rule.within
        self._watch(ask.alpha)
        self.excess = np.maximum(self._excess_above(self._low), self._excess_below(self._high))

    @lazy
    def _names(self) -> list[str]:
        return self.fitted.parameters.checked(self._rule.watched)

    def _deciding(self) -> float:
        return float(np.nan_to_num(self.excess, nan=math.inf, posinf=math.inf).max()) if len(self.excess) else math.inf

    def warnings(self) -> list[str]:
        found = self.summary.table
        is_outside = (found.upper < self._low) | (found.lower > self._high)
        remedy = f"`below` {self._low:g} and `above` {self._high:g}"
        return super().warnings() + self._opposite(is_outside, f"within {self._low:g} to {self._high:g}", remedy)
