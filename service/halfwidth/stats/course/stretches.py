"""A series' sums over consecutive stretches of equal length, in a fixed number of slots.

Whenever the slots run out, neighbours are joined. So there are 65 to 128 stretches, of which the last may be short.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Matrix, WritableMatrix, kernel
from halfwidth.stats.kernels.simd import TILE_NUMBERS, WIDTH, load, store

SLOTS = 128


def spacing(count: int) -> int:
    """The length of a stretch, when there are `count` rows."""
    return 1 << (max(count - 1, 0) // SLOTS).bit_length()


class Stretches(NamedTuple):
    rows: int  # a model from format 1 has none of its earlier rows here
    slots: Floats

    @classmethod
    def none(cls, width: int) -> "Stretches":
        return cls(rows=0, slots=np.zeros((0, width)))

    @property
    def lengths(self) -> Ints:
        length = spacing(self.rows)
        return np.minimum(np.arange(self.rows, 0, -length), length)

    @property
    def sums(self) -> Floats:
        return self.slots[: max(-(-self.rows // spacing(self.rows)), 0)]

    def with_room(self, rows: int) -> "Stretches":
        """A copy that counts more rows, whose sums are still to be added to it."""
        count = max(self.rows, 0) + rows
        slots, old = np.zeros((SLOTS, self.slots.shape[1])), self.sums
        if (joined := spacing(count) // spacing(self.rows)) > 1 and len(old):
            old = np.add.reduceat(old, np.arange(0, len(old), joined))
        slots[: len(old)] = old
        return Stretches(rows=count, slots=slots)

    def plus(self, series: Floats) -> "Stretches":
        """Add the first columns of `series`, as many as there are sums."""
        grown = self.with_room(len(series))
        _add(series, grown.rows - len(series), spacing(grown.rows), grown.slots)
        return grown


@kernel
def _add(series: Matrix, seen: int, length: int, slots: WritableMatrix) -> None:
    low = 0
    while low < len(series):
        slot = (seen + low) // length
        high = min((slot + 1) * length - seen, len(series), low + 1 + TILE_NUMBERS // series.shape[1])
        for j in range(0, slots.shape[1], WIDTH):
            total = load(slots, slot, j)
            for i in range(low, high):
                total = total + load(series, i, j)
            store(slots, slot, j, total)
        low = high
