"""Why a stream has not stopped and when it will, or whether its later rows bear its stop out."""

import math
from itertools import compress

import numpy as np
from scipy import special

from halfwidth.models.diagnostics import table
from halfwidth.models.errors import listed, shown
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.summary import failures, known
from halfwidth.models.rules.best import Best
from halfwidth.models.rules.forecast import forecast
from halfwidth.models.rules.goals import Decision, Goal
from halfwidth.models.rules.stopping import Stop, Watch, min_n
from halfwidth.models.spec.common import Rule
from halfwidth_client.results import FailedCheck, StopStatus

_SMALLEST_SHARE_APART = 0.25  # of the variance. An estimate such as a quantile does not move smoothly
_UNSTEADY = "The intervals are narrow enough, but their width is not yet reliable enough to stop."
_AWAITS_MIN_N = "The intervals are narrow enough, but the rule's `min_n` allows no stop before {:,} rows."
_IS_THE_REFERENCE = (
    "The rule can never be met by {}: {} came first, so it is the reference level, and has no parameter. Name another "
    "level, or declare the reference in `levels`."
)
_AWAITS_A_LEVEL = "The rule waits for a second level of {}. If none will come, name the rule's `parameters`."
_AWAITS_A_RIVAL = "The rule waits for a second segment."
_CAME_LATE = "{} came after the stop, and had no part in the choice. List every label in the rule's `segments`."
_UNDECIDED = "The leader had not been shown to be as good as {}."
_MAY_NEVER_STOP = (
    "No watched parameter is clearly apart from {:g}. If none differs, this rule never stops: give it a half-width "
    "target or max_n as well."
)


def stop_status(watch: Watch, fitted: Fitted) -> StopStatus:
    rule = watch.rule
    if rule is None:
        return StopStatus(
            False, None, None, fitted.n, None, None, [], fitted.status, ["The model has no stopping rule."]
        )
    watched = watch.goals(fitted)
    return _stopped(watch.stop, rule, fitted, watched) if watch.stop else _running(watch.due, rule, fitted, watched)


def _running(due: int, rule: Rule, fitted: Fitted, watched: list[Goal]) -> StopStatus:
    first, warnings = watched[0], fitted.status_warnings(watched[0].method) + watched[0].summary.warnings()
    forecasts = [forecast(goal, due, rule, fitted, warnings) for goal in watched]
    if fitted.size < min_n(rule):
        warnings += [_AWAITS_MIN_N.format(min_n(rule))] * any((goal.deciding_excess() or 2) <= 1 for goal in watched)
    elif unsteady := [goal for goal in watched if goal.is_only_unsteady()]:
        warnings += [_UNSTEADY, *_explanations(unsteady[0])]
    for name in rule.parameters or ():
        if fitted.parameters.labels.levels and (level := fitted.parameters.reference_in(name)):
            warnings.append(_IS_THE_REFERENCE.format(shown(name), shown(level)))
    if awaited := first.awaited():
        warnings.append(_AWAITS_A_RIVAL if rule.best else _AWAITS_A_LEVEL.format(listed(list(awaited))))
    is_open_ended = isinstance(first, Decision) and not (rule.max_n or forecasts[0])
    if (
        is_open_ended
        and fitted.size - fitted.burnt >= fitted.estimator.spec.horizon
        and np.isfinite(first.excess).any()
    ):
        warnings.append(_MAY_NEVER_STOP.format(rule.excludes))
    return StopStatus(
        stopped=False,
        reason=None,
        stopped_at=None,
        n=fitted.n,
        rule=rule.to_dict(),
        status=fitted.status_under(first.method),
        estimated_n=min(filter(None, forecasts), default=None),
        parameters=first.shown.parameters(),
        warnings=warnings,
        blocking=first.blocking(),
        targets=first.targets(),
        checks=_failed_checks(watched, rule, fitted.size),
        best=first.leader if isinstance(first, Best) else None,
        contenders=first.contenders if isinstance(first, Best) else [],
    )


def _failed_checks(watched: list[Goal], rule: Rule, n: int) -> list[FailedCheck]:
    """Each once for each parameter."""
    found: dict[tuple[str, str | None], FailedCheck] = {}
    for goal in watched:
        of_model = failures([table.MIN_N(n, min_n(rule)), *goal.awaited().values()], "holds", [None])
        for check, row, value, threshold in (*of_model, *goal.unsteady(), *goal.summary.violations("holds")):
            key = check.diagnostic.name, None if row is None else goal.summary.names[row]
            found.setdefault(key, FailedCheck(*key, known(value), known(threshold)))
    return list(found.values())


def _explanations(goal: Goal) -> list[str]:
    """One for each diagnostic that holds back an interval which is short enough."""
    found: dict[str, str] = {}
    for (diagnostic, *_), row, value, threshold in goal.unsteady():
        if row is not None and goal.excess[row] <= 1 and diagnostic.name not in found:
            found[diagnostic.name] = (
                f"The check `{diagnostic.name}` is {value:.4g} for {shown(goal.summary.names[row])}, and must be "
                f"{diagnostic.passes} {threshold:g}. {diagnostic.advice}"
            )
    return list(found.values())


def _stopped(stop: Stop, rule: Rule, fitted: Fitted, watched: list[Goal]) -> StopStatus:
    warnings = fitted.status_warnings(watched[0].method)
    goal = next((goal for goal in watched if goal.reason == stop.reason), watched[0])
    if stop.reason == "max_n":
        warnings.append("The run reached max_n before it met its target.")
    if isinstance(goal, Best) and len(goal.contenders) > 1:
        warnings.append(
            (_CAME_LATE if stop.reason == "best" else _UNDECIDED).format(
                listed([each for each in goal.contenders if each != stop.best])
            )
        )
    if contradicted := _contradicted(stop, rule, fitted, goal):
        warnings.append(table.CONTRADICTED.warning.format(names=listed(contradicted)))
    return StopStatus(
        stopped=True,
        n=fitted.n,
        rule=rule.to_dict(),
        reason=stop.reason,
        stopped_at=stop.at,
        estimated_n=stop.at,
        parameters=stop.parameters,
        warnings=warnings + goal.summary.warnings(has_stopped=True),
        targets=watched[0].targets(),
        contradicted=contradicted,
        best=stop.best,
    )


def _contradicted(stop: Stop, rule: Rule, fitted: Fitted, goal: Goal) -> list[str]:
    """Two estimates share the variance of the rows that they have in common, so only the rest can part them."""
    if fitted.n <= stop.at or stop.at <= fitted.burnt or not stop.parameters:
        return []
    then, now = fitted.cells.rows_in_use(stop.at - fitted.burnt), fitted.rows_in_use
    common = max(now - (fitted.n - stop.at), 0)
    present = dict(zip(goal.shown.names, goal.shown.table.estimate.tolist(), strict=True))
    rows = [(present.get(p.name), p.estimate, p.half_width) for p in stop.parameters]
    values, estimates, half_widths = np.array(rows, float).T
    apart = max(1 + (then - 2 * common) / now, _SMALLEST_SHARE_APART)
    apart = max(apart, 1.0) if fitted.estimator.roles.by else apart  # any one segment may have had all the later rows
    with np.errstate(all="ignore"):
        z = np.abs(values - estimates) / half_widths * special.ndtri((1 + rule.level) / 2) / math.sqrt(apart)
    check = table.CONTRADICTED(2 * special.ndtr(-z) * len(z), where=~np.isnan(z))
    return [p.name for p in compress(stop.parameters, np.resize(check.fails("warns"), len(z)))]
