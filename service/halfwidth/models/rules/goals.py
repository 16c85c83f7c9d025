"""What a rule can wait for: narrow intervals, or converged chains. `decisions` and `best` have the other goals."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.models.covariance.dependence import Series
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.errors import listed
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.summary import Failure, Summary, failures
from halfwidth.models.spec.rule import Member
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.lazy import lazy

_LONGEST_LEAP, LEAP_WHEN_UNKNOWN = 3.4, 1.25  # by which the rows may multiply between two checkpoints
_TOO_FAR_TO_FORECAST = 1e6
_DIGITS_TO_RANK = 6  # equal widths keep their parameters' order, however the processor rounded them
_ROWS_TO_TRUST_ANTITHESIS = 10_000
_AWAITS_A_LEVEL = "The rule waits for a second level of {}. If none will come, name the rule's `parameters`."


class Ask(NamedTuple):
    """One part of a rule, and what the whole rule gives it."""

    rule: Member
    level: float
    error_share: float = 1.0  # for a decision, where others may stop the rule too
    is_alone: bool = True  # nothing else can stop the rule

    @property
    def alpha(self) -> float:
        return (1 - self.level) * self.error_share


class Goal:
    """At one moment. Unless a subclass says otherwise, every watched parameter must reach it."""

    reason: str
    method: str
    summary: Summary  # of the watched parameters
    excess: Floats  # how many times too long each interval is; NaN if unknown
    is_a_decision = False  # which says more than a width, and so is named if both come at once
    needs_all = True  # of the watched parameters

    def __init__(self, fitted: Fitted, ask: Ask) -> None:
        self.fitted, self._ask, self._rule = fitted, ask, ask.rule

    @property
    def shown(self) -> Summary:
        """The intervals in the status."""
        return self.summary

    def is_met(self) -> bool:
        return bool(len(self.excess) and (self.excess <= 1).all() and not self.awaited() and self.are_there().all())

    def growth(self) -> float:
        """By how much the rows may multiply before the next checkpoint.

        They must grow by the square of the excess, so the excess itself is half way on a log scale.
        """
        return min(np.where(np.isnan(self.excess), LEAP_WHEN_UNKNOWN, self.excess).max(initial=1.0), _LONGEST_LEAP)

    def deciding_excess(self) -> float | None:
        """That of the parameter which will decide when the goal is met, if it is worth a forecast."""
        worst = float(self.excess.max()) if len(self.excess) else math.inf
        return worst if worst < _TOO_FAR_TO_FORECAST else None

    def margin(self) -> Floats | float:
        """The factor on the excess that a stop must allow for."""
        return 1.0

    def warnings(self) -> list[str]:
        """On why it has not been met."""
        return [_AWAITS_A_LEVEL.format(listed(list(awaited)))] if (awaited := self.awaited()) else []

    def targets(self) -> dict[str, float]:
        """The half-width that each parameter needs, where that is known."""
        return {}

    def awaited(self) -> dict[str, Check]:
        """The columns whose parameters would be watched, but do not exist yet."""
        parameters, named = self.fitted.parameters, self._rule.watched
        learning = {} if named else dict(parameters.labels.levels)
        if (segments := parameters.labels.of_segments) and not (named and all(map(parameters.has, named))):
            learning[segments.column.name] = segments
        checks = {name: table.LEVELS(encoder.count) for name, encoder in learning.items()}
        return {name: check for name, check in checks.items() if check.fails("holds")}

    def _own_checks(self) -> Iterator[Check]:
        """Of intervals that are short enough."""
        roles, ess = self.fitted.estimator.roles, self.summary.table.ess
        rows = self.summary.rows if self.fitted.cells.wait else self.fitted.used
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

    def __init__(self, fitted: Fitted, ask: Ask) -> None:
        super().__init__(fitted, ask)
        rule, parameters = ask.rule, fitted.parameters
        self.reason, self.method = str(rule.width), fitted.method_of_a_rule(rule.method)
        self.summary = fitted.summary(self.method, ask.level, names := parameters.checked(rule.watched))
        target: Floats | float
        if isinstance(rule.target, dict):  # a plain name stands for every segment, unless one has a target of its own
            stated = {name: each for key, each in rule.target.items() for name in parameters.checked([key])}
            target = np.array([rule.target.get(name, stated[name]) for name in names], float)
        else:
            target = rule.target or np.nan
        with np.errstate(all="ignore"):
            if rule.relative:
                target = target * np.abs(self.summary.table.estimate)
            elif rule.relative_sd:
                target = target * fitted.standard_deviations(self.summary)
            self._target, self.excess = target, self.summary.table.half_width / target

    def targets(self) -> dict[str, float]:
        each = np.full(len(self.excess), self._target).tolist()
        return {name: target for name, target in zip(self.summary.names, each, strict=True) if 0 < target < math.inf}

    def _own_checks(self) -> Iterator[Check]:
        yield from super()._own_checks()
        yield table.CONFIRMATION(self.excess * self.summary.table.to_confirm, where=self.excess <= 1)
        if (share := self.fitted.cells.error_share) < 1:
            dof = self.summary.table.dof
            yield table.LUCKY_WINDOW(
                self.excess * np.sqrt(dof / special.chdtri(dof, 1 - share)), where=self.excess <= 1
            )

    def unsteady(self) -> list[Failure]:
        """Batches that are shorter than the autocorrelation time look steady too. LASER, if there is one, can tell."""
        if self.method != "batch_means" or "laser" not in self.fitted.estimator.methods:
            return super().unsteady()
        return super().unsteady() + self.fitted.summary("laser", self._ask.level, self.summary.names).unsteady

    def margin(self) -> Floats:
        return self.summary.table.to_confirm

    def growth(self) -> float:
        confirmed = np.fmax.reduce(self.excess * self.margin(), initial=1.0) ** 0.5
        return min(max(super().growth(), confirmed), _LONGEST_LEAP)


class Convergence(Goal):
    """Every watched parameter has the rule's `ess` and `rhat`."""

    reason = "ess"

    def __init__(self, fitted: Fitted, ask: Ask, names: Sequence[str] | None) -> None:
        super().__init__(fitted, ask)
        rule, self.method = ask.rule, fitted.method_of_a_rule(ask.rule.method)
        if np.isnan((summary := fitted.summary(self.method, ask.level, names)).table.ess).all():
            summary = fitted.summary("anytime", ask.level, names)  # not every method has an ESS
        self.summary, ess = summary, np.where(summary.reasons, np.nan, summary.table.ess)
        self._checks, self.excess = [], np.where(summary.reasons, np.nan, 0.0)
        with np.errstate(all="ignore"):
            if rule.ess:
                self._checks.append(table.ESS_TARGET(ess, rule.ess))
                self.excess = np.maximum(self.excess, np.sqrt(rule.ess / ess))
            if rule.rhat:  # whose excess over 1 falls as 1 / n
                rhat = summary.convergence[0] if len(fitted.parameters.labels.chains) > 1 else np.full(len(ess), np.nan)
                self._checks.append(table.RHAT(rhat, rule.rhat))
                self.excess = np.maximum(self.excess, np.sqrt(np.maximum(rhat - 1, 0.0) / (rule.rhat - 1)))

    def _own_checks(self) -> Iterator[Check]:
        yield from super()._own_checks()
        yield from self._checks
