"""LASER's subsampling windows, and each row's sums over its window.

Source: Leung and Chan's ramped subsampling. With phi = 1 the window is s_i itself, and past rows must be kept in
order to drop them. With phi = 2 it grows from s to 2s - 1 and then falls back to s, which needs no past row.

A moment table holds `sum_k k^b x_{i-k}` in its line b, for b = 0..q. Moving on by one row makes every lag one
longer, which is a binomial shift of that table.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import (
    Bytes,
    IntVector,
    Matrix,
    WritableBytes,
    WritableIntVector,
    WritableMatrices,
    WritableMatrix,
    inline,
    kernel,
)
from halfwidth.stats.kernels.simd import WIDTH, fetch_ahead, load, splat, store

SMALLEST = 2
# A row's role in a ramp: whether it will be in the window after the fall, and whether the fall follows it.
_STAYS, _FALLS = 1, 2
_LONGEST_TABULATED_LAG = 4096
_NUMBERS_IN_A_CALL = 2**14  # which stay in cache
_ROUNDING = 1e-6
_REBUILD_SLACK = 8  # rows, beyond the window's length, before a sliding table is built afresh


class Windows(NamedTuple):
    """For each row i, with k running from 1 to `lags[i]`."""

    lags: Ints  # s'_i - 1
    sums: Floats  # sum_k x_{i-k}
    sums_by_power: Floats  # sum_k k^q x_{i-k}

    @classmethod
    def unfilled(cls, series: Floats) -> "Windows":
        return cls(
            lags=np.empty(len(series), np.int64), sums=np.empty_like(series), sums_by_power=np.empty_like(series)
        )


class Ramp(NamedTuple):
    """The window of phi = 2."""

    table: Floats  # of the rows in it
    next_table: Floats  # of those that will be in it after the fall
    length: int  # how many rows are in it
    size: int  # s, as it was read at the start of this ramp
    rows_left: int  # until the fall

    @classmethod
    def empty(cls, q: int, width: int) -> "Ramp":
        table = np.zeros((q + 1, width))
        return cls(table=table, next_table=table, length=0, size=0, rows_left=0)

    def in_steps_of(self, rows: float) -> "Ramp":
        """The same window, with its lags counted in another unit."""
        return Ramp(
            table=_rescaled(self.table, rows),
            next_table=_rescaled(self.next_table, rows),
            length=math.ceil(self.length / rows - _ROUNDING),
            size=math.ceil(self.size / rows - _ROUNDING),
            rows_left=math.ceil(self.rows_left / rows - _ROUNDING),
        )


@kernel
def _rescaled(table: Matrix, rows: float) -> Floats:
    rescaled = table.copy()
    for b in range(len(table)):
        rescaled[b] /= rows**b
    return rescaled


class Ramps(NamedTuple):
    """A `Ramp` for each of several chains."""

    tables: Floats
    next_tables: Floats
    lengths: Ints
    sizes: Ints
    rows_left: Ints

    @classmethod
    def none(cls, q: int, width: int) -> "Ramps":
        tables, counts = np.zeros((0, q + 1, width)), np.zeros(0, np.int64)
        return cls(tables=tables, next_tables=tables, lengths=counts, sizes=counts, rows_left=counts)


def ramped_side_by_side(ramps: Ramps, series: Floats, sizes: Ints, ends: Ints) -> Windows:
    """The rows are in order of chain, and chain c's end at `ends[c]`. This moves `ramps` on in place."""
    windows = Windows.unfilled(series)
    _ramped_side_by_side(series=series, target_sizes=sizes, ends=ends, **ramps._asdict(), **windows._asdict())
    return windows


