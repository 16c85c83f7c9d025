"""A distribution in bounded memory: some of its values, the knots, each with its rank and its ties.

A knot's rank is counted exactly from the moment that it arrives, and ranks between knots are interpolated. So the
summary is exact until it has more distinct values than room. From then on it keeps at most two knots in each cell of
a grid of ranks. Old knots are preferred, since a new one brings an error of interpolation with it.

Most cells are equally wide in log(p / (1 - p)), as in the t-digest of Dunning and Ertl, which serves any quantile in
any order of the rows. The others crowd around the wanted quantiles, on the scale of their sampling errors.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels.compile import (
    IntVector,
    Matrix,
    Vector,
    WritableIntVector,
    WritableMatrix,
    inline,
    kernel,
)

_MOST_KNOTS, _FEWEST_KNOTS, _BUDGET = 2048, 512, 2**18  # the budget is of knots in all the columns
_KNOTS_IN_A_CELL = 2
_ONE_FOCUSED_IN = 4  # of the cells
_FOCUS_REACH, _MARGIN = 1.0, 4.0  # in log odds: around a wanted quantile, and beyond the farthest
_GAP = 0.8  # of the range of values in and around a cell
_HEAVY = 0.5  # of its cell's width: a knot with that many ties always stays


class Points(NamedTuple):
    """On each column's distribution function, with its jumps filled in."""

    values: Floats
    ties_below: Floats  # the share of the rows equal to the value that count as below the point


