"""Stopping rules, judged at the checkpoints of `schedule`, and then latched. `goals` has what they wait for.

For a width, this is the rule n* = inf {n : half-width(n) + p(n) <= target}, as Leung and Chan state it. The penalty
p(n) for too small an n is infinite for as long as any check of `diagnostics.table` holds the stop back.
"""

from dataclasses import dataclass
from typing import Any

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.diagnostics import table
from halfwidth.models.errors import InvalidError
from halfwidth.models.limits import NEVER
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.rules import schedule
from halfwidth.models.rules.goals import goals
from halfwidth.models.spec.common import Rule
from halfwidth_client.results import Parameter

_FEWEST_REPLICATES = 10  # bootstrap copies, or batches of a path


def check_rule(parameters: Parameters, rule: Rule) -> None:
    """A rule that could never pass the checks, or would pass them by chance, is refused when it is set."""
    estimator = parameters.estimator
    method = estimator.check_method(rule.method)
    parameters.checked(rule.parameters)
    if rule.excludes is not None and parameters.derived and rule.parameters is None:
        raise InvalidError(
            "This model has derived parameters, so say which `parameters` must leave the value out. An odds ratio, for "
            "one, leaves 0 out even when there is no effect."
        )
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


@dataclass(frozen=True)
class Stop:
    at: int
    reason: str
    parameters: list[Parameter]


@dataclass(frozen=True)
class Watch:
    rule: Rule | None = None
    due: int = NEVER  # the next checkpoint
    stop: Stop | None = None
    # The last checkpoint, and the unit whose rows were coming then. The rule is judged again when they end.
    unit: tuple[int, float] | None = None

    @classmethod
    def begin(cls, estimator: Estimator[Any], rule: Rule | None, n: int) -> "Watch":
        return cls(rule=rule, due=_next_checkpoint(estimator, rule, n, leap=0)) if rule else cls()

    def judged(self, fitted: Fitted) -> "Watch":
        rule, n = self.rule, fitted.n
        assert rule is not None
        watched = goals(fitted, rule)
        # A decision says more than a width, so it is named if both come at once.
        met = next((goal for goal in reversed(watched) if fitted.size >= min_n(rule) and goal.is_met()), None)
        if met or (rule.max_n is not None and n >= rule.max_n):
            shown, reason = met or watched[0], met.reason if met else "max_n"
            return Watch(rule=rule, stop=Stop(at=n, reason=reason, parameters=shown.summary.parameters()))
        leap = int(fitted.rows_in_use * (min(goal.growth() for goal in watched) - 1))
        return Watch(rule=rule, due=_next_checkpoint(fitted.estimator, rule, n, leap=max(leap, 0)))


def min_n(rule: Rule) -> int:
    return int(table.MIN_N.holds or 0) if rule.min_n is None else rule.min_n


def _next_checkpoint(estimator: Estimator[Any], rule: Rule, n: int, *, leap: int) -> int:
    if estimator.roles.counted:  # see `sees_every_request`
        return NEVER
    return min(schedule.next_checkpoint(n, estimator.result_cost, least=min_n(rule), leap=leap), rule.max_n or NEVER)
