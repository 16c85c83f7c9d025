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
from halfwidth.models.spec.common import Rule
from halfwidth.stats.arrays import Ints

_OF_THE_WIDTH = (table.CONFIRMATION, table.ANTITHETIC, table.LUCKY_WINDOW)


def forecast(goal: Goal, due: int, rule: Rule, fitted: Fitted, warnings: list[str]) -> int | None:
    """A reason why there is none may be added to the warnings."""
    if isinstance(goal, Best):
        return rule.max_n if (found := goal.forecast()) is None else min(max(found, due % NEVER), rule.max_n or NEVER)
    if goal.deciding_excess() is None:
        return None if isinstance(goal, Width) else rule.max_n
    if (isinstance(goal, Width) and goal.awaited()) or (growth := _growth(goal, fitted)) is None:
        return rule.max_n
    window, in_use = fitted.estimator.roles.window, fitted.rows_in_use
    needed = math.ceil(in_use * growth)
    if window and needed > window:
        warnings.append(f"The target needs about {needed:,} rows, and `window` allows only {window:,}.")
        return rule.max_n
    least = max(math.ceil(fitted.n * min_n(rule) / max(fitted.size, 1)), fitted.n + 1) if due == NEVER else due
    return min(max(fitted.burnt + fitted.used - in_use + needed, least), rule.max_n or NEVER)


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
    found, is_width = goal.summary.table, isinstance(goal, Width)
    rows = np.arange(len(goal.excess)) if is_width else np.nanargmin(goal.excess, keepdims=True)
    if goal.is_doubted[rows].any() or _has_a_floor(goal, fitted, rows):
        return None
    has_no_event = (found.lower == found.estimate) | (found.upper == found.estimate)
    power, margin = np.where(has_no_event, 1, 2), found.to_confirm if is_width else 1.0
    plain, confirmed = (((goal.excess * each) ** power)[rows].max() for each in (1.0, margin))
    # The margin for a short series ends with that. A far-off stop will have outgrown a suspected slow component too.
    n = max(goal.summary.rows[rows].min(), 1) if fitted.estimator.roles.by else fitted.n
    is_lasting = has_no_event.any() or (plain <= 1 and n >= CONFIRMED_FROM)
    growth = confirmed if is_lasting else min(confirmed, max(plain, CONFIRMED_FROM / n))
    for (diagnostic, *_), row, value, threshold in goal.unsteady():
        if not (is_width or row == rows[0]) or diagnostic in (table.CONFIRMATION, table.SLOW_COMPONENT):
            continue
        if diagnostic.grows and value > 0:
            growth = max(growth, threshold / value)
        elif diagnostic in _OF_THE_WIDTH:
            growth = max(growth, value**2)
        else:
            return None
    return float(growth)
