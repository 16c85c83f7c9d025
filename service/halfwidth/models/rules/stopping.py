"""Stopping rules, judged at the checkpoints of `schedule`, and then latched. `ways` has what they wait for.

For a width, this is the rule n* = inf {n : half-width(n) + p(n) <= target}, as Leung and Chan state it. The penalty
p(n) for too small an n is infinite for as long as any check of `diagnostics.table` holds the stop back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.diagnostics import table
from halfwidth.models.limits import NEVER
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.segments.fitted import fitted_of
from halfwidth.models.rules import schedule
from halfwidth.models.rules.decisions import Sequential
from halfwidth.models.rules.goals import Goal
from halfwidth.models.rules.ways import Way, bases_of, goals_in, intervals_of, race_in, ways_of
from halfwidth.models.spec.rule import Rule
from halfwidth_client.results import Parameter

_USUAL_MIN_N = int(table.MIN_N.holds or 0)


@dataclass(frozen=True)
class Stop:
    at: int
    reason: str
    parameters: list[Parameter]
    best: str | None = None
    rows: int | None = None  # that it rests on. An earlier release did not note them
    since: int | None = None  # the row count at a change, if it rests only on the rows after that
    bases: Sequence[tuple[str, float]] = ()  # each parameter's method and level. An earlier release did not note them


@dataclass(frozen=True)
class Watch:
    rule: Rule | None = None
    due: int = NEVER  # the next checkpoint
    stop: Stop | None = None
    # The last checkpoint, and the unit whose rows were coming then. The rule is judged again when they end.
    unit: tuple[int, float] | None = None
    eliminated: tuple[str, ...] = ()  # the segments that `best` has dropped, for good
    changes: int = 0  # that the decisions have seen
    changed_at: int | None = None  # the row count at the last one, for as long as the rows since are kept apart

    @classmethod
    def begin(cls, estimator: Estimator[Any], rule: Rule | None, n: int) -> "Watch":
        return cls(rule=rule, due=_next_checkpoint(estimator, rule, n, 0, n)) if rule else cls()

    def recent(self, fitted: Fitted) -> Fitted | None:
        """Of the rows since the last change, unless a window has left that behind."""
        cells = fitted.cells.recent
        if self.changed_at is None or cells is None or cells.rows_in_use(0) >= fitted.rows_in_use:
            return None
        return fitted_of(fitted.parameters, cells, fitted.n, fitted.failure, self.changed_at)

    def ways(self, fitted: Fitted) -> list[Way]:
        assert self.rule is not None
        return ways_of(self.rule, fitted, self.recent(fitted), self.eliminated)

    def judged(self, fitted: Fitted) -> "Watch":
        rule, n, ways = self.rule, fitted.n, self.ways(fitted)
        assert rule is not None
        may_stop, watch, best = fitted.size >= min_n(rule), replace(self, unit=None), None
        by_rank = sorted(ways, key=lambda way: not way[0].is_a_decision) if may_stop else []
        met = next((way for way in by_rank if all(_is_met(goal, rule) for goal in way)), None)
        if race := race_in(ways):
            watch = replace(watch, eliminated=(*self.eliminated, *race.losers)) if may_stop else watch
            best = race.survivors[0] if met and race in met else race.leader
        if met or (rule.max_n is not None and n >= rule.max_n):
            goals = met or goals_in(ways)
            basis = next((goal.fitted for goal in met or () if goal.fitted is not fitted), fitted)
            reason, since = met[0].reason if met else "max_n", None if basis is fitted else self.changed_at
            stop = Stop(
                n,
                reason,
                intervals_of(goals),
                best,
                basis.rows_in_use,
                since,
                [(*each,) for each in bases_of(goals).values()],
            )
            return replace(watch, due=NEVER, stop=stop, changed_at=None)
        watch = watch._following(fitted, goals_in(ways))
        leap = 0 if watch.changed_at == n else min(max(map(_leap, way)) for way in ways)
        in_use = fitted.rows_in_use if watch.changed_at is None else min(fitted.rows_in_use, n - watch.changed_at)
        return replace(watch, due=_next_checkpoint(fitted.estimator, rule, n, leap, in_use))

    def _following(self, fitted: Fitted, goals: list[Goal]) -> "Watch":
        """No interval of all the rows holds across a change. So a decision begins afresh where it sees one.

        That choice rests on the earlier rows alone, and so takes nothing from the level of an interval on the later.
        """
        if fitted.estimator.roles.finds_warm_up:  # which leaves a change behind by itself, once that has settled
            return self
        decisions = [goal for goal in goals if isinstance(goal, Sequential)]
        of_all, of_recent = ([goal for goal in decisions if (goal.fitted is fitted) == side] for side in (True, False))
        if any(goal.sees_a_change() for goal in of_recent or of_all):
            return replace(self, changes=self.changes + 1, changed_at=fitted.n)
        is_young = bool(of_recent) and 2 * of_recent[0].fitted.rows_in_use < fitted.rows_in_use
        is_needed = is_young or (bool(of_recent) and any(goal.sees_a_change() for goal in of_all))
        return self if is_needed else replace(self, changed_at=None)


def min_n(rule: Rule) -> int:
    return _USUAL_MIN_N if rule.min_n is None else rule.min_n


def _is_met(goal: Goal, rule: Rule) -> bool:
    is_of_recent_rows = goal.fitted.cells.is_recent
    return not (is_of_recent_rows and goal.fitted.rows_in_use < min(min_n(rule), _USUAL_MIN_N)) and goal.is_met()


def _leap(goal: Goal) -> int:
    growth = schedule.with_segments(goal.growth(), len(goal.fitted.sizes))
    return max(int(goal.fitted.rows_in_use * (growth - 1)), 0)


def _next_checkpoint(estimator: Estimator[Any], rule: Rule, n: int, leap: int, in_use: int) -> int:
    if estimator.roles.counted:  # see `sees_every_request`
        return NEVER
    due = schedule.next_checkpoint(n, estimator.result_cost, least=min_n(rule), leap=leap)
    if n >= min_n(rule) and 2 * in_use < n:
        due = min(due, n + schedule.spacing_among(in_use, estimator.result_cost, leap))
    return min(due, rule.max_n or NEVER)
