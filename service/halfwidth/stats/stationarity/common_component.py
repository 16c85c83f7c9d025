"""A combination of several series, read from its own batches.

Where the series share a cycle, a shift or their random numbers, each has a large variance and a long memory that their
difference lacks. Their own long-run variances are then of no use. But the difference's batch sums z_b still are:

    V = sum_b z_b^2 (1 + rho) / (1 - rho)

for the correlation rho between neighbouring batches, if there is any sign of one.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.stationarity import low_frequencies

_SIGN_OF_CORRELATION = 1.25  # standard errors
_LARGEST_CORRELATION = 0.97
_DOF_PER_CORRELATED_BATCH = 1 / 3  # since the correlation is estimated too
_CLEARLY_LARGER = 2.3  # the 2% point of a chi-square on 8 degrees of freedom, over its mean
_NORMAL_KURTOSIS = 3.0
_STARTS = np.array([0.01, 0.03, 0.1])  # of the stream, as in `path_sums.start_distances`


class BatchVariance(NamedTuple):
    variance: float
    dof: float
    worth: float  # the independent batches that these are worth


class Cancellation(NamedTuple):
    """A combination's squares over the sum of its terms'. That is near 1 for independent terms."""

    overall: float
    at_largest_scales: float


def effective_parts(sums: Floats, shares: Floats) -> float:
    """How many equal and normal parts would give as steady a variance."""
    squares = (sums / np.abs(sums).max()) ** 2
    return float(np.fmin(1 / (shares @ shares), _NORMAL_KURTOSIS * squares.sum() ** 2 / (squares @ squares)))


def _cosines(columns: Floats, shares: Floats) -> Floats:
    """A line of their squares for each column."""
    ess = np.full(columns.shape[1], np.inf)
    return low_frequencies.spectrum(np.ascontiguousarray(columns), shares[:, None], ess).squares


def batch_variance(sums: Floats, shares: Floats) -> BatchVariance:
    sums, shares = sums[shares > 0], shares[shares > 0]
    count, squares, effective = float(1 / (shares @ shares)), float(sums @ sums), effective_parts(sums, shares)
    found = BatchVariance(squares * count / max(count - 1, 1.0), max(effective - 1, 1.0), count)
    rho = float(np.divide(sums[1:] @ sums[:-1], squares))
    rho = min(rho + (1 + 3 * rho) / count, _LARGEST_CORRELATION)  # centring has biased it down
    if rho > _SIGN_OF_CORRELATION / count**0.5:
        time = (1 + rho) / (1 - rho)
        found = BatchVariance(
            found.variance * time, max(_DOF_PER_CORRELATED_BATCH * effective / time, 1.0), count / time
        )
    # Noise can hide a long memory from the neighbours' correlation.
    slowest = float(_cosines(sums[:, None], shares)[0, : low_frequencies.FEWEST_COSINES].mean())
    if slowest > _CLEARLY_LARGER * found.variance:
        return BatchVariance(slowest, min(float(low_frequencies.FEWEST_COSINES), found.dof), count * squares / slowest)
    return found


def cancellation(terms: Floats, shares: Floats) -> Cancellation:
    """`terms` has a line for each batch, and a column for each series."""
    columns = np.column_stack([terms.sum(axis=1), terms])
    cosines = _cosines(columns, shares)
    overall, slow = (columns**2).sum(axis=0), cosines @ (1 / np.arange(1, cosines.shape[1] + 1))
    return Cancellation(*(float(each[0] / total) if (total := each[1:].sum()) > 0 else 1.0 for each in (overall, slow)))


def start_distance(sums: Floats, shares: Floats) -> float:
    """The largest z-score of the first batches against the last half."""
    time = shares.cumsum()
    is_late = time > 0.5
    sums = sums - shares * sums[is_late].sum() / shares[is_late].sum()
    ends = np.searchsorted(time, _STARTS)
    variance = sums[is_late] @ sums[is_late] / shares[is_late].sum()
    return float((np.abs(sums.cumsum()[ends]) / np.sqrt(variance * time[ends] * (1 + 2 * time[ends]))).max())
