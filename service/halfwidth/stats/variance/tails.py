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
        _add(series, np.zeros(0) if counts is None else counts, largest)
        return Tails(largest)

    def shape(self, varied: Floats) -> Shape:
        """So many values of each column differ from its usual one."""
        return Shape._make(_shapes(self._of_width(len(varied)), varied))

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
    tile = max(4096 // series.shape[1], 16)  # rows that stay in the cache while each column is read
    for low in range(0, len(series), tile):
        for j in range(len(largest)):
            heap, least = largest[j], largest[j, 0]
            for i in range(low, min(low + tile, len(series))):
                value = abs(series[i, j])
                if value > least:
                    copies = counts[i] if len(counts) else 1.0
                    while copies > 0 and value > least:
                        _replace_least(heap, value)
                        copies, least = copies - 1, heap[0]


@kernel
def _zhang_stephens(excesses: Vector) -> float:
    """The posterior mean of theta = -k / sigma over a grid, and the k that goes with it. They are in rising order."""
    count, points = len(excesses), _GRID + int(np.sqrt(len(excesses)))
    quartile, thetas, likelihoods = excesses[int(count / 4 + 0.5) - 1], np.empty(points), np.empty(points)
    for g in range(points):
        thetas[g] = 1 / excesses[-1] + (1 - np.sqrt(points / (g + 0.5))) / (_GRID_SPREAD * quartile)
        k = np.log1p(-thetas[g] * excesses).mean()
        likelihoods[g] = count * (np.log(-thetas[g] / k) - k - 1) if k else -np.inf
    weights = np.exp(likelihoods - likelihoods.max())
    return float(np.log1p(-(weights * thetas).sum() / weights.sum() * excesses).mean())


@kernel
def _shapes(largest: Matrix, varied: Vector) -> tuple[Floats, Floats, Ints, Mask]:
    shapes, hill, counts = np.zeros(len(largest)), np.zeros(len(largest)), np.zeros(len(largest), np.int64)
    is_clumped = np.zeros(len(largest), np.bool_)
    for j in range(len(largest)):
        top, squares, fourth_powers = largest[j].max(), 0.0, 0.0
        for value in largest[j]:
            squares, fourth_powers = squares + (value / top) ** 2, fourth_powers + (value / top) ** 4
        wanted = min(_SHARE * varied[j], _PER_ROOT * np.sqrt(varied[j]), largest.shape[1] - 1)
        if not (wanted >= _FEWEST and squares**2 < _MOST_CARRIERS * fourth_powers):
            continue
        ordered = np.sort(largest[j]) / top
        cutoff, log_gap = (
            ordered[-int(wanted) - 1],
            np.log(ordered[-_VERY_LARGEST:] / ordered[-_VERY_LARGEST - 1]).mean(),
        )
        excesses = ordered[ordered > cutoff] - cutoff
        if cutoff > 0 and len(excesses) >= _FEWEST:
            is_clumped[j] = log_gap < _LEAST_LOG_GAP
            counts[j], hill[j] = len(excesses), np.log1p(excesses / cutoff).mean()
            shapes[j] = (counts[j] * _zhang_stephens(excesses) + _PRIOR_VALUES * _PRIOR_K) / (counts[j] + _PRIOR_VALUES)
    return shapes, hill, counts, is_clumped