class Summary(NamedTuple):
    """The arrays have a line for each column. With no weights, a row's mass is 1."""

    mass: float
    sizes: Ints  # how many knots are in use
    values: Floats
    below: Floats  # the mass of smaller values
    equal: Floats

    @classmethod
    def empty(cls, columns: int, *, among: int = 0) -> "Summary":
        table = np.zeros((columns, min(max(_BUDGET // max(columns, among), _FEWEST_KNOTS), _MOST_KNOTS)))
        return cls(mass=0.0, sizes=np.zeros(columns, np.int64), values=table, below=table, equal=table)

    def plus(self, columns: Floats, weights: Floats | None, n: int, taus: Floats) -> "Summary":
        """`columns` has a line for each, and there are n rows with these."""
        if weights is None:
            ordered, masses = np.sort(columns, axis=1), np.ones((1, columns.shape[1]))
        else:
            order = np.argsort(columns, axis=1)
            ordered, masses = np.take_along_axis(columns, order, axis=1), weights[order]
        mass = self.mass + float(masses[0].sum())
        edges = mass * _edges(self.values.shape[1] // _KNOTS_IN_A_CELL - 2, n, taus)
        new = Summary(mass, np.zeros_like(self.sizes), *np.zeros((3, *self.values.shape)))
        _merge(ordered, masses, edges, *self, *new[1:])
        return new

    def points(self, ranks: Floats) -> Points:
        """Those that have the mass `ranks` below them. That has a line for each column, or one for all."""
        ranks = np.ascontiguousarray(np.broadcast_to(ranks, (len(self.sizes), ranks.shape[-1])))
        return Points._make(_points(ranks, self.sizes, self.values, self.below, self.equal))

    def quantiles(self, taus: Floats, *, weighted: bool) -> Floats:
        """As NumPy has them by default; with weights, by the inverse of the distribution function."""
        if weighted:
            return self.points(self.mass * taus).values
        whole, part = np.divmod((self.mass - 1) * taus, 1.0)
        low, high = np.hsplit(self.points(np.concatenate([whole + 0.5, whole + 1.5])).values, 2)
        return low + part * (high - low)

    def bounds(self, columns: Ints, ranks: Floats, *, upper: bool, tied: float) -> Floats:
        """The value at each rank of each of `columns`. One with more mass than `tied` reaches half way to the next."""
        return _bounds(columns, ranks, 1 if upper else -1, tied, self.sizes, self.values, self.below, self.equal)

    def nearest_ranks(self, columns: Ints, values: Floats, ranks: Floats) -> Floats:
        """Of all the ranks that each value has in its column, the one that is nearest to that in `ranks`."""
        return _nearest_ranks(columns, values, ranks, self.mass, self.sizes, self.values, self.below, self.equal)


def _edges(cells: int, n: int, taus: Floats) -> Floats:
    """The shares of the mass at which one cell ends and the next begins."""
    centres, each = special.logit(taus), cells // _ONE_FOCUSED_IN // len(taus)
    errors = 1 / np.sqrt(n * taus * (1 - taus))
    focused = centres + errors * np.sinh(np.linspace(-1, 1, each)[:, None] * np.arcsinh(_FOCUS_REACH / errors))
    reach = max(np.log(n), np.abs(centres).max() + _MARGIN)
    return special.expit(np.sort(np.append(np.linspace(-reach, reach, cells - focused.size - 1), focused)))


@inline
def _between(value: float, left: float, right: float, low: float, high: float) -> float:
    return low + (high - low) * ((value - left) / (right - left))


@inline
def _before_a_gap(values: Floats, first: int, end: int) -> int:
    """The knot of a cell after which its values jump, or -1. Interpolation would spread their mass over the gap."""
    for k in range(first - 1, end):
        if values[k + 1] - values[k] > _GAP * (values[end] - values[first - 1]):
            return k
    return -1


@inline
def _thin(values: Floats, below: Floats, equal: Floats, is_old: Mask, edges: Floats, stays: Mask) -> None:
    """A knot is in the cell where its ties end. So a heavy one, which spans an edge, is the first in its cell."""
    stays[0] = stays[-1] = True
    first, cell = 1, 0
    while first < len(below) - 1:
        while cell < len(edges) and edges[cell] < below[first] + equal[first]:
            cell += 1
        end = first + 1
        while end < len(below) - 1 and (cell == len(edges) or below[end] + equal[end] <= edges[cell]):
            end += 1
        is_heavy = 0 < cell < len(edges) and equal[first] >= _HEAVY * (edges[cell] - edges[cell - 1])
        # The first and the last of the old ones, which leaves the smallest steps to the next cells.
        low, high, gap = first, end - 1, _before_a_gap(values, first, end)
        while low < end and not (is_old[low] or is_heavy):
            low += 1
        while high > low and not is_old[high]:
            high -= 1
        if low == end:
            low = high = (first + end) // 2
        if gap == first - 1:
            low = first
        elif gap == end - 1:
            high = gap
        elif gap >= 0:
            low, high = first if is_heavy else gap, gap + 1
        stays[low] = stays[high] = True
        first = end


@kernel
def _merge(
    ordered: Matrix,
    masses: Matrix,
    edges: Vector,
    old_mass: float,
    old_sizes: IntVector,
    old_values: Matrix,
    old_below: Matrix,
    old_equal: Matrix,
    sizes: WritableIntVector,
    kept_values: WritableMatrix,
    kept_below: WritableMatrix,
    kept_equal: WritableMatrix,
) -> None:
    room, count = old_values.shape[1], ordered.shape[1]
    values, below, equal = np.empty(room + count), np.empty(room + count), np.empty(room + count)
    is_old, stays = np.empty(room + count, np.bool_), np.empty(room + count, np.bool_)
    for j in range(len(ordered)):
        new, new_masses, knots = ordered[j], masses[min(j, len(masses) - 1)], old_values[j, : max(old_sizes[j], 0)]
        size = i = k = 0
        added = 0.0  # the new rows' mass so far
        while i < count or k < len(knots):
            is_old[size] = i == count or (k < len(knots) and knots[k] <= new[i])
            if is_old[size]:
                value, rank, ties = knots[k], old_below[j, k], old_equal[j, k]
                k += 1
            else:
                value, rank, ties = new[i], old_mass if k else 0.0, 0.0
                if 0 < k < len(knots):
                    rank = _between(
                        value, knots[k - 1], knots[k], old_below[j, k - 1] + old_equal[j, k - 1], old_below[j, k]
                    )
            rank += added
            while i < count and new[i] == value:
                ties, added, i = ties + new_masses[i], added + new_masses[i], i + 1
            values[size], below[size], equal[size] = value, rank, ties
            size += ties > 0
        stays[:size] = size <= room
        if size > room:
            _thin(values[:size], below[:size], equal[:size], is_old[:size], edges, stays[:size])
        for at in range(size):
            if stays[at] and sizes[j] < room:
                place = sizes[j]
                kept_values[j, place], kept_below[j, place], kept_equal[j, place] = values[at], below[at], equal[at]
                sizes[j] += 1


@inline
def _locate(rank: float, values: Floats, below: Floats, equal: Floats) -> tuple[int, float, float]:
    """The last knot that is not past the rank, the value there, and the share of that value's ties below it."""
    k = max(int(np.searchsorted(below, rank)) - 1, 0)
    if rank <= below[k] + equal[k] or k + 1 == len(values):
        return k, values[k], min(max((rank - below[k]) / equal[k], 0.0), 1.0)
    value = _between(rank, below[k] + equal[k], below[k + 1], values[k], values[k + 1])
    return k, value, 1.0 if value == values[k] else 0.0


@kernel
def _points(ranks: Matrix, sizes: IntVector, values: Matrix, below: Matrix, equal: Matrix) -> tuple[Floats, Floats]:
    found, ties_below = np.zeros(ranks.shape), np.zeros(ranks.shape)
    for j in range(len(ranks)):
        for at in range(ranks.shape[1] if sizes[j] > 0 else 0):
            _, found[j, at], ties_below[j, at] = _locate(
                ranks[j, at], values[j, : sizes[j]], below[j, : sizes[j]], equal[j]
            )
    return found, ties_below


@kernel
def _bounds(
    columns: IntVector,
    ranks: Vector,
    side: int,
    tied: float,
    sizes: IntVector,
    values: Matrix,
    below: Matrix,
    equal: Matrix,
) -> Floats:
    found = np.full(len(ranks), np.nan)
    for at, j in enumerate(columns):
        if sizes[j] > 0 and not np.isnan(ranks[at]):
            knots = values[j, : sizes[j]]
            k, found[at], _ = _locate(ranks[at], knots, below[j, : sizes[j]], equal[j])
            if found[at] == knots[k] and equal[j, k] > tied and 0 <= k + side < len(knots):
                found[at] = (knots[k] + knots[k + side]) / 2
    return found


@kernel
def _nearest_ranks(
    columns: IntVector,
    wanted: Vector,
    ranks: Vector,
    mass: float,
    sizes: IntVector,
    values: Matrix,
    below: Matrix,
    equal: Matrix,
) -> Floats:
    found = np.zeros(len(ranks))
    for at, j in enumerate(columns):
        k = np.searchsorted(values[j, : sizes[j]], wanted[at])
        if k == sizes[j]:
            found[at] = mass
        elif values[j, k] == wanted[at]:
            found[at] = min(max(ranks[at], below[j, k]), below[j, k] + equal[j, k])
        elif k > 0:
            found[at] = _between(
                wanted[at], values[j, k - 1], values[j, k], below[j, k - 1] + equal[j, k - 1], below[j, k]
            )
    return found
