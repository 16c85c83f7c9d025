"""Stopping rules, judged at the row counts of `schedule`, and then latched. `goals` has what they wait for.

For a width, this is the rule n* = inf {n : half-width(n) + p(n) <= target}, as Leung and Chan state it. The penalty
p(n) for too small an n is infinite before `min_n`, and for as long as `safeguards.stops` holds the stop back.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import special

from halfwidth.models import schedule
from halfwidth.models.catalogue import Catalogue
from halfwidth.models.errors import InvalidError, listed
from halfwidth.models.estimator import Estimator
from halfwidth.models.goals import Goal, Width, goals
from halfwidth.models.reading import Reading, check_method
from halfwidth.models.safeguards import doubts, stops
from halfwidth.models.schedule import NEVER
from halfwidth.models.spec import Rule
from halfwidth_client.results import Parameter, StopStatus

_SMALLEST_SHARE_APART = 0.25  # of the variance. An estimate such as a quantile does not move smoothly
_UNSTEADY = "The intervals are narrow enough, but their width is not yet reliable enough to stop."
_AWAITS_A_LEVEL = "The rule waits for a second level of {}. If none will come, name the rule's `parameters`."
_MAY_NEVER_STOP = (
    "No watched parameter is clearly apart from {:g}. If none differs, this rule never stops: give it a half-width "
    "target or max_n as well."
)


def check_rule(catalogue: Catalogue, rule: Rule) -> None:
    estimator = catalogue.estimator
    method = check_method(estimator, rule.method)
    catalogue.checked(rule.parameters)
    if rule.excludes is not None and catalogue.derived and rule.parameters is None:
        raise InvalidError(
            "This model has derived parameters, so say which `parameters` must leave the value out. An odds ratio, for "
            "one, leaves 0 out even when there is no effect."
        )
    if rule.relative_sd and not estimator.has_sd:
        raise InvalidError("relative_sd is for the kind mean. Use half_width or relative.")
    if rule.criterion != "excludes":
        stops.refuse_unsteady_method(method, copies=estimator.copies, batches=estimator.batches)


@dataclass(frozen=True)
class Stop:
    at: int
    reason: str
    parameters: list[Parameter]


@dataclass(frozen=True)
class Watch:
    rule: Rule | None = None
    due: int = NEVER  # the next row count at which to look
    stop: Stop | None = None

    @classmethod
    def begin(cls, estimator: Estimator[Any], rule: Rule | None, n: int) -> "Watch":
        return cls(rule=rule, due=_next_look(estimator, rule, n, leap=0)) if rule else cls()

    def look(self, reading: Reading) -> "Watch":
        rule, n = self.rule, reading.n
        assert rule is not None
        watched = goals(reading, rule)
        # A decision says more than a width, so it is named if both come at once.
        met = next((goal for goal in reversed(watched) if n >= _min_n(rule) and goal.is_met()), None)
        if met or (rule.max_n is not None and n >= rule.max_n):
            shown, reason = met or watched[0], met.reason if met else "max_n"
            return Watch(rule=rule, stop=Stop(at=n, reason=reason, parameters=shown.estimates.parameters(shown.names)))
        leap = int(reading.estimator.rows_in_use(reading.used) * (min(goal.growth() for goal in watched) - 1))
        return replace(self, due=_next_look(reading.estimator, rule, n, leap=max(leap, 0)))

    def status(self, reading: Reading) -> StopStatus:
        if self.rule is None or self.stop is None:
            return self._live(reading)
        watched, warnings = goals(reading, self.rule), reading.warnings()
        goal = next((goal for goal in watched if goal.reason == self.stop.reason), watched[0])
        if self.stop.reason == "max_n":
            warnings.append("The run reached max_n before it met its target.")
        if contradicted := _contradicted(self.stop, self.rule, reading, goal):
            warnings.append(
                f"The rows since the stop contradict it for {listed(contradicted)}. The stop stays as it was, but see "
                "the present intervals before you rely on it."
            )
        return StopStatus(
            stopped=True,
            reason=self.stop.reason,
            stopped_at=self.stop.at,
            n=reading.n,
            estimated_n=self.stop.at,
            rule=self.rule.to_dict(),
            parameters=self.stop.parameters,
            warnings=warnings + goal.estimates.warnings(goal.names),
            targets=watched[0].targets(),
            contradicted=contradicted,
        )

    def _live(self, reading: Reading) -> StopStatus:
        rule = self.rule
        running = StopStatus(
            stopped=False,
            reason=None,
            stopped_at=None,
            n=reading.n,
            estimated_n=None,
            rule=None,
            parameters=[],
            status=reading.status,
        )
        if rule is None:
            return replace(running, warnings=["The model has no stopping rule."])
        watched = goals(reading, rule)
        shown, warnings = watched[0], reading.warnings()
        warnings += shown.estimates.warnings(shown.names)
        forecasts = [self._forecast(reading, rule, goal, warnings) for goal in watched]
        if reading.n >= _min_n(rule) and any(goal.is_only_unsteady() for goal in watched):
            warnings.append(_UNSTEADY)
        if awaited := shown.awaited():
            warnings.append(_AWAITS_A_LEVEL.format(listed(awaited)))
        is_open_ended = not (isinstance(shown, Width) or rule.max_n or forecasts[0])
        if is_open_ended and reading.used >= reading.estimator.spec.horizon and np.isfinite(shown.excess).any():
            warnings.append(_MAY_NEVER_STOP.format(rule.excludes))
        return replace(
            running,
            estimated_n=min(filter(None, forecasts), default=None),
            rule=rule.to_dict(),
            parameters=shown.estimates.parameters(shown.names),
            warnings=warnings,
            blocking=shown.blocking(),
            targets=shown.targets(),
        )

    def _forecast(self, reading: Reading, rule: Rule, goal: Goal, warnings: list[str]) -> int | None:
        if (excess := goal.deciding_excess()) is None:
            return None if isinstance(goal, Width) else rule.max_n
        if isinstance(goal, Width) and (
            goal.is_doubted.any() or goal.awaited()
        ):  # more rows of the same would not bring the stop
            return rule.max_n
        window, in_use = reading.estimator.window, reading.estimator.rows_in_use(reading.used)
        needed = math.ceil(in_use * excess**2)  # a half-width falls as n^(-1/2)
        if window and needed > window:
            warnings.append(f"The target needs about {needed:,} rows, and `window` allows only {window:,}.")
            return rule.max_n
        return min(max(reading.burnt + reading.used - in_use + needed, self.due), rule.max_n or NEVER)


def _contradicted(stop: Stop, rule: Rule, reading: Reading, goal: Goal) -> list[str]:
    """Two estimates share the variance of the rows that they have in common, so only the rest can part them."""
    estimator, used_then = reading.estimator, stop.at - reading.burnt
    if reading.n <= stop.at or used_then <= 0 or not stop.parameters:
        return []
    then, now = estimator.rows_in_use(used_then), estimator.rows_in_use(reading.used)
    common = max(now - (reading.n - stop.at), 0)
    present = dict(zip(goal.names, goal.estimates.values.tolist(), strict=True))
    table = [(present.get(p.name), p.estimate, p.half_width) for p in stop.parameters]
    values, estimates, half_widths = np.array(table, float).T
    apart = max(1 + (then - 2 * common) / now, _SMALLEST_SHARE_APART)
    errors = half_widths / special.ndtri((1 + rule.level) / 2) * math.sqrt(apart)
    with np.errstate(all="ignore"):
        return [p.name for p in compress(stop.parameters, doubts.stop_is_contradicted((values - estimates) / errors))]


def _min_n(rule: Rule) -> int:
    return stops.DEFAULT_MIN_N if rule.min_n is None else rule.min_n


def _next_look(estimator: Estimator[Any], rule: Rule, n: int, *, leap: int) -> int:
    due = schedule.next_checkpoint(n, estimator.reading_cost, least=_min_n(rule), leap=leap)
    return min(due, rule.max_n or NEVER)
