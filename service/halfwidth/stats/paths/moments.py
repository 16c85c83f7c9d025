"""A path's means and products, in each of up to 64 batches. Any start can then be left out afterwards.

The columns are the point, its squared distance from where the path has lately been, and the value there. Each batch is
centred at its own mean, since a path may travel a million times farther than it then wanders.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntVector, StridedMatrix, Vector, kernel
from halfwidth.stats.kernels.products import dots, gram
from halfwidth.stats.variance.batches import batch_length

SLOTS = 64
LARGEST_JACOBIAN = 64  # dimensions. A wider path keeps no products between its columns
_FARTHEST = 1e60  # a distance, so that its products stay finite
POSITIVE, NEGATIVE, LAGGED, PRESENT = range(4)  # the tallies of the values


@kernel
def _centred(
    points: StridedMatrix, distances: Vector, values: StridedMatrix, edges: IntVector
) -> tuple[Floats, Floats]:
    """The columns about their batch's means, and those means."""
    size = points.shape[1]
    columns, means = np.empty((len(points), 2 * size + 1)), np.zeros((len(edges) - 1, 2 * size + 1))
    for i in range(len(points)):
        columns[i, size] = distances[i]
        for j in range(size):
            columns[i, j], columns[i, size + 1 + j] = points[i, j], 0.0 if np.isnan(values[i, j]) else values[i, j]
    for k in range(len(means)):
        batch, mean = columns[edges[k] : edges[k + 1]], means[k]
        for i in range(len(batch)):
            for j in range(len(mean)):
                mean[j] += batch[i, j] - batch[0, j]  # so that a constant's mean is exact
        for j in range(len(mean)):
            mean[j] = batch[0, j] + mean[j] / len(batch)
        for i in range(len(batch)):
            for j in range(len(mean)):
                batch[i, j] -= mean[j]
    return columns, means


@kernel
def _tallies(values: StridedMatrix, edges: IntVector) -> Floats:
    tallies, before = np.zeros((len(edges) - 1, 4, values.shape[1])), np.zeros(values.shape[1])
    for k in range(len(tallies)):
        for i in range(edges[k], edges[k + 1]):
            for j in range(len(before)):
                is_present = not np.isnan(values[i, j])
                value = values[i, j] if is_present else 0.0
                tallies[k, POSITIVE, j] += value > 0
                tallies[k, NEGATIVE, j] += value < 0
                tallies[k, LAGGED, j] += value * before[j]
                tallies[k, PRESENT, j] += is_present
                before[j] = value
    return tallies


class Moments(NamedTuple):
    """Each has a line for every batch. A state has room for all, so that its size is fixed."""

    lengths: Ints
    means: Floats
    products: Floats  # summed about the batch's mean. For a wide path, a single line that has the squares
    tallies: Floats

    @classmethod
    def none(cls, dimension: int) -> "Moments":
        width = 2 * dimension + 1
        products = np.zeros((0, width if dimension <= LARGEST_JACOBIAN else 1, width))
        return cls(np.zeros(0, np.int64), np.zeros((0, width)), products, np.zeros((0, 4, dimension)))

    @property
    def dimension(self) -> int:
        return self.tallies.shape[-1]

    @property
    def rows(self) -> int:
        return int(self.lengths.sum())

    @property
    def begun(self) -> int:
        """How many of the batches have rows."""
        return int(np.count_nonzero(self.lengths))

    @property
    def has_products(self) -> bool:
        return self.products.shape[1] > 1

    @property
    def squares(self) -> Floats:
        return self.products.diagonal(0, 1, 2) if self.has_products else self.products[:, 0]

    @property
    def variances(self) -> Floats:
        """Of each column, within each batch."""
        return self.squares / self.lengths[:, None]

    def batches(self, low: int, high: int | None = None) -> "Moments":
        return Moments._make(part[: self.begun][low:high] for part in self)

    def since(self, batch: int) -> "Moments":
        """As one batch."""
        return self.batches(batch)._joined(np.zeros(self.begun - batch, np.int64))

    def _joined(self, slots: Ints) -> "Moments":
        """By Chan's formula."""
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        which, weights = np.searchsorted(starts, np.arange(len(slots)), "right") - 1, self.lengths[:, None]
        lengths, offsets = np.add.reduceat(self.lengths, starts), self.means - self.means[starts][which]
        moves = np.add.reduceat(weights * offsets, starts) / lengths[:, None]
        apart = offsets - moves[which]
        between = (weights * apart)[:, None] * (apart[:, :, None] if self.has_products else apart[:, None])
        products, tallies = (np.add.reduceat(each, starts) for each in (self.products + between, self.tallies))
        return Moments(lengths, self.means[starts] + moves, products, tallies)

    def plus(self, points: Floats, values: Floats) -> "Moments":
        """A value may be NaN, for a point that came without one."""
        if not len(points):
            return self
        seen, length = self.rows, batch_length(self.rows + len(points) - 1, SLOTS)
        edges = np.array([0, *range(length - seen % length, len(points), length), len(points)])
        centred, means = _centred(points, self._distances(points), values, edges)
        pieces = (centred[low:high] for low, high in pairwise(edges))
        products = [gram(each) if self.has_products else (each**2).sum(axis=0)[None] for each in pieces]
        new = np.diff(edges), means, np.array(products), _tallies(values, edges)
        whole = int(np.count_nonzero(self.lengths == length))  # batches that stay as they are
        rest = Moments._make(map(np.concatenate, zip(self.batches(whole), new, strict=True)))
        rest = rest._joined((rest.lengths.cumsum() - 1) // length)
        spare = (np.zeros((SLOTS - whole - len(rest.lengths), *part.shape[1:]), part.dtype) for part in self)
        return Moments._make(map(np.concatenate, zip(self.batches(0, whole), rest, spare, strict=True)))

    def _distances(self, points: Floats) -> Floats:
        """From the last half of the path, in its standard deviations. A straight line would not depend on them."""
        if len(points) >= self.rows:
            late = points[(len(points) - self.rows) // 2 :]
            centre, variances = late.mean(axis=0), late.var(axis=0)
        else:
            half = self._replace(products=self.squares[:, None]).since(self.begun // 2)
            centre, variances = half.means[0, : self.dimension], half.variances[0, : self.dimension]
        scores = np.ascontiguousarray((points - centre) / np.where(variances > 0, np.sqrt(variances), np.inf))
        return np.minimum(dots(scores, scores) / self.dimension, _FARTHEST)
