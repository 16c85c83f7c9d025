"""A trace of the default method's intervals, in arrays of fixed size."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.diagnostics.diagnostic import Reason
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.summary import Table
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance.critical_values import Anytime, student, student_tail
from halfwidth_client.results import Moment

LINES, LINES_IF_WIDE = 60, 16
_LEVEL, _ALPHA = 0.95, 0.05
_FEWEST_DOF = 0.5
_MOST_COLUMNS, _FEWEST_SEGMENTS = 1024, 2
Sequences = Callable[[int], Anytime]  # by the stream's row count


def _forms(estimator: Estimator[Any]) -> int:
    """A parameter, its difference and its lift."""
    return 3 if estimator.roles.compare else 1


def traced_segments(estimator: Estimator[Any]) -> int:
    """How many of the first the history follows."""
    each = (len(estimator.names) + len(estimator.spec.derived or ())) * _forms(estimator)
    return min(max(_MOST_COLUMNS // each, _FEWEST_SEGMENTS), limits.TRACED_SEGMENTS) if estimator.roles.by else 1


class Trace(NamedTuple):
    """A line for each past result, and a column for each parameter. Unused lines and unknown values are 0."""

    n: Ints
    estimates: Floats
    std_errors: Floats
    half_widths: Floats  # at 95%
    below: Floats  # how far the interval reaches on that side
    dof: Floats
    reasons: Ints

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Trace":
        parameters = len(estimator.names) + len(estimator.spec.derived or ())
        parameters *= _forms(estimator) * traced_segments(estimator)
        table = np.zeros((LINES_IF_WIDE if estimator.is_wide else LINES, parameters))
        return cls(
            n=np.zeros(len(table), np.int64),
            estimates=table,
            std_errors=table,
            half_widths=table,
            below=table,
            dof=table,
            reasons=table.astype(np.int64),
        )

    def with_line(self, fitted: Fitted) -> "Trace":
        if fitted.status != "ok":
            return self
        slots = fitted.parameters.slots
        summary = fitted.summary(fitted.default_method, _LEVEL, list(slots))
        now = summary.table
        below = np.where(now.upper > now.lower, now.estimate - now.lower, now.half_width)
        numbers = np.array([now.estimate, now.std_error, now.half_width, below, now.dof])
        numbers[~np.isfinite(numbers)] = 0.0
        trace = self._thinned() if self.n[-1] else Trace._make(table.copy() for table in self)
        line = np.count_nonzero(trace.n)
        trace.n[line], trace.reasons[line] = fitted.n, Reason.NOT_IDENTIFIED.value  # as a level is until it appears
        for table, values in zip(trace[1:], (*numbers, summary.reasons), strict=True):
            table[line].put(list(slots.values()), values)
        return trace

    def _thinned(self) -> "Trace":
        """Without every second line of the older half."""
        dropped = slice(1, len(self.n) // 2, 2)
        return Trace._make(
            np.concatenate([np.delete(table, dropped, axis=0), np.zeros_like(table[dropped])]) for table in self
        )

    def moments(self, slots: Mapping[str, int], level: float, anytime: Sequences | None = None) -> list[Moment]:
        """Of the parameters in these columns. Other levels than 95%, and the p-values, go through Student's t."""
        found, which = [], list(slots.values())
        for line in np.flatnonzero(self.n > 0).tolist():
            estimate, error, half_width, below, dof = (table[line, which] for table in self[1:-1])
            reasons, dof, unknown = self.reasons[line, which], np.maximum(dof, _FEWEST_DOF), np.full(len(which), np.nan)
            # On each side, how far the interval reaches for each unit of the critical value.
            below, above = np.array([below, 2 * half_width - below]) / student(dof, _ALPHA)
            sequence = anytime and anytime(int(self.n[line]))
            critical = sequence.critical(1 - level, 1 / dof) if sequence else student(dof, 1 - level)
            interval = estimate - critical * below, estimate + critical * above, critical * (below + above) / 2
            with np.errstate(all="ignore"):
                tails = student_tail(dof, np.abs(estimate) / np.where(estimate > 0, below, above))
            table = Table.withholding(np.array([estimate, error, *interval, unknown, dof, unknown]), reasons)
            found.append(
                Moment(
                    n=int(self.n[line]),
                    parameters=table.parameters(list(slots), reasons, level, tails, np.array([unknown] * 2)),
                )
            )
        return found
