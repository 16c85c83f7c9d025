"""LASER's subsampling windows, and each row's sums over its window.

For row i the kernels write `[x_i, sum_k x_(i-k), sum_k k^q x_(i-k)]`, with k from 1 to `lags[i]`. A moment
table holds `sum_k k^b x_(i-k)` for b = 0..q; moving on by one row is a binomial shift of that table.
"""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, inline, kernel

SMALLEST = 2


@kernel("i i f i")
def targets(seen: int, count: int, psi: float, q: int) -> Ints:
    """s_i = psi * i^(1/(2q+1)), rounded, for the `count` rows after the first `seen`."""
    out = np.empty(count, np.int64)
    order = 2 * q + 1
    size = max(SMALLEST, int(psi * (seen + 1.0) ** (1.0 / order) + 0.5))
    grows_at = ((size + 0.5) / psi) ** order
    for i in range(count):
        while seen + i + 1 >= grows_at:
            size += 1
            grows_at = ((size + 0.5) / psi) ** order
        out[i] = size
    return out


@inline
def _advance(table: Floats, series: Floats, i: int) -> None:
    """Make every lag one longer, and take row i in at lag 1."""
    for low in range(1, len(table)):
        for b in range(len(table) - 1, low - 1, -1):
            for j in range(table.shape[1]):
                table[b, j] += table[b - 1, j]
    for b in range(len(table)):
        for j in range(table.shape[1]):
            table[b, j] += series[i, j]


@inline
def _emit(table: Floats, series: Floats, i: int, out: Floats, row: int) -> None:
    last = len(table) - 1
    for j in range(table.shape[1]):
        out[row, 0, j] = series[i, j]
        out[row, 1, j] = table[0, j]
        out[row, 2, j] = table[last, j]


@kernel("f2 i1 f2! f2! i1! i1! f3!")
def ramped(
    series: Floats, sizes: Ints, window: Floats, spare: Floats, cursor: Ints, lags: Ints, out: Floats
) -> None:
    """phi = 2: the window grows from s to 2s - 1 and falls back to s, so no past row need be kept.

    `spare` gathers the rows that will be the window after the fall. That takes planning, so s is read once
    a ramp. `cursor` holds the window's length, that s, and the rows left until the fall.
    """
    length, size, left = cursor[0], cursor[1], cursor[2]
    for i in range(len(series)):
        if left <= 0:
            size = sizes[i]
            left = max(2 * size - 1 - length, size)
        lags[i] = length
        _emit(window, series, i, out, i)
        left -= 1
        if left < size - 1:
            _advance(spare, series, i)
        if left > 0:
            _advance(window, series, i)
            length += 1
        else:
            length = size - 1
            for b in range(len(window)):
                for j in range(window.shape[1]):
                    window[b, j] = spare[b, j]
                    spare[b, j] = 0.0
    cursor[0], cursor[1], cursor[2] = length, size, left


@kernel("f2 i1 i i1! f3!")
def sliding(series: Floats, sizes: Ints, q: int, lags: Ints, out: Floats) -> None:
    """phi = 1: lags 1 to s_i - 1. `series` starts with the rows kept from before."""
    kept = len(series) - len(sizes)
    table = np.zeros((q + 1, series.shape[1]))
    length = age = 0
    for row in range(len(sizes)):
        i = kept + row
        wanted = min(sizes[row] - 1, i)
        # Subtraction leaves rounding errors that each shift enlarges, so the table is rebuilt regularly.
        if age <= 0:
            table[:] = 0.0
            for past in range(i - wanted, i):
                _advance(table, series, past)
            length, age = wanted, wanted + 8
        while length != wanted:
            sign, lag = (1.0, length + 1) if length < wanted else (-1.0, length)
            length += int(sign)
            for b in range(q + 1):
                for j in range(table.shape[1]):
                    table[b, j] += sign * series[i - lag, j]
                sign *= lag
        lags[row] = length
        _emit(table, series, i, out, row)
        _advance(table, series, i)
        length += 1
        age -= 1


@kernel("i1 i")
def power_sum(lags: Ints, power: int) -> float:
    """The sum of k^power over every row's lags."""
    total = partial = 0.0
    reached = 0
    for length in lags:
        if length < reached - 1:
            partial, reached = 0.0, 0
        while reached < length:
            reached += 1
            partial += float(reached) ** power
        if length < reached:
            partial -= float(reached) ** power
            reached -= 1
        total += partial
    return total
