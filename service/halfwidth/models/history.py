"""A trace of the default method's intervals, in arrays of fixed size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.estimates import Estimates
from halfwidth.models.reading import Reading
from halfwidth.models.safeguards.flags import Flag
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance.critical_values import student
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
    def empty(cls, parameters: int) -> "Trace":
        table = np.zeros((LINES if parameters <= limits.PARAMETERS else LINES_IF_WIDE, parameters))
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
        line = np.count_nonzero(trace.n)
        trace.n[line], trace.flags[line] = reading.n, now.flags
        trace.estimates[line], trace.std_errors[line], trace.half_widths[line], trace.below[line], trace.dof[line] = (
            numbers
        )
        return trace

    def _thinned(self) -> "Trace":
        """Without every second line of the older half."""
        dropped = slice(1, len(self.n) // 2, 2)
        return Trace._make(
            np.concatenate([np.delete(table, dropped, axis=0), np.zeros_like(table[dropped])]) for table in self
        )

    def moments(self, names: list[str], level: float) -> list[Moment]:
        """Other levels than 95% are reached through Student's t."""
        moments = []
        for line in np.flatnonzero(self.n > 0):
            flags, dof = self.flags[line], np.maximum(self.dof[line], _FEWEST_DOF)
            known = np.where(flags == Flag.OK, 1.0, np.nan)
            scale = known * student(dof, 1 - level) / student(dof, _ALPHA)
            half_widths, below = self.half_widths[line] * scale, self.below[line] * scale
            estimates = replace(
                Estimates.without_intervals(self.estimates[line], flags),
                std_errors=self.std_errors[line] * known,
                lower=self.estimates[line] - below,
                upper=self.estimates[line] + (2 * half_widths - below),
                half_widths=half_widths,
            )
            moments.append(Moment(n=int(self.n[line]), parameters=estimates.parameters(names)))
        return moments
