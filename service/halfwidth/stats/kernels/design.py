"""Stored rows become a design matrix: an intercept, shifted numbers and treatment-coded levels."""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntVector, Matrix, StridedMatrix, Vector, WritableMatrix, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, store

EARLY_ROWS = 101  # odd, so that their median is one of them
NUMBER = -1  # in place of a level
_TILE = 128  # rows
_FOUR = tuple(map(np.uint64, range(4)))


@kernel
def _expand(
    rows: StridedMatrix,
    first_levels: IntVector,
    level_counts: IntVector,
    intercept: bool,
    shift: Vector,
    out: WritableMatrix,
) -> None:
    lies_by_rows, columns = rows.strides[0] > rows.strides[1], len(level_counts)
    # Tiles keep both sides in cache, whichever way `rows` is laid out. Unsigned indices need no sign check.
    for low in range(0, len(rows), _TILE):
        tile = range(np.uint64(low), np.uint64(min(low + _TILE, len(rows))))
        if intercept:
            for i in tile:
                out[i, 0] = 1.0
        at, j = int(intercept), 0
        while j < columns:
            # Neighbouring numbers are written side by side, which is much faster than one by one.
            source, target, numbers = np.uint64(j), np.uint64(at), 0
            while j + numbers < columns and level_counts[j + numbers] == 0 and (lies_by_rows or numbers < 4):
                numbers += 1
            if numbers == 4:  # unrolled
                for i in tile:
                    for k in _FOUR:
                        out[i, target + k] = rows[i, source + k] - shift[target + k]
            elif numbers > 4:
                for i in tile:
                    for step in range(np.uint64(numbers)):
                        out[i, target + step] = rows[i, source + step] - shift[target + step]
            elif numbers:
                for i in tile:
                    out[i, at] = rows[i, j] - shift[at]
                numbers = 1
            for level in range(first_levels[j], level_counts[j]):
                for i in tile:
                    out[i, at] = rows[i, j] == level
                at += 1
            at, j = at + numbers, j + max(numbers, 1)


@kernel
def _shifted(rows: Matrix, intercept: bool, shift: Matrix, out: WritableMatrix) -> None:
    """`_expand` for numbers alone."""
    for i in range(len(rows)):
        out[i, 0] = 1.0
        for j in range(0, shift.shape[1], WIDTH):
            store(out, i, intercept + j, load(rows, i, j) - load(shift, 0, j))


def expand(rows: Floats, first_levels: Ints, level_counts: Ints, *, intercept: bool, shift: Floats) -> Floats:
    """Column j's levels from `first_levels[j]` on each get an indicator. A column with no levels is a number."""
    out = np.empty((len(rows), len(shift)))
    if rows.flags.c_contiguous and len(level_counts) > 1 and not level_counts.any():
        _shifted(rows, intercept, shift[None, intercept:], out)
    else:
        _expand(rows, first_levels, level_counts, intercept, shift, out)
    return out


@kernel
def multiply(rows: StridedMatrix, ends: IntVector, columns: IntVector, levels: IntVector, shift: Vector) -> Floats:
    """Column k is the product of the parts up to `ends[k]`. Each is a number, or the indicator of a level."""
    out, products = np.empty((len(rows), len(ends))), np.empty(_TILE)
    for low in range(0, len(rows), _TILE):
        tile = rows[low : low + _TILE]
        for k in range(len(ends)):
            products[:] = 1.0
            for part in range(ends[k - 1] if k else 0, ends[k]):
                for i in range(len(tile)):
                    value = tile[i, columns[part]]
                    products[i] *= value if levels[part] == NUMBER else value == levels[part]
            for i in range(len(tile)):
                out[low + i, k] = products[i] - shift[k]
    return out


def columns_in_use(x: Floats) -> int:
    """A level that has not appeared has a column of zeros."""
    return int(np.count_nonzero(x.any(axis=0)))


def systematic_sample(counts: Floats, size: int) -> Ints:
    """The places of so many rows, each in proportion to its count."""
    ends = counts.cumsum()
    return ends.searchsorted((np.arange(size) + 0.5) * ends[-1] / size)


def early_centre(rows: Floats) -> Floats:
    """A value to subtract from each column, so that 1e9 + noise does not cancel in sums of squares.

    It is a median that occurs in the data: one outlier cannot move it, and a constant becomes exactly 0.
    """
    early = rows[:EARLY_ROWS]
    return np.sort(early, axis=0)[len(early) // 2]
