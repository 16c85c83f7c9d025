"""Power sums of shifted columns: enough to tell rare events and heavy tails from ordinary noise."""

import numpy as np

from halfwidth.stats.arrays import Floats, kernel


def init(width: int) -> Floats:
    """Line k has each column's sum of k-th powers, and line 0 its count of values that are not 0."""
    return np.zeros((5, width))


@kernel("f2 f2")
def update(sums: Floats, series: Floats) -> Floats:
    """Add the first columns of `series`, as many as `sums` has."""
    sums = sums.copy()
    for j in range(sums.shape[1]):
        count = first = second = third = fourth = 0.0
        for i in range(len(series)):
            value = series[i, j]
            square = value * value
            count += value != 0.0
            first += value
            second += square
            third += square * value
            fourth += square * square
        for k, total in enumerate((count, first, second, third, fourth)):
            sums[k, j] += total
    return sums


def varied(sums: Floats, n: int) -> Floats:
    """How many values differ from the shift, or from 1 in an indicator that is nearly always 1."""
    indicator = (sums[0] == sums[1]) & (sums[0] == sums[2])
    return np.where(indicator, np.minimum(sums[0], n - sums[0]), sums[0])


def variance(sums: Floats, n: int) -> Floats:
    return sums[2] / n - (sums[1] / n) ** 2


def kurtosis(sums: Floats, n: int) -> Floats:
    """3 where it cannot be computed."""
    mean, second, third, fourth = sums[1:] / n
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    squared = variance(sums, n) ** 2
    return np.minimum(np.divide(central, squared, out=np.full(len(mean), 3.0), where=squared > 1e-290), n)
