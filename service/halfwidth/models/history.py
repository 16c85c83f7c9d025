"""A trace of the default method's intervals, in arrays of fixed size."""

import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halfwidth.models.estimates import Estimates
from halfwidth.models.reading import Reading
from halfwidth.models.safeguards.flags import Flag
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance.critical_values import student
from halfwidth_client.results import Moment

LINES = 60
_LEVEL, _ALPHA = 0.95, 0.05
_FEWEST_DOF = 0.5
_COUNTS = [step * 10**power for power in range(16) for step in (10, 12, 16, 20, 24, 30, 40, 50, 60, 80)]


def due(n: int) -> int:
    """The next row count at which to record."""
    return _COUNTS[bisect.bisect_right(_COUNTS, n)]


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
        table = np.zeros((LINES, parameters))
        return cls(
            n=np.zeros(LINES, np.int64),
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
        kept = np.flatnonzero(self.n > 0)
        if len(kept) == LINES:  # thin the older half
            kept = np.delete(kept, slice(1, LINES // 2, 2))

        def extended(old: Floats | Ints, line: Floats | Ints | int) -> Floats | Ints:
            new = np.zeros_like(old)
            new[: len(kept)], new[len(kept)] = old[kept], np.where(np.isfinite(line), line, 0)
            return new

        now = reading.marginals(reading.estimator.default_method, _LEVEL)
        lines: dict[str, Floats | Ints | int] = {
            "n": reading.n,
            "estimates": now.values,
            "std_errors": now.std_errors,
            "half_widths": now.half_widths,
            "below": np.where(now.upper - now.lower > 0, now.values - now.lower, now.half_widths),
            "dof": now.dof,
            "flags": now.flags,
        }
        return Trace._make(extended(getattr(self, field), lines[field]) for field in self._fields)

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
