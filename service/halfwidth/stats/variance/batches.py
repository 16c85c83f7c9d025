"""The one grid of batches, and a series' sums over it.

A stream's length is not known in advance, and there is room for only so many batches. So they begin one row long,
and neighbours are joined whenever the slots run out. A whole stream (`Batches`), each chain (`chain_sums`) and an
optimiser's path (`path_sums`) all use this grid, each with the number of slots that it needs.

A segment has two: one along its own rows, and one along the stream's, whose edges all segments share.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntVector, Matrix, WritableMatrix, kernel
from halfwidth.stats.kernels.simd import WIDTH, fetch_ahead, load, store, tile_rows

SLOTS = 128


@kernel
def batch_length(row: int, slots: int) -> int:
    """The shortest, among the powers of two, at which this row has a slot. The first row is 0."""
    length = 1
    while row // length >= slots:
        length *= 2
    return length


@kernel
def join(sums: WritableMatrix, factor: int) -> None:
    """Make the batches `factor` times as long."""
    for slot in range(1, len(sums) if factor > 1 else 0):
        for j in range(sums.shape[1]):
            sums[slot // factor, j] += sums[slot, j]
            sums[slot, j] = 0.0


@kernel
def add(series: Matrix, seen: int, length: int, sums: WritableMatrix) -> None:
    """Add the first columns of `series`, as many as there are sums, after `seen` earlier rows."""
    low = 0
    while low < len(series):
        slot = (seen + low) // length
        high = min((slot + 1) * length - seen, len(series), low + tile_rows(series))
        for j in range(0, sums.shape[1], WIDTH):
            total = load(sums, slot, j)
            for i in range(low, high):
                total = total + load(series, i, j)
                fetch_ahead(series, i + high - low, j)
            store(sums, slot, j, total)
        low = high


@kernel
def _add_runs(series: Matrix, edges: IntVector, sums: WritableMatrix) -> None:
    for slot in range(len(sums)):
        for j in range(0, sums.shape[1] if edges[slot + 1] > edges[slot] else 0, WIDTH):
            total = load(sums, slot, j)
            for i in range(edges[slot], edges[slot + 1]):
                total = total + load(series, i, j)
            store(sums, slot, j, total)


class Batches(NamedTuple):
    """From 129 rows on there are 65 to 128 of them, and the last may be short."""

    rows: int  # a model from format 1 has none of its earlier rows here
    slots: Floats

    @classmethod
    def none(cls, width: int) -> "Batches":
        return cls(rows=0, slots=np.zeros((0, width)))

    @property
    def length(self) -> int:
        return batch_length(max(self.rows - 1, 0), SLOTS)

    @property
    def lengths(self) -> Ints:
        length = self.length
        return np.minimum(np.arange(self.rows, 0, -length), length)

    @property
    def sums(self) -> Floats:
        return self.slots[: max(-(-self.rows // self.length), 0)]

    def with_room(self, rows: int) -> "Batches":
        """A copy that counts more rows, whose sums are still to be added to it."""
        grown, old = Batches(rows=max(self.rows, 0) + rows, slots=np.zeros((SLOTS, self.slots.shape[1]))), self.sums
        grown.slots[: len(old)] = old
        join(grown.slots, grown.length // self.length)
        return grown

    def plus(self, series: Floats) -> "Batches":
        grown = self.with_room(len(series))
        add(series, grown.rows - len(series), grown.length, grown.slots)
        return grown

    def reaching(self, rows: int) -> "Batches":
        """A copy on the grid that a stream of so many rows has."""
        return self.with_room(max(rows - self.rows, 0))

    def room_at(self, positions: Floats) -> tuple["Batches", Ints]:
        """A copy that reaches these rising positions, and where among them each of its batches begins."""
        grown = self.reaching(int(positions[-1]) + 1)
        return grown, np.searchsorted(positions, np.arange(SLOTS + 1.0) * grown.length)

    def plus_at(self, series: Floats, positions: Floats) -> "Batches":
        """For some of the stream's rows."""
        grown, edges = self.room_at(positions)
        _add_runs(series, edges, grown.slots)
        return grown
