"""Why a stream has not stopped and when it will, or whether its later rows bear its stop out."""

import math
from itertools import compress

import numpy as np
from scipy import special

from halfwidth.models.diagnostics import table
from halfwidth.models.errors import listed, shown
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.summary import failures, known
from halfwidth.models.rules.forecast import forecast
from halfwidth.models.rules.goals import Goal
from halfwidth.models.rules.stopping import Stop, Watch, min_n
from halfwidth.models.rules.ways import Basis, Way, bases_of, goals_in, intervals_of, race_in
from halfwidth.models.spec.rule import DECISIONS, Rule
from halfwidth_client.results import FailedCheck, StopStatus

_SMALLEST_SHARE_APART = 0.25  # of the variance. An estimate such as a quantile does not move smoothly
_UNSTEADY = "The intervals are narrow enough, but their width is not yet reliable enough to stop."
_AWAITS_MIN_N = "The intervals would do, but the rule's `min_n` allows no stop before {:,} rows."
_IS_THE_REFERENCE = (
    "The rule can never be met by {}: {} came first, so it is the reference level, and has no parameter. Name another "
    "level, or declare the reference in `levels`."
)
_CAME_LATE = "{} came after the stop, and had no part in the choice. List every label in the rule's `segments`."
_UNDECIDED = "The leader had not been shown to be as good as {}."
_FOLLOWS_A_CHANGE = "A change was seen at row {:,}. A decision may rest on the rows since, of which there are {:,}."
_AFTER_A_CHANGE = "The decision rests on rows {:,} to {:,} alone, since a change had been seen before them."


def stop_status(watch: Watch, fitted: Fitted) -> StopStatus:
    rule = watch.rule
    if rule is None:
        return StopStatus(
            False, None, None, fitted.n, None, None, [], fitted.status, ["The model has no stopping rule."]
        )
    ways = watch.ways(fitted)
    return _stopped(watch.stop, rule, fitted, ways) if watch.stop else _running(watch, rule, fitted, ways)


def bases(watch: Watch, fitted: Fitted) -> dict[str, Basis]:
    """The method and the level of each interval in the status."""
    if watch.rule is None:
        return {}
    goals, stop = [goal for goal in goals_in(watch.ways(fitted)) if goal.fitted is fitted], watch.stop
    if stop is None:
        return bases_of(goals)
    names, now = [each.name for each in stop.parameters], bases_of(_deciding_first(goals, stop))
    usual = Basis(fitted.default_method, watch.rule.level)
    return {name: now.get(name, usual) for name in names} | dict(zip(names, map(Basis._make, stop.bases), strict=False))


def _deciding_first(goals: list[Goal], stop: Stop) -> list[Goal]:
    return sorted(goals, key=lambda goal: goal.is_a_decision != (stop.reason in (*DECISIONS, "within", "best")))


def _running(watch: Watch, rule: Rule, fitted: Fitted, ways: list[Way]) -> StopStatus:
    first, race = ways[0][0], race_in(ways)
    watched = [goal for goal in goals_in(ways) if goal.fitted is fitted]
    warnings = fitted.status_warnings(first.method) + _interval_warnings(watched)
    estimated_n = forecast(ways, watch.due, rule, warnings)
    are_short = [way for way in ways if all(_is_short(goal) for goal in way)]
    if fitted.size < min_n(rule):
        warnings += [_AWAITS_MIN_N.format(min_n(rule))] * bool(are_short)
    elif unsteady := [goal for goal in goals_in(are_short) if goal.is_only_unsteady()]:
        warnings += [_UNSTEADY, *_explanations(unsteady[0])]
    for name in (name for part in rule.parts() for name in part.watched or ()):
        if fitted.parameters.labels.levels and (level := fitted.parameters.reference_in(name)):
            warnings.append(_IS_THE_REFERENCE.format(shown(name), shown(level)))
    warnings += [warning for goal in watched for warning in goal.warnings()]
    if watch.changed_at and any(goal.is_doubted.any() for goal in watched):
        warnings.append(_FOLLOWS_A_CHANGE.format(watch.changed_at, fitted.n - watch.changed_at))
    return StopStatus(
        stopped=False,
        reason=None,
        stopped_at=None,
        n=fitted.n,
        rule=rule.to_dict(),
        status=fitted.status_under(first.method),
        estimated_n=estimated_n,
        parameters=intervals_of(watched),
        warnings=list(dict.fromkeys(warnings)),
        blocking=list(dict.fromkeys(name for goal in ways[0] for name in goal.blocking())),
        targets=_targets(watched),
        checks=_failed_checks(watched, rule, fitted.size),
        best=race.leader if race else None,
        contenders=race.contenders if race else [],
    )