def ramped(ramp: Ramp, series: Floats, sizes: Ints) -> tuple[Windows, Ramp]:
    windows, roles = Windows.unfilled(series), np.empty(len(series), np.uint8)
    length, size, rows_left = _plan_ramps(sizes, ramp.length, ramp.size, ramp.rows_left, windows.lags, roles)
    table, next_table = ramp.table.copy(), ramp.next_table.copy()
    sum_up = _ramped_linear if len(table) == 2 else _ramped
    for low in range(0, len(series), tile := _NUMBERS_IN_A_CALL // series.shape[1]):
        rows = slice(low, low + tile)
        sum_up(series[rows], roles[rows], table, next_table, windows.sums[rows], windows.sums_by_power[rows])
    return windows, Ramp(table=table, next_table=next_table, length=length, size=size, rows_left=rows_left)


def sliding(recent_rows: Floats, series: Floats, sizes: Ints, q: int) -> tuple[Windows, Floats]:
    """Also returns the rows to keep for the next call, with room for the window to grow."""
    windows, joined = Windows.unfilled(series), np.concatenate([recent_rows, series])
    _sliding(joined, sizes, q, windows.lags, windows.sums, windows.sums_by_power)
    return windows, joined[-2 * int(sizes[-1]) :].copy()


@kernel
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


@kernel
def _plan_ramps(
    sizes: IntVector, length: int, size: int, rows_left: int, lags: WritableIntVector, roles: WritableBytes
) -> tuple[int, int, int]:
    """A row must know in advance whether it stays after the fall, so s is read once a ramp."""
    for i in range(len(sizes)):
        if rows_left <= 0:
            size = sizes[i]
            rows_left = max(2 * size - 1 - length, size)
        lags[i] = length
        rows_left -= 1
        roles[i] = _STAYS * (rows_left < size - 1) + _FALLS * (rows_left == 0)
        length = length + 1 if rows_left else size - 1
    return length, size, rows_left


@kernel
def _ramped(
    series: Matrix,
    roles: Bytes,
    table: WritableMatrix,
    next_table: WritableMatrix,
    sums: WritableMatrix,
    sums_by_power: WritableMatrix,
) -> None:
    for j in range(0, series.shape[1], WIDTH):
        for i in range(len(series)):
            store(sums, i, j, load(table, 0, j))
            store(sums_by_power, i, j, load(table, len(table) - 1, j))
            row = load(series, i, j)
            _advance(table, row, j)
            if roles[i] & _STAYS:
                _advance(next_table, row, j)
            if roles[i] & _FALLS:
                for b in range(len(table)):
                    store(table, b, j, load(next_table, b, j))
                    store(next_table, b, j, splat(0.0))


@kernel
def _ramped_linear(
    series: Matrix,
    roles: Bytes,
    table: WritableMatrix,
    next_table: WritableMatrix,
    sums: WritableMatrix,
    sums_by_power: WritableMatrix,
) -> None:
    """`_ramped` for the default q = 1, whose tables fit in registers."""
    zero = splat(0.0)
    for j in range(0, series.shape[1], WIDTH):
        plain, by_lag = load(table, 0, j), load(table, 1, j)
        next_plain, next_by_lag = load(next_table, 0, j), load(next_table, 1, j)
        for i in range(len(series)):
            store(sums, i, j, plain)
            store(sums_by_power, i, j, by_lag)
            for matrix in (sums, sums_by_power):
                fetch_ahead(matrix, i + len(series), j)
            row = load(series, i, j)
            plain = plain + row
            by_lag = by_lag + plain
            if roles[i] & _STAYS:
                next_plain = next_plain + row
                next_by_lag = next_by_lag + next_plain
            if roles[i] & _FALLS:
                plain, by_lag, next_plain, next_by_lag = next_plain, next_by_lag, zero, zero
        store(table, 0, j, plain)
        store(table, 1, j, by_lag)
        store(next_table, 0, j, next_plain)
        store(next_table, 1, j, next_by_lag)


@kernel
def _ramped_side_by_side(
    series: Matrix,
    target_sizes: IntVector,
    ends: IntVector,
    tables: WritableMatrices,
    next_tables: WritableMatrices,
    lengths: WritableIntVector,
    sizes: WritableIntVector,
    rows_left: WritableIntVector,
    lags: WritableIntVector,
    sums: WritableMatrix,
    sums_by_power: WritableMatrix,
) -> None:
    roles = np.empty(len(series), np.uint8)
    for chain in range(len(ends)):
        rows = slice(ends[chain - 1] if chain else 0, ends[chain])
        lengths[chain], sizes[chain], rows_left[chain] = _plan_ramps(
            target_sizes[rows], lengths[chain], sizes[chain], rows_left[chain], lags[rows], roles[rows]
        )
        table, next_table = tables[chain], next_tables[chain]
        if len(table) == 2:
            _ramped_linear(series[rows], roles[rows], table, next_table, sums[rows], sums_by_power[rows])
        else:
            _ramped(series[rows], roles[rows], table, next_table, sums[rows], sums_by_power[rows])


@kernel
def _sliding(
    series: Matrix,
    sizes: IntVector,
    q: int,
    lags: WritableIntVector,
    sums: WritableMatrix,
    sums_by_power: WritableMatrix,
) -> None:
    """`series` starts with the rows that were kept from before."""
    kept = len(series) - len(sizes)
    table = np.zeros((q + 1, series.shape[1]))
    for j in range(0, series.shape[1], WIDTH):
        length = until_rebuild = 0
        for row in range(len(sizes)):
            i = kept + row
            wanted = min(sizes[row] - 1, i)
            # Subtraction leaves rounding errors that each shift enlarges, so the table is rebuilt regularly.
            if until_rebuild <= 0:
                for b in range(q + 1):
                    store(table, b, j, splat(0.0))
                for past in range(i - wanted, i):
                    _advance(table, load(series, past, j), j)
                length, until_rebuild = wanted, wanted + _REBUILD_SLACK
            while length != wanted:
                sign, lag = (1.0, length + 1) if length < wanted else (-1.0, length)
                length += int(sign)
                for b in range(q + 1):
                    store(table, b, j, load(table, b, j) + splat(sign) * load(series, i - lag, j))
                    sign *= lag
            lags[row] = length
            store(sums, row, j, load(table, 0, j))
            store(sums_by_power, row, j, load(table, q, j))
            _advance(table, load(series, i, j), j)
            length += 1
            until_rebuild -= 1


@kernel
def power_sum(lags: IntVector, power: int) -> float:
    """The sum of k^power over every row's lags."""
    total, longest = 0.0, 0
    for length in lags:
        longest = max(longest, length)
    if longest > _LONGEST_TABULATED_LAG:  # the integral is then the sum to six digits, and needs no such table
        for length in lags:
            total += (length + 0.5) ** (power + 1) / (power + 1)
        return total
    partial = np.zeros(longest + 1)
    for k in range(1, len(partial)):
        partial[k] = partial[k - 1] + float(k) ** power
    for length in lags:
        total += partial[length]
    return total
