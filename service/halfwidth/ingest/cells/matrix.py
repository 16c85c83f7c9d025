"""Columns are copied into one matrix, in whichever order is nearest to how they already lie in memory."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from halfwidth.stats.arrays import Floats

_CACHED_NUMBERS, _FEWEST_AT_ONCE = 2**16, 500
_LONG_RUN = 4  # columns, on average, from which it pays to copy by rows


def side_by_side(columns: list[Floats], count: int) -> Floats:
    """A new matrix of `count` rows."""
    if all(column.flags.contiguous for column in columns):
        rows = np.empty((count, len(columns)), order="F")
        for target, column in zip(rows.T, columns, strict=True):
            target[:] = column
        return rows

    # These lie across the rows of some matrix, which is read a part at a time so that it stays in cache.
    runs, step = _runs(columns), max(_CACHED_NUMBERS // len(columns), _FEWEST_AT_ONCE)
    rows = np.empty((count, len(columns)), order="C" if len(columns) >= _LONG_RUN * len(runs) else "F")
    for low in range(0, count, step):
        for places, run in runs:
            rows[low : low + step, places] = run[low : low + step]
    return rows


def _runs(columns: list[Floats]) -> list[tuple[slice, Floats]]:
    """Each run of columns that are neighbours in memory: its places, and one view of them all."""
    forms = [
        (column.dtype, column.strides, column.ctypes.data - at * column.itemsize) for at, column in enumerate(columns)
    ]
    starts = [at for at, form in enumerate(forms) if at == 0 or form != forms[at - 1]]
    runs = []
    for start, end in zip(starts, [*starts[1:], len(columns)], strict=True):
        first = columns[start]
        view = as_strided(first, (len(first), end - start), (*first.strides, first.itemsize), writeable=False)
        runs.append((slice(start, end), view))
    return runs
