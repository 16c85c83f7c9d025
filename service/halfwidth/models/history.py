"""A trace of the default method's intervals, in arrays of fixed size."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.estimates import Estimates
from halfwidth.models.estimator import Estimator
from halfwidth.models.reading import Reading
from halfwidth.models.safeguards.flags import Flag
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance.critical_values import student, student_tail
from halfwidth_client.results import Moment

LINES, LINES_IF_WIDE = 60, 16
_LEVEL, _ALPHA = 0.95, 0.05
_FEWEST_DOF = 0.5


class Trace(NamedTuple):
    """A line for each past reading, and a column for each parameter. Unused lines and unknown values are 0."""

    n: Ints
    estimates: Floats
    std_errors: Floats
    half_widths: Floats  # at 95%
    below: Floats  # how far the interval reaches on that side
    dof: Floats
    flags: Ints

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Trace":
        parameters = len(estimator.names) + len(estimator.spec.derived or ())
        table = np.zeros((LINES_IF_WIDE if estimator.panels else LINES, parameters))
        return cls(
            n=np.zeros(len(table), np.int64),
            estimates=table,
            std_errors=table,
            half_widths=table,
            below=table,
            dof=table,
            flags=table.astype(np.int64),
        )

    def with_reading(self, reading: Reading) -> "Trace":
        if reading.status != "ok":
            return self
        now = reading.marginals(reading.estimator.default_method, _LEVEL)
        below = np.where(now.upper > now.lower, now.values - now.lower, now.half_widths)
        numbers = np.array([now.values, now.std_errors, now.half_widths, below, now.dof])
        numbers[~np.isfinite(numbers)] = 0.0
        trace = self._thinned() if self.n[-1] else Trace._make(table.copy() for table in self)
        line, slots = np.count_nonzero(trace.n), reading.catalogue.slots
        trace.n[line], trace.flags[line] = reading.n, Flag.NOT_IDENTIFIED.value  # as a level is until it appears
        tables = trace.estimates, trace.std_errors, trace.half_widths, trace.below, trace.dof, trace.flags
        for table, values in zip(tables, (*numbers, now.flags), strict=True):
            table[line].put(slots, values)
        return trace

    def _thinned(self) -> "Trace":
        """Without every second line of the older half."""
        dropped = slice(1, len(self.n) // 2, 2)
        return Trace._make(
            np.concatenate([np.delete(table, dropped, axis=0), np.zeros_like(table[dropped])]) for table in self
        )

    def moments(self, slots: Mapping[str, int], level: float) -> list[Moment]:
        """Of the parameters in these columns."""
        which = np.array(list(slots.values()), np.int64)
        return [
            Moment(n=int(self.n[line]), parameters=self._estimates(line, level).picked(which).parameters(list(slots)))
            for line in np.flatnonzero(self.n > 0).tolist()
        ]

    def _estimates(self, line: int, level: float) -> Estimates:
        """Other levels than 95%, and the p-values, are reached through Student's t."""
        flags, dof, values = self.flags[line], np.maximum(self.dof[line], _FEWEST_DOF), self.estimates[line]
        known = np.where(flags == Flag.OK, 1.0, np.nan)
        # On each side, how far the interval reaches for each unit of the critical value.
        below, above = (
            np.array([self.below[line], 2 * self.half_widths[line] - self.below[line]]) * known / student(dof, _ALPHA)
        )
        critical = student(dof, 1 - level)
        return replace(
            Estimates.without_intervals(values, flags),
            std_errors=self.std_errors[line] * known,
            lower=values - critical * below,
            upper=values + critical * above,
            half_widths=critical * (below + above) / 2,
            level=level,
            tails=lambda nulls: student_tail(dof, np.abs(values - nulls) / np.where(values > nulls, below, above)),
        )
