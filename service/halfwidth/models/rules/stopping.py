"""Stopping rules, judged at the checkpoints of `schedule`, and then latched. `goals` has what they wait for.

For a width, this is the rule n* = inf {n : half-width(n) + p(n) <= target}, as Leung and Chan state it. The penalty
p(n) for too small an n is infinite for as long as any check of `diagnostics.table` holds the stop back.
"""

from dataclasses import dataclass, replace
from typing import Any

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.diagnostics import table
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.limits import NEVER
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.results.segments.fitted import FittedSegments
from halfwidth.models.results.segments.parameters import SegmentParameters
from halfwidth.models.rules import schedule
from halfwidth.models.rules.best import Best
from halfwidth.models.rules.goals import Decision, Goal, Width
from halfwidth.models.spec.common import Rule
from halfwidth_client.results import Parameter

_FEWEST_REPLICATES = 10  # bootstrap copies, or batches of a path


def check_rule(parameters: Parameters, rule: Rule) -> None:
    """A rule that could never pass the checks, or would pass them by chance, is refused when it is set."""
    estimator = parameters.estimator
    method = estimator.check_method(rule.method)
    parameters.checked(rule.parameters)
    if rule.excludes is not None and rule.parameters is None and not estimator.roles.compare:
        if estimator.roles.by:
            raise InvalidError("Say which `parameters` must leave the value out, or give the model `compare`.")
        if parameters.derived:
            raise InvalidError(
                "This model has derived parameters, so say which `parameters` must leave the value out. An odds ratio, "
                "for one, leaves 0 out even when there is no effect."
            )
    if rule.best:
        _check_best(parameters, rule.best)
    if rule.relative_sd and not estimator.has_sd:
        raise InvalidError("relative_sd is for the kind mean. Use half_width or relative.")
    if rule.criterion == "excludes":
        return
    if method == "random_scaling":
        raise InvalidError("A rule cannot use random_scaling, whose scale stays random. Choose another method.")
    for name, what, count in (("conb", "copies", estimator.copies), ("batch_means", "batches", estimator.batches)):
        if method == name and count < _FEWEST_REPLICATES:
            raise InvalidError(
                f"A rule on {name} needs at least {_FEWEST_REPLICATES} {what}, and this model has {count}: with fewer "
                f"it stops early by chance. Use more {what}, or name another method in the rule."
            )


def _check_best(parameters: Parameters, name: str) -> None:
    if not isinstance(parameters, SegmentParameters):
        raise InvalidError('best chooses among segments. Create the model with a `by` field, such as "by": "scenario".')
    if parameters.for_all_segments(name) != (name, ""):
        known = [each for each in parameters.own.names if each not in parameters.estimator.hidden]
        raise InvalidError(f"best is {shown(name)}, but must be a parameter that each segment has: {listed(known)}.")


@dataclass(frozen=True)
class Stop:
    at: int
    reason: str
    parameters: list[Parameter]
    best: str | None = None


@dataclass(frozen=True)
class Watch:
    rule: Rule | None = None
    due: int = NEVER  # the next checkpoint
    stop: Stop | None = None
    # The last checkpoint, and the unit whose rows were coming then. The rule is judged again when they end.
    unit: tuple[int, float] | None = None
    eliminated: tuple[str, ...] = ()  # the segments that `best` has dropped, for good

    @classmethod
    def begin(cls, estimator: Estimator[Any], rule: Rule | None, n: int) -> "Watch":
        return cls(rule=rule, due=_next_checkpoint(estimator, rule, n, leap=0)) if rule else cls()

    def goals(self, fitted: Fitted) -> list[Goal]:
        """The first is the one whose intervals a status shows."""
        rule = self.rule
        assert rule is not None
        if rule.best and isinstance(fitted, FittedSegments):
            return [Best(fitted, rule, self.eliminated)]
        found: list[Goal] = [] if rule.criterion == Decision.reason else [Width(fitted, rule)]
        return found if rule.excludes is None else [*found, Decision(fitted, rule)]

    def judged(self, fitted: Fitted) -> "Watch":
        rule, n, watched = self.rule, fitted.n, self.goals(fitted)
        assert rule is not None
        may_stop, watch, best = fitted.size >= min_n(rule), Watch(rule=rule, eliminated=self.eliminated), None
        # A decision says more than a width, so it is named if both come at once.
        met = next((goal for goal in reversed(watched) if may_stop and goal.is_met()), None)
        if isinstance(race := watched[0], Best):
            watch = replace(watch, eliminated=(*self.eliminated, *race.losers)) if may_stop else watch
            best = race.survivors[0] if met else race.leader
        if met or (rule.max_n is not None and n >= rule.max_n):
            shown, reason = (met or watched[0]).shown, met.reason if met else "max_n"
            return replace(watch, stop=Stop(at=n, reason=reason, parameters=shown.parameters(), best=best))
        growth = schedule.with_segments(min(goal.growth() for goal in watched), len(fitted.sizes))
        leap = max(int(fitted.rows_in_use * (growth - 1)), 0)
        return replace(watch, due=_next_checkpoint(fitted.estimator, rule, n, leap=leap))


def min_n(rule: Rule) -> int:
    return int(table.MIN_N.holds or 0) if rule.min_n is None else rule.min_n


def _next_checkpoint(estimator: Estimator[Any], rule: Rule, n: int, *, leap: int) -> int:
    if estimator.roles.counted:  # see `sees_every_request`
        return NEVER
    return min(schedule.next_checkpoint(n, estimator.result_cost, least=min_n(rule), leap=leap), rule.max_n or NEVER)
