"""The best of several segments, by Kim and Nelson's elimination with the variances renewed (KN++).

For k segments and the tolerance delta, they drop a segment once another leads it by more than

    h^2 V / (2 delta) - delta / 2        where h^2 = -2 log(2 alpha / (k - 1))

and V is the variance of that lead. Here h sqrt(V) is how far the lead's own interval reaches at h standard errors, so
it has Student's t, skewness and every other correction. Each contender is compared with the leader alone.

That boundary is slow for a lead that is many times the tolerance. So a confidence sequence may drop a segment too.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from halfwidth.models.covariance.dependence import Series
from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.encoding.columns import OTHER
from halfwidth.models.results import derived
from halfwidth.models.results.result import Result
from halfwidth.models.results.segments.comparison import AS_GOOD_AS_INDEPENDENT
from halfwidth.models.results.segments.fitted import FittedSegments
from halfwidth.models.results.summary import Failure, Summary
from halfwidth.models.rules.goals import LEAP_WHEN_UNKNOWN, Ask, Goal
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance.critical_values import NORMAL, Anytime

_FOR_THE_SEQUENCE = 0.1  # its share of the error rate
_HORIZON = 100  # rows of two segments, where the sequence is tightest
_LARGEST_ALPHA = 0.25  # of one comparison. At a half, the boundary would vanish


class Best(Goal):
    """`summary` has each rival's difference from the leader."""

    reason, is_a_decision = "best", True

    def __init__(self, fitted: FittedSegments, ask: Ask, eliminated: Sequence[str]) -> None:
        super().__init__(fitted, ask)
        rule = ask.rule
        self.method, self._segments = fitted.estimator.check_method(rule.method), fitted
        labels = dict.fromkeys([*(rule.segments or ()), *fitted.parameters.labels.segments])
        self.field = [label for label in labels if label != OTHER]
        self.contenders = [label for label in self.field if label not in eliminated]
        self._sign = 1.0 if rule.goal == "max" else -1.0
        self.leader = self._leader()
        self._rivals = [label for label in self.contenders if label != self.leader]

        alpha = min(ask.alpha * fitted.cells.error_share / max(len(self.field) - 1, 1), _LARGEST_ALPHA)
        h_squared = -2 * math.log(2 * alpha * (1 - _FOR_THE_SEQUENCE))
        context = fitted.context(self.method, float(special.chdtr(1, h_squared)))
        results = (self._difference(rival, context) for rival in self._rivals)
        names = [self._name(rival) + (f" - {self._name(self.leader)}" if self.leader else "") for rival in self._rivals]
        self.summary = Summary(names, context.level, [(each, [row]) for row, each in enumerate(results)], fitted.checks)

        found, tolerance = self.summary.table, float(rule.tolerance or 0)
        sequences = (Anytime(NORMAL, max(int(n), 1), _HORIZON) for n in self.summary.rows)
        boundaries = np.array([each.boundary(2 * alpha * _FOR_THE_SEQUENCE, 1) for each in sequences])
        with np.errstate(all="ignore"):
            lead = np.abs(found.estimate)
            reach = np.where(found.estimate > 0, found.estimate - found.lower, found.upper - found.estimate)
            # The longest reach at which each procedure would eliminate.
            allowed = np.sqrt(tolerance * (2 * lead + tolerance)), lead * np.sqrt(h_squared / boundaries)
            self.excess = reach / np.maximum(*allowed)

    def _name(self, label: str) -> str:
        return self._segments.parameters.name_of(str(self._rule.best), label)

    @lazy
    def shown(self) -> Summary:
        return self._segments.summary(self.method, self._ask.level, list(map(self._name, self.field)))

    def _leader(self) -> str | None:
        """Among those that have had their first stage."""
        ready = (label for label in self.contenders if not self._first_stage(label).fails("withholds"))
        scores = {label: self._sign * self._segments.functions.estimate(str(self._rule.best), label) for label in ready}
        return max((label for label in scores if not math.isnan(scores[label])), key=scores.__getitem__, default=None)

    def _first_stage(self, label: str) -> Check:
        return table.FIRST_STAGE(self._size(label))

    def _difference(self, rival: str, context: Context) -> Result:
        if (check := self._first_stage(rival)).fails("withholds") or self.leader is None:
            return derived.unknown(check if check.fails("withholds") else table.DEFINED(False), context)
        return self._segments.functions.difference(str(self._rule.best), rival, self.leader, context)

    def _size(self, label: str) -> int:
        return self._segments.sizes.get(label, 0)

    @lazy
    def _looks_independent(self) -> list[bool]:
        """Replications need no more than the first stage. A dependent series must pass more than for any other stop."""
        if not issubclass(self.fitted.estimator.roles.dependence, Series):
            return [True] * len(self._rivals)
        terms = (result.terms for result, _ in self.summary.parts)
        worth = (min((term.ess[0] / term.fit.n for term in each), default=0.0) for each in terms)
        return [bool(each >= AS_GOOD_AS_INDEPENDENT) for each in worth]

    def _own_checks(self) -> Iterator[Check]:
        to_confirm = self.excess * self.summary.table.to_confirm
        is_dependent = np.logical_not(self._looks_independent) & (self.summary.table.ess > 0)
        yield table.CONFIRMATION(to_confirm, where=(self.excess <= 1) & is_dependent)
        yield table.ESS_TO_ELIMINATE(self.summary.table.ess, where=is_dependent)

    def unsteady(self) -> list[Failure]:
        return [
            failure
            for failure in super().unsteady()
            if not (failure.check.diagnostic is table.ESS and self._looks_independent[failure.row or 0])
        ]

    @lazy
    def losers(self) -> list[str]:
        """Compared within batches, or adjusted, the leader may be one."""
        is_ahead = (self._sign * self.summary.table.estimate > 0).tolist()
        found = (str(self.leader) if is_ahead[at] else self._rivals[at] for at in np.flatnonzero(self.are_there()))
        return list(dict.fromkeys(found))

    @property
    def survivors(self) -> list[str]:
        return [label for label in self.contenders if label not in self.losers]

    def names_left(self) -> list[str]:
        return list(map(self._name, self.survivors))

    def is_met(self) -> bool:
        return len(self.field) > 1 and len(self.survivors) == 1

    def awaited(self) -> dict[str, Check]:
        check = table.LEVELS(len(self.field))
        return {str(self.fitted.estimator.roles.by): check} if check.fails("holds") else {}

    def warnings(self) -> list[str]:
        return ["The rule waits for a second segment."] if self.awaited() else []

    def blocking(self) -> list[str]:
        rivals = dict(zip(self.summary.names, self._rivals, strict=True))
        return [self._name(rivals[name]) for name in super().blocking()]

    def growth(self) -> float:
        """Half way, on a log scale, to the next elimination."""
        growth, first_stage = LEAP_WHEN_UNKNOWN, table.FIRST_STAGE.withholds or 0
        for rival, excess in zip(self._rivals, self.excess.tolist(), strict=True):
            if 0 < self._size(rival) < first_stage:
                growth = min(growth, first_stage / self._size(rival))
            elif rival not in self.losers and not math.isnan(excess):
                growth = min(growth, excess)
        return growth

    def deciding_excess(self) -> float | None:
        return float(self.excess.max()) if len(self.excess) and not np.isnan(self.excess).any() else None

    def forecast(self) -> int | None:
        """If the leads stay as they are, and only the contenders get rows."""
        if self.deciding_excess() is None or self.is_doubted.any():
            return None
        growth = np.maximum(self.excess**2 - 1, 0.0)
        more = growth @ list(map(self._size, self._rivals)) + growth.max() * self._size(str(self.leader))
        return self.fitted.n + math.ceil(more * self.fitted.n / max(self.fitted.size, 1))
