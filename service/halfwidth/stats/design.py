"""Stored rows become a design matrix: an intercept, shifted numbers and treatment-coded levels."""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, kernel


@kernel("f2~ i2 i f1 f2!")
def _expand(rows: Floats, levels: Ints, first: int, shift: Floats, out: Floats) -> None:
    # Tiles keep both sides in cache, whichever way `rows` is laid out. Unsigned indices need no sign check.
    for low in range(0, len(rows), 128):
        tile = range(np.uint64(low), np.uint64(min(low + 128, len(rows))))
        if first:
            for i in tile:
                out[i, 0] = 1.0
        at = first
        for j in range(len(levels)):
            if levels[j, 1] == 0:
                centre = shift[at]
                for i in tile:
                    out[i, at] = rows[i, j] - centre
                at += 1
            for level in range(levels[j, 0], levels[j, 1]):
                for i in tile:
                    out[i, at] = rows[i, j] == level
                at += 1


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
