"""The row count at which a goal will be met, with all its checks. None where more rows may not bring that."""

import math

import numpy as np

from halfwidth.models.diagnostics import table
from halfwidth.models.limits import NEVER
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.result import CONFIRMED_FROM
from halfwidth.models.rules.best import Best
from halfwidth.models.rules.goals import Goal, Width
from halfwidth.models.rules.stopping import min_n
from halfwidth.models.rules.ways import Way, goals_in
from halfwidth.models.spec.rule import Rule
from halfwidth.stats.arrays import Ints

_OF_THE_WIDTH = (table.CONFIRMATION, table.ANTITHETIC, table.LUCKY_WINDOW, table.CALM_STRETCH)


def forecast(ways: list[Way], due: int, rule: Rule, warnings: list[str]) -> int | None:
    """The first way to be met, each when its last goal is. A reason why there is none may be added to the warnings."""
    found = {goal: _of_a_goal(goal, due, rule, warnings) for goal in goals_in(ways)}
    soonest = min(max(found[goal] or NEVER for goal in way) for way in ways)
    is_unknown = all(isinstance(way[0], Width) and way[0].deciding_excess() is None for way in ways)
    return None if is_unknown else min(soonest, rule.max_n or NEVER) % NEVER or None


def _of_a_goal(goal: Goal, due: int, rule: Rule, warnings: list[str]) -> int | None:
    fitted = goal.fitted
    if isinstance(goal, Best):
        return None if (found := goal.forecast()) is None else max(found, due % NEVER)
    if goal.deciding_excess() is None or goal.awaited() or (growth := _growth(goal, fitted)) is None:
        return None
    in_use = fitted.rows_in_use
    if (needed := math.ceil(in_use * growth)) > (room := fitted.cells.room(in_use)):
        about = "about " * bool(fitted.cells.clock)
        warnings.append(f"The target needs about {needed:,} rows, and `window` allows only {about}{room:,}.")
        return None
    least = max(math.ceil(fitted.n * min_n(rule) / max(fitted.size, 1)), fitted.n + 1) if due == NEVER else due
    return max(max(fitted.burnt, fitted.n) - in_use + needed, least)


def _has_a_floor(goal: Goal, fitted: Fitted, rows: Ints) -> bool:
    """Whether an interval is too long for a reason that more rows do not mend: ties, or chains as the only trials."""
    names = [goal.summary.names[row] for row in rows[goal.excess[rows] > 1].tolist()]
    if any(map(fitted.is_tied, names)):
        return True
    if not fitted.estimator.roles.chained:
        return False
    _, with_few_events = goal.summary.doubts.get(table.FEW_EVENTS, (None, []))
    return any(name in with_few_events for name in names)


def _growth(goal: Goal, fitted: Fitted) -> float | None:
    """The factor by which the rows in use must grow. A half-width falls as n^(-1/2), and with no event as 1 / n."""
    found = goal.summary.table
    rows = np.arange(len(goal.excess)) if goal.needs_all else np.nanargmin(goal.excess, keepdims=True)
    if goal.is_doubted[rows].any() or _has_a_floor(goal, fitted, rows):
        return None
    has_no_event = (found.lower == found.estimate) | (found.upper == found.estimate)
    power, margin = np.where(has_no_event, 1, 2), goal.margin()
    plain, confirmed = (((goal.excess * each) ** power)[rows].max() for each in (1.0, margin))
    # The margin for a short series ends with that. A far-off stop will have outgrown a suspected slow component too.
    n = max(goal.summary.rows[rows].min(), 1) if fitted.estimator.roles.by else fitted.n
    is_lasting = has_no_event.any() or (plain <= 1 and n >= CONFIRMED_FROM)
    growth = confirmed if is_lasting else min(confirmed, max(plain, CONFIRMED_FROM / n))
    for (diagnostic, *_), row, value, threshold in goal.unsteady():
        if not (goal.needs_all or row == rows[0]) or diagnostic in (
            table.CONFIRMATION,
            table.SLOW_COMPONENT,
            table.RHAT,
        ):
            continue
        if diagnostic.grows and value > 0:
            growth = max(growth, threshold / value)
        elif diagnostic in _OF_THE_WIDTH:
            growth = max(growth, value**2)
        else:
            return None
    return float(growth)
