"""What a rule can wait for: narrow intervals, or one that leaves a value out. `best` has a third goal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import special

from halfwidth.models.covariance.dependence import Series
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.segments.parameters import SegmentParameters
from halfwidth.models.results.summary import Failure, Summary, failures
from halfwidth.models.spec.common import Rule
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.lazy import lazy

_LONGEST_LEAP, LEAP_WHEN_UNKNOWN = 3.4, 1.25  # by which the rows may multiply between two checkpoints
_TOO_FAR_TO_FORECAST = 1e6
_LIKELY_REAL = 1.6  # an excess. Beyond it, an estimate's distance from the value may be all noise
_DIGITS_TO_RANK = 6  # equal widths keep their parameters' order, however the processor rounded them
_ROWS_TO_TRUST_ANTITHESIS = 10_000


class Goal(ABC):
    """At one moment."""

    reason: str
    method: str
    summary: Summary  # of the watched parameters
    excess: Floats  # how many times too long each interval is; NaN if unknown

    def __init__(self, fitted: Fitted, rule: Rule) -> None:
        self._fitted, self._rule = fitted, rule

    @property
    def shown(self) -> Summary:
        """The intervals in the status."""
        return self.summary

    @abstractmethod
    def is_met(self) -> bool: ...

    @abstractmethod
    def growth(self) -> float:
        """By how much the rows may multiply before the next checkpoint."""

    @abstractmethod
    def deciding_excess(self) -> float | None:
        """That of the parameter which will decide when the goal is met, if it is worth a forecast."""

    def targets(self) -> dict[str, float]:
        """The half-width that each parameter needs, where that is known."""
        return {}

    def awaited(self) -> dict[str, Check]:
        """The columns whose parameters would be watched, but do not exist yet."""
        return {}

    def _own_checks(self) -> Iterator[Check]:
        """Of intervals that are short enough."""
        roles, ess = self._fitted.estimator.roles, self.summary.table.ess
        rows = self.summary.rows if roles.by else self._fitted.used
        if roles.dependence is Series and np.any(is_short := rows < _ROWS_TO_TRUST_ANTITHESIS):
            yield table.ANTITHETIC(
                self.excess * np.sqrt(ess / rows), where=(self.excess <= 1) & ~np.isnan(ess) & is_short
            )

    def unsteady(self) -> list[Failure]:
        """A slow component that is only suspected holds nothing back once the target is met even with it."""
        with np.errstate(all="ignore"):
            own = list(failures(self._own_checks(), "holds", range(len(self.excess))))
            is_met_anyway = self.excess * self.summary.table.to_confirm <= 1
        return [
            failure
            for failure in self.summary.unsteady + own
            if not (failure.check.diagnostic is table.SLOW_COMPONENT and is_met_anyway[failure.row])
        ]

    def _rows_of(self, found: list[Failure]) -> Mask:
        rows = np.zeros(len(self.excess), dtype=bool)
        for failure in found:
            rows[failure.row] = True
        return rows

    @lazy
    def is_doubted(self) -> Mask:
        return self._rows_of(self.summary.violations("holds"))

    def are_there(self) -> Mask:
        """The tests for drift and the like are costly, so they come last."""
        there = self.excess <= 1
        there = there & ~self._rows_of(self.unsteady()) if there.any() else there
        return there & ~self.is_doubted if there.any() else there

    def blocking(self) -> list[str]:
        """Those with no interval come first, then those under a warning, and then the farthest."""
        distance = np.log1p(self.excess).round(_DIGITS_TO_RANK)
        order = np.lexsort((-distance, ~self.is_doubted, ~np.isnan(self.excess)))
        return [self.summary.names[at] for at in order[~self.are_there()[order]].tolist()]

    def is_only_unsteady(self) -> bool:
        excess = self.deciding_excess()
        return excess is not None and excess <= 1 and not (self.is_doubted.any() or self.awaited() or self.is_met())


class Width(Goal):
    """Every watched half-width is within its target."""

    def __init__(self, fitted: Fitted, rule: Rule) -> None:
        super().__init__(fitted, rule)
        self.reason, self.method = rule.criterion, fitted.estimator.check_method(rule.method)
        self.summary = fitted.summary(self.method, rule.level, fitted.parameters.checked(rule.parameters))
        target: Floats | float = rule.half_width or np.nan
        with np.errstate(all="ignore"):
            if rule.relative:
                target = rule.relative * np.abs(self.summary.table.estimate)
            elif rule.relative_sd:
                target = rule.relative_sd * fitted.standard_deviations(self.summary)
            self._target, self.excess = target, self.summary.table.half_width / target

    def targets(self) -> dict[str, float]:
        each = np.full(len(self.excess), self._target).tolist()
        return {name: target for name, target in zip(self.summary.names, each, strict=True) if 0 < target < math.inf}

    def is_met(self) -> bool:
        return bool(len(self.excess) and (self.excess <= 1).all() and not self.awaited() and self.are_there().all())

    def awaited(self) -> dict[str, Check]:
        parameters, named = self._fitted.parameters, self._rule.parameters
        learning = {} if named else dict(parameters.labels.levels)
        if (segments := parameters.labels.of_segments) and not (named and all(map(parameters.has, named))):
            learning[segments.column.name] = segments
        checks = {name: table.LEVELS(encoder.count) for name, encoder in learning.items()}
        return {name: check for name, check in checks.items() if check.fails("holds")}

    def _own_checks(self) -> Iterator[Check]:
        yield from super()._own_checks()
        yield table.CONFIRMATION(self.excess * self.summary.table.to_confirm, where=self.excess <= 1)
        if (share := self._fitted.cells.error_share) < 1:
            dof = self.summary.table.dof
            yield table.LUCKY_WINDOW(
                self.excess * np.sqrt(dof / special.chdtri(dof, 1 - share)), where=self.excess <= 1
            )

    def unsteady(self) -> list[Failure]:
        """Batches that are shorter than the autocorrelation time look steady too. LASER, if there is one, can tell."""
        if self.method != "batch_means" or "laser" not in self._fitted.estimator.methods:
            return super().unsteady()
        return super().unsteady() + self._fitted.summary("laser", self._rule.level, self.summary.names).unsteady

    def growth(self) -> float:
        """The rows must grow by the square of the excess, so the excess itself is half way on a log scale."""
        excess = np.where(np.isnan(self.excess), LEAP_WHEN_UNKNOWN, self.excess).max(initial=1.0)
        return min(
            max(excess, np.fmax.reduce(self.excess * self.summary.table.to_confirm, initial=1.0) ** 0.5), _LONGEST_LEAP
        )

    def deciding_excess(self) -> float | None:
        worst = float(self.excess.max()) if len(self.excess) else math.inf
        return worst if worst < _TOO_FAR_TO_FORECAST else None


class Decision(Goal):
    """Some watched `anytime` interval leaves the value out. They share the error rate, as Bonferroni has it."""

    reason, method = "excludes", "anytime"

    def __init__(self, fitted: Fitted, rule: Rule) -> None:
        super().__init__(fitted, rule)
        names = fitted.parameters.checked(rule.parameters)
        if rule.parameters is None and isinstance(fitted.parameters, SegmentParameters):
            names = fitted.parameters.comparisons()
        elif rule.parameters is None and len(fitted.estimator.names) > 1:  # a baseline is seldom 0, and no finding
            names = [name for name in names if name != "Intercept"]
        self.summary = fitted.summary(self.method, 1 - (1 - rule.level) / max(len(names), 1), names)
        with np.errstate(all="ignore"):
            found = self.summary.table
            distance = found.estimate - (rule.excludes or 0.0)
            reach = np.where(distance > 0, found.estimate - found.lower, found.upper - found.estimate)
            self.excess = np.nextafter(reach / np.abs(distance), np.inf)  # an interval that ends at the value has it

    def is_met(self) -> bool:
        return bool(self.are_there().any())

    def _nearest(self) -> float:
        return float(np.fmin.reduce(self.excess, initial=math.inf))

    def growth(self) -> float:
        """The estimate may be about to move away from the value, so the leaps are short."""
        return min(math.sqrt(self._nearest()), LEAP_WHEN_UNKNOWN)

    def deciding_excess(self) -> float | None:
        return nearest if (nearest := self._nearest()) < _LIKELY_REAL else None
