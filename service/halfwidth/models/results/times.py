"""Warnings on the rows that a `window` or a `burn_in` of time could not place."""

from datetime import UTC, datetime

from halfwidth.models import limits
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.clock import WITNESSES
from halfwidth.models.encoding.columns import Block
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.spec.span import Span

_WORRYING = 0.01  # late rows, as a share of those in the window
_UNIX_SECONDS = 5e8, 1e11  # from 1985 on. Beyond the second, times are more likely in a smaller unit


def _moment(time: float) -> str:
    if not _UNIX_SECONDS[0] < time < _UNIX_SECONDS[1]:
        return f"{time:.15g}"
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds")


def too_late(rows: int, cells: Cells) -> str:
    clock, window = cells.clock, cells.estimator.roles.window_time
    assert clock is not None
    assert window is not None
    return (
        f"{rows:,} row(s) were too old for the window, and were skipped. It begins at {_moment(clock.start(window))}. "
        "If that is in the future, a producer's clock is wrong: mend it, and create the model again."
    )


def _far_ahead(rows: int) -> str:
    return (
        f"{rows:,} row(s) had a time far ahead of the others, and are in no estimate. The window moves that far only "
        f"when {WITNESSES} such rows come one after another."
    )


def ahead_in(block: Block, cells: Cells) -> list[str]:
    """Once the cells' clock has read the block."""
    clock, roles = cells.clock, cells.estimator.roles
    if not (clock and clock.part and roles.window_time):
        return []
    rows = int((clock.halves(roles.times(block.rows), roles.window_time) > 0).sum())
    return [_far_ahead(rows)] if rows else []


def time_warnings(fitted: Fitted) -> list[str]:
    cells, found = fitted.cells, list[str]()
    if (clock := cells.clock) and clock.part:
        if clock.late.lately > _WORRYING * fitted.rows_in_use:
            found.append(too_late(clock.late.lately, cells))
        if clock.ahead.lately:
            found.append(_far_ahead(clock.ahead.lately))
        window = cells.estimator.roles.window
        if isinstance(window, Span) and isinstance(window.time, str) and clock.latest > _UNIX_SECONDS[1]:
            found.append(
                f"The latest time is {clock.latest:.15g}, which does not look like seconds, as the window takes it to "
                "be. Send seconds, or give the window as a number in the column's own unit."
            )
    if cells.tally and cells.tally.origins and cells.tally.origins.forgotten:
        found.append(
            f"The burn-in remembers when the last {limits.TIMED_UNITS:,} units began. One that comes back after more "
            "others than that loses its burn-in again."
        )
    return found
