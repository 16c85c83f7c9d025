"""A trace of the default method's intervals in a table of fixed size.

A line is n, then for each parameter its estimate, standard error, 95% half-width, degrees of freedom and
flag. Unused lines and unknown values are 0, so that the stored table is finite.
"""

import bisect

import numpy as np

from halfwidth.models.fit import Flag
from halfwidth.models.reading import Estimates, Reading
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import student
from halfwidth_client.results import Moment

LINES = 60
_COUNTS = [step * 10**power for power in range(16) for step in (10, 12, 16, 20, 24, 30, 40, 50, 60, 80)]


def init(parameters: int) -> Floats:
    return np.zeros((LINES, 1 + 5 * parameters))


def due(n: int) -> int:
    return _COUNTS[bisect.bisect_right(_COUNTS, n)]


def record(table: Floats, reading: Reading) -> Floats:
    if reading.status != "ok":
        return table
    lines = table[table[:, 0] > 0]
    if len(lines) == LINES:  # thin the older half
        lines = np.delete(lines, slice(1, LINES // 2, 2), axis=0)
    now = reading.marginals(reading.estimator.methods[0], 0.95)
    table = np.zeros_like(table)
    table[: len(lines)] = lines
    line = np.concatenate([[reading.n], now.values, now.std_errors, now.half_widths, now.dof, now.flags])
    table[len(lines)] = np.where(np.isfinite(line), line, 0.0)
    return table


def moments(table: Floats, names: list[str], level: float) -> list[Moment]:
    """Other levels than 95% are reached through Student's t."""
    result = []
    for line in table[table[:, 0] > 0]:
        values, errors, half, dof, flags = line[1:].reshape(5, -1)
        blank = Estimates.without_intervals(values, flags.astype(np.int64))
        ok = np.where(flags == Flag.OK, 1.0, np.nan)
        dof = np.maximum(dof, 0.5)
        half = half * student(dof, 1 - level) / student(dof, 0.05)
        estimates = Estimates(blank.values, errors * ok, half * ok, dof, blank.ess, blank.flags, blank.settled)
        result.append(Moment(int(line[0]), estimates.parameters(names)))
    return result
