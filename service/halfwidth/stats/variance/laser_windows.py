"""LASER's subsampling windows, and each row's sums over its window.

For row i the kernels write `sum_k x_(i-k)` and `sum_k k^q x_(i-k)`, with k from 1 to `lags[i]`. A moment
table holds `sum_k k^b x_(i-k)` for b = 0..q; moving on by one row is a binomial shift of that table.
"""

from typing import Any

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, inline, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, splat, store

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
def _advance(table: Floats, row: Any, j: int) -> None:
    """For eight columns from j: make every lag one longer, and take `row` in at lag 1."""
    for low in range(1, len(table)):
        for b in range(len(table) - 1, low - 1, -1):
            store(table, b, j, load(table, b, j) + load(table, b - 1, j))
    for b in range(len(table)):
        store(table, b, j, load(table, b, j) + row)


@kernel("i1 i1! i1! b1!")
def plan_ramps(sizes: Ints, cursor: Ints, lags: Ints, roles: Any) -> None:
    """phi = 2: s' grows from s to 2s - 1 and falls back to s, so no past row need be kept.

    A row's role has bit 1 if it will be in the window after the fall, and bit 2 if the fall follows it. That
    takes planning, so s is read once a ramp. `cursor` holds the window's length, s and the rows left to go.
    """
    length, size, left = cursor[0], cursor[1], cursor[2]
    for i in range(len(sizes)):
        if left <= 0:
            size = sizes[i]
            left = max(2 * size - 1 - length, size)
        lags[i] = length
        left -= 1
        roles[i] = (left < size - 1) + 2 * (left == 0)
        length = length + 1 if left else size - 1
    cursor[0], cursor[1], cursor[2] = length, size, left


@kernel("f2 b1 f2! f2! f2! f2!")
def ramped(series: Floats, roles: Any, window: Floats, spare: Floats, near: Floats, far: Floats) -> None:
    """`spare` gathers the table that will be the window's after the fall."""
    for j in range(0, series.shape[1], WIDTH):
        for i in range(len(series)):
            store(near, i, j, load(window, 0, j))
            store(far, i, j, load(window, len(window) - 1, j))
            row = load(series, i, j)
            _advance(window, row, j)
            if roles[i] & 1:
                _advance(spare, row, j)
            if roles[i] & 2:
                for b in range(len(window)):
                    store(window, b, j, load(spare, b, j))
                    store(spare, b, j, splat(0.0))


@kernel("f2 b1 f2! f2! f2! f2!")
def ramped_linear(series: Floats, roles: Any, window: Floats, spare: Floats, near: Floats, far: Floats) -> None:
    """`ramped` for the default q = 1, whose tables fit in registers."""
    zero = splat(0.0)
    for j in range(0, series.shape[1], WIDTH):
        plain, weighted = load(window, 0, j), load(window, 1, j)
        next_plain, next_weighted = load(spare, 0, j), load(spare, 1, j)
        for i in range(len(series)):
            store(near, i, j, plain)
            store(far, i, j, weighted)
            row = load(series, i, j)
            plain = plain + row
            weighted = weighted + plain
            if roles[i] & 1:
                next_plain = next_plain + row
                next_weighted = next_weighted + next_plain
            if roles[i] & 2:
                plain, weighted, next_plain, next_weighted = next_plain, next_weighted, zero, zero
        store(window, 0, j, plain)
        store(window, 1, j, weighted)
        store(spare, 0, j, next_plain)
        store(spare, 1, j, next_weighted)


@kernel("f2 i1 i i1! f2! f2!")
def sliding(series: Floats, sizes: Ints, q: int, lags: Ints, near: Floats, far: Floats) -> None:
    """phi = 1: lags 1 to s_i - 1. `series` starts with the rows kept from before."""
    kept = len(series) - len(sizes)
    table = np.zeros((q + 1, series.shape[1]))
    for j in range(0, series.shape[1], WIDTH):
        length = age = 0
        for row in range(len(sizes)):
            i = kept + row
            wanted = min(sizes[row] - 1, i)
            # Subtraction leaves rounding errors that each shift enlarges, so the table is rebuilt regularly.
            if age <= 0:
                for b in range(q + 1):
                    store(table, b, j, splat(0.0))
                for past in range(i - wanted, i):
                    _advance(table, load(series, past, j), j)
                length, age = wanted, wanted + 8
            while length != wanted:
                sign, lag = (1.0, length + 1) if length < wanted else (-1.0, length)
                length += int(sign)
                for b in range(q + 1):
                    store(table, b, j, load(table, b, j) + splat(sign) * load(series, i - lag, j))
                    sign *= lag
            lags[row] = length
            store(near, row, j, load(table, 0, j))
            store(far, row, j, load(table, q, j))
            _advance(table, load(series, i, j), j)
            length += 1
            age -= 1


@kernel("i1 i")
def power_sum(lags: Ints, power: int) -> float:
    """The sum of k^power over every row's lags."""
    total = 0.0
    if lags.max() > 4096:  # the integral is then the sum to six digits, and needs no table of that length
        for length in lags:
            total += (length + 0.5) ** (power + 1) / (power + 1)
        return total
    partial = np.zeros(lags.max() + 1)
    for k in range(1, len(partial)):
        partial[k] = partial[k - 1] + float(k) ** power
    for length in lags:
        total += partial[length]
    return total
