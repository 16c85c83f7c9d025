"""The two things that a rule can wait for: narrow intervals, or one that leaves a value out."""

import math
from abc import ABC, abstractmethod

import numpy as np

from halfwidth.models.estimates import Estimates
from halfwidth.models.reading import Reading, check_method
from halfwidth.models.safeguards import stops
from halfwidth.models.spec import Rule
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.lazy import lazy

_LONGEST_LEAP, _LEAP_WHEN_UNKNOWN = 3.4, 1.25  # by which the rows may multiply between two looks
_TOO_FAR_TO_FORECAST = 1e6
_LIKELY_REAL = 1.6  # an excess. Beyond it, an estimate's distance from the value may be all noise
_DIGITS_TO_RANK = 6  # equal widths keep their parameters' order, however the processor rounded them


class Goal(ABC):
    """At one reading."""

    reason: str
    names: list[str]
    estimates: Estimates
    excess: Floats  # how many times too long each interval is; NaN if unknown

    def __init__(self, reading: Reading, rule: Rule) -> None:
        self._reading, self._rule = reading, rule

    @abstractmethod
    def is_met(self) -> bool: ...

    @abstractmethod
    def growth(self) -> float:
        """By how much the rows may multiply before the next look."""

    @abstractmethod
    def deciding_excess(self) -> float | None:
        """That of the parameter which will decide when the goal is met, if it is worth a forecast."""

    def targets(self) -> dict[str, float]:
        """The half-width that each parameter needs, where that is known."""
        return {}

    def awaited(self) -> list[str]:
        """The columns whose parameters would be watched, but do not exist yet."""
        return []

    @lazy
    def is_doubted(self) -> Mask:
        return np.logical_or.reduce(
            [np.zeros(len(self.names), dtype=bool), *(caution.where for caution in self.estimates.cautions())]
        )

    def _is_steady(self) -> Mask:
        steady, reading = self.estimates.settled(), self._reading
        if reading.estimator.declared:
            return steady
        return steady & ~stops.rests_on_antithesis(self.excess, self.estimates.ess, reading.used)

    def _are_there(self) -> Mask:
        """The tests for drift and the like are costly, so they come last."""
        there = self.excess <= 1
        with np.errstate(all="ignore"):
            there = there & self._is_steady() if there.any() else there
        return there & ~self.is_doubted if there.any() else there

    def blocking(self) -> list[str]:
        """Those with no interval come first, then those under a warning, and then the farthest."""
        distance = np.log1p(self.excess).round(_DIGITS_TO_RANK)
        order = np.lexsort((-distance, ~self.is_doubted, ~np.isnan(self.excess)))
        return [self.names[at] for at in order[~self._are_there()[order]].tolist()]

    def is_only_unsteady(self) -> bool:
        excess = self.deciding_excess()
        return excess is not None and excess <= 1 and not (self.is_doubted.any() or self.awaited() or self.is_met())


class Width(Goal):
    """Every watched half-width is within its target."""

    def __init__(self, reading: Reading, rule: Rule) -> None:
        super().__init__(reading, rule)
        self.reason, self.names = rule.criterion, reading.catalogue.checked(rule.parameters)
        self._method = check_method(reading.estimator, rule.method)
        self.estimates = reading.marginals(self._method, rule.level, self.names)
        target: Floats | float = rule.half_width or np.nan
        with np.errstate(all="ignore"):
            if rule.relative:
                target = rule.relative * np.abs(self.estimates.values)
            elif rule.relative_sd:
                target = rule.relative_sd * reading.standard_deviations(self.names, self.estimates)
            self._target, self.excess = target, self.estimates.half_widths / target

    def targets(self) -> dict[str, float]:
        each = np.broadcast_to(self._target, len(self.names)).tolist()
        return {name: target for name, target in zip(self.names, each, strict=True) if 0 < target < math.inf}

    def is_met(self) -> bool:
        return bool(self.names and (self.excess <= 1).all() and not self.awaited() and self._are_there().all())

    def awaited(self) -> list[str]:
        return [] if self._rule.parameters else self._reading.catalogue.lone_levels()

    def _is_steady(self) -> Mask:
        reading, steady = self._reading, super()._is_steady()
        if reading.fit and reading.fit.share_of_errors < 1:
            steady = steady & ~stops.window_may_be_lucky(self.excess, self.estimates.dof, reading.fit.share_of_errors)
        if "laser" in reading.estimator.methods and stops.needs_laser_to_agree(self._method):
            steady = steady & reading.marginals("laser", self._rule.level, self.names).settled()
        return steady

    def growth(self) -> float:
        """The rows must grow by the square of the excess, so the excess itself is half way on a log scale."""
        return min(np.where(np.isnan(self.excess), _LEAP_WHEN_UNKNOWN, self.excess).max(initial=1.0), _LONGEST_LEAP)

    def deciding_excess(self) -> float | None:
        worst = float(self.excess.max()) if self.names else math.inf
        return worst if worst < _TOO_FAR_TO_FORECAST else None


class Decision(Goal):
    """Some watched `anytime` interval leaves the value out. They share the error rate, as Bonferroni has it."""

    reason = "excludes"

    def __init__(self, reading: Reading, rule: Rule) -> None:
        super().__init__(reading, rule)
        self.names = reading.catalogue.checked(rule.parameters)
        if rule.parameters is None and len(reading.estimator.names) > 1:  # a baseline is seldom 0, and no finding
            self.names = [name for name in self.names if name != "Intercept"]
        level = 1 - (1 - rule.level) / max(len(self.names), 1)
        found = self.estimates = reading.marginals("anytime", level, self.names)
        with np.errstate(all="ignore"):
            distance = found.values - (rule.excludes or 0.0)
            reach = np.where(distance > 0, found.values - found.lower, found.upper - found.values)
            self.excess = np.nextafter(reach / np.abs(distance), np.inf)  # an interval that ends at the value has it

    def is_met(self) -> bool:
        return bool(self._are_there().any())

    def _nearest(self) -> float:
        return float(np.fmin.reduce(self.excess, initial=math.inf))

    def growth(self) -> float:
        """The estimate may be about to move away from the value, so the leaps are short."""
        return min(math.sqrt(self._nearest()), _LEAP_WHEN_UNKNOWN)

    def deciding_excess(self) -> float | None:
        return nearest if (nearest := self._nearest()) < _LIKELY_REAL else None


def goals(reading: Reading, rule: Rule) -> list[Goal]:
    """The first is the one whose intervals a status shows."""
    found: list[Goal] = [] if rule.criterion == Decision.reason else [Width(reading, rule)]
    return found if rule.excludes is None else [*found, Decision(reading, rule)]
