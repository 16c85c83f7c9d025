"""Stored rows become a design matrix: an intercept, shifted numbers and treatment-coded levels."""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, kernel

_FOUR = tuple(map(np.uint64, range(4)))


@kernel("f2~ i2 i f1 f2!")
def _expand(rows: Floats, levels: Ints, first: int, shift: Floats, out: Floats) -> None:
    # Tiles keep both sides in cache, whichever way `rows` is laid out. Unsigned indices need no sign check.
    for low in range(0, len(rows), 32):
        tile = range(np.uint64(low), np.uint64(min(low + 32, len(rows))))
        if first:
            for i in tile:
                out[i, 0] = 1.0
        at, j = first, 0
        while j < len(levels):
            if j + 3 < len(levels) and levels[j, 1] + levels[j + 1, 1] + levels[j + 2, 1] + levels[j + 3, 1] == 0:
                # Four numbers at once are written side by side, which is much faster than one by one.
                source, target = np.uint64(j), np.uint64(at)
                for i in tile:
                    for k in _FOUR:
                        out[i, target + k] = rows[i, source + k] - shift[target + k]
                at, j = at + 4, j + 4
                continue
            if levels[j, 1] == 0:
                for i in tile:
                    out[i, at] = rows[i, j] - shift[at]
                at += 1
            for level in range(levels[j, 0], levels[j, 1]):
                for i in tile:
                    out[i, at] = rows[i, j] == level
                at += 1
            j += 1


def expand(rows: Floats, levels: Ints, intercept: bool, shift: Floats) -> Floats:
    """`levels[j]` is (0, 0) for a number, and else the range of column j's codes that get an indicator."""
    out = np.empty((len(rows), len(shift)))
    _expand(rows, levels, int(intercept), shift, out)
    return out


def early_centre(rows: Floats) -> Floats:
    """A value to subtract from each column, so that 1e9 + noise does not cancel in sums of squares.

    It is a median that occurs in the data: one outlier cannot move it, and a constant becomes exactly 0.
    """
    early = rows[:101]
    return np.sort(early, axis=0)[len(early) // 2]
