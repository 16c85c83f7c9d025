"""Each column's largest absolute values, and the shape k of a generalised Pareto distribution through them.

Above k = 1/2 there is no variance, and above 1 no mean. The fit is Zhang and Stephens', on the number of values and
with the weak prior of Pareto smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry).

A mixture, such as latencies with a few timeouts, can also give a large k. So it is fitted only where a few values
carry the variance, and comes with word of whether the very largest lie close together, as no heavy tail's do.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels.compile import Matrix, Vector, WritableMatrix, WritableVector, kernel

KEPT, KEPT_IF_WIDE = 256, 64
_FEWEST = 10  # values in the tail
_SHARE, _PER_ROOT = 0.2, 3.0  # of n values, the tail has the lesser of n / 5 and 3 sqrt(n)
_PRIOR_K, _PRIOR_VALUES = 0.5, 10
_MOST_CARRIERS = 40.0  # (sum x^2)^2 / sum x^4. With no variance it stays near a handful, however long the stream
_VERY_LARGEST, _LEAST_LOG_GAP = 8, 0.2  # their mean log ratio to the next, which is Hill's estimate of k
_GRID, _GRID_SPREAD = 30, 3.0


class Shape(NamedTuple):
    """Each has an entry for every column."""

    k: Floats  # 0 where nothing suggests a heavy tail
    hill: Floats  # Hill's estimate of it, which is steadier, but too high unless the tail is exactly Pareto
    values: Ints  # that they were fitted to
    is_clumped: Mask  # whether the very largest lie close together, as at a cap

    @property
    def std_error(self) -> Floats:
        return (1 + self.k) / np.sqrt(np.maximum(self.values, 1))


class Tails(NamedTuple):
    largest: Floats  # a heap for each column, with the least first. A model from format 2 has only its later rows here

    @classmethod
    def none(cls, kept: int = KEPT) -> "Tails":
        return cls(np.zeros((0, kept)))

    def _of_width(self, width: int) -> Floats:
        return self.largest if len(self.largest) == width else np.zeros((width, self.largest.shape[1]))

    def plus(self, series: Floats, width: int, counts: Floats | None = None) -> "Tails":
        """Add the first columns of `series`, each row so many times."""
        largest = self._of_width(width).copy()
        if counts is None and len(series) > (kept := largest.shape[1]) and len(self.largest) != width:
            # Empty heaps would take many of these rows. A sorted line is a heap too.
            values = np.abs(series[:, :width].T, order="C")
            values.partition(len(series) - kept)
            return Tails(np.sort(values[:, -kept:]))
        _add(series, np.zeros(0) if counts is None else counts, largest)
        return Tails(largest)

    def shape(self, varied: Floats) -> Shape:
        """So many values of each column differ from its usual one."""
        largest, width = self._of_width(len(varied)), len(varied)
        found = Shape(np.zeros(width), np.zeros(width), np.zeros(width, np.int64), np.zeros(width, np.bool_))
        lengths = _tail_lengths(largest, varied)
        for j in lengths.nonzero()[0].tolist():
            ordered = np.sort(largest[j]) / largest[j].max()
            cutoff = ordered[-lengths[j] - 1]
            if cutoff > 0 and (count := len(excesses := ordered[ordered > cutoff] - cutoff)) >= _FEWEST:
                found.is_clumped[j] = (
                    np.log(ordered[-_VERY_LARGEST:] / ordered[-_VERY_LARGEST - 1]).mean() < _LEAST_LOG_GAP
                )
                found.values[j], found.hill[j] = count, np.log1p(excesses / cutoff).mean()
                found.k[j] = (count * _zhang_stephens(excesses) + _PRIOR_VALUES * _PRIOR_K) / (count + _PRIOR_VALUES)
        return found

    def are_small_counts(self, width: int, most: int) -> Mask:
        largest = self._of_width(width)
        return ((largest <= most) & (largest % 1 == 0)).all(axis=1) & largest.any(axis=1)


@kernel
def _replace_least(heap: WritableVector, value: float) -> None:
    at, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = value


@kernel
def _add(series: Matrix, counts: Vector, largest: WritableMatrix) -> None:
    least = largest[:, 0].copy()
    for i in range(len(series)):
        row, is_larger = series[i], False
        for j in range(len(least)):  # with no branch, so that it is vectorised. Few rows get further
            is_larger |= abs(row[j]) > least[j]
        for j in range(len(least) if is_larger else 0):
            value, copies = abs(row[j]), counts[i] if len(counts) else 1.0
            while copies > 0 and value > least[j]:
                _replace_least(largest[j], value)
                copies, least[j] = copies - 1, largest[j, 0]


def _zhang_stephens(excesses: Floats) -> float:
    """The posterior mean of theta = -k / sigma over a grid, and the k that goes with it. They are in rising order."""
    count, points = len(excesses), _GRID + int(np.sqrt(len(excesses)))
    quartile = excesses[int(count / 4 + 0.5) - 1]
    thetas = 1 / excesses[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (_GRID_SPREAD * quartile)
    with np.errstate(all="ignore"):
        ks = np.log1p(-thetas[:, None] * excesses).sum(axis=1) / count
        likelihoods = np.where(ks != 0, count * (np.log(-thetas / ks) - ks - 1), -np.inf)
        weights = np.exp(likelihoods - likelihoods.max())
        return float(np.log1p(-(weights @ thetas) / weights.sum() * excesses).sum() / count)


@kernel
def _tail_lengths(largest: Matrix, varied: Vector) -> Ints:
    """How many values to fit. 0 unless a few of them carry the variance."""
    lengths = np.zeros(len(largest), np.int64)
    for j in range(len(largest)):
        top = squares = fourth_powers = 0.0
        for value in largest[j]:
            top = max(top, value)
        for value in largest[j]:
            squares, fourth_powers = squares + (value / top) ** 2, fourth_powers + (value / top) ** 4
        wanted = min(_SHARE * varied[j], _PER_ROOT * np.sqrt(varied[j]), largest.shape[1] - 1)
        if wanted >= _FEWEST and squares**2 < _MOST_CARRIERS * fourth_powers:
            lengths[j] = int(wanted)
    return lengths