def _interval_warnings(goals: list[Goal], *, has_stopped: bool = False) -> list[str]:
    """From each goal that watches a parameter which no earlier one does."""
    found, names = list[str](), set[str]()
    for goal in goals:
        found += [] if names.issuperset(goal.summary.names) else goal.summary.warnings(has_stopped=has_stopped)
        names.update(goal.summary.names)
    return found


def _is_short(goal: Goal) -> bool:
    return (excess := goal.deciding_excess()) is not None and excess <= 1


def _targets(goals: list[Goal]) -> dict[str, float]:
    return {name: target for goal in reversed(goals) for name, target in goal.targets().items()}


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


def _stopped(stop: Stop, rule: Rule, fitted: Fitted, ways: list[Way]) -> StopStatus:
    watched, race, names = goals_in(ways), race_in(ways), {parameter.name for parameter in stop.parameters}
    goals = [goal for goal in watched if names.issuperset(goal.shown.names) or len(watched) == 1] or watched
    goals = _deciding_first(goals, stop)
    warnings = fitted.status_warnings(watched[0].method)
    if stop.reason == "max_n":
        warnings.append("The run reached max_n before it met its target.")
    if stop.since is not None:
        warnings.append(_AFTER_A_CHANGE.format(stop.since + 1, stop.at))
    if race and len(race.contenders) > 1:
        others = listed([each for each in race.contenders if each != stop.best])
        warnings.append((_CAME_LATE if stop.reason == "best" else _UNDECIDED).format(others))
    if contradicted := _contradicted(stop, rule, fitted, watched):
        warnings.append(table.CONTRADICTED.warning.format(names=listed(contradicted)))
    return StopStatus(
        stopped=True,
        n=fitted.n,
        rule=rule.to_dict(),
        reason=stop.reason,
        stopped_at=stop.at,
        estimated_n=stop.at,
        parameters=stop.parameters,
        warnings=warnings + _interval_warnings(goals, has_stopped=True),
        targets=_targets(watched),
        contradicted=contradicted,
        best=stop.best,
        rows_used=stop.rows,
        first_row=None if stop.since is None else stop.since + 1,
    )


def _contradicted(stop: Stop, rule: Rule, fitted: Fitted, goals: list[Goal]) -> list[str]:
    """Two estimates share the variance of the rows that they have in common, so only the rest can part them."""
    if fitted.n <= stop.at or stop.at <= fitted.burnt or not stop.parameters:
        return []
    then, now = stop.rows or fitted.cells.rows_in_use(stop.at - fitted.burnt), fitted.rows_in_use
    if not now or (stop.since is not None and now > fitted.n - stop.since):  # the rows before the change still count
        return []
    common = max(now - (fitted.n - stop.at), 0)
    present = {parameter.name: parameter.estimate for parameter in intervals_of(goals)}
    rows = [(present.get(p.name), p.estimate, p.half_width) for p in stop.parameters]
    values, estimates, half_widths = np.array(rows, float).T
    apart = max(1 + (then - 2 * common) / now, _SMALLEST_SHARE_APART)
    apart = max(apart, 1.0) if fitted.estimator.roles.by else apart  # any one segment may have had all the later rows
    with np.errstate(all="ignore"):
        z = np.abs(values - estimates) / half_widths * special.ndtri((1 + rule.level) / 2) / math.sqrt(apart)
    check = table.CONTRADICTED(2 * special.ndtr(-z) * len(z), where=~np.isnan(z))
    return [p.name for p in compress(stop.parameters, np.resize(check.fails("warns"), len(z)))]
