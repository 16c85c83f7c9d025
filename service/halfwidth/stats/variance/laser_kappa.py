"""How far a series' memory reaches: the online estimate of LASER's kappa.

Rung l holds the variance and lag-one covariance of sums of 2^l consecutive rows. Their increments from rung
to rung are the autocovariances near lag 2^l, so all time scales are watched at once. A single pilot window
would have to grow to the right scale first, and never finds a weak, slow component under fast noise.
"""

import numpy as np

from halfwidth.stats.arrays import Floats, inline, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, store

RUNGS = 24
_SUM, _SQUARES, _CROSS, _FIRST, _LAST = range(5)
_FEWEST_SUMS = 8
# z-scores: what counts as more dependence on the next rung, and on any higher one.
_NEXT, _ANY = 2.5, 4.0
# Above this correlation between neighbouring sums, the memory is longer than the rung.
_UNRESOLVED = 0.25


def init(width: int) -> Floats:
    return np.zeros((RUNGS, 5, width))


@kernel("f2! f2 i i f2!")
def _step(rung: Floats, sums: Floats, count: int, seen: int, above: Floats) -> None:
    """Take `count` sums onto a rung that has `seen`, and write the sums of their pairs to `above`."""
    for j in range(0, rung.shape[1], WIDTH):
        total, squares, cross = load(rung, _SUM, j), load(rung, _SQUARES, j), load(rung, _CROSS, j)
        last = load(rung, _LAST, j)
        if seen == 0:
            store(rung, _FIRST, j, load(sums, 0, j))
        for i in range(count):
            value = load(sums, i, j)
            total, squares, cross = total + value, squares + value * value, cross + value * last
            if (seen + i) & 1:
                store(above, i >> 1, j, last + value)
            last = value
        store(rung, _SUM, j, total)
        store(rung, _SQUARES, j, squares)
        store(rung, _CROSS, j, cross)
        store(rung, _LAST, j, last)


@kernel("f3! f2 i")
def _climb(ladder: Floats, series: Floats, seen: int) -> None:
    count = len(series)
    work = np.empty((count // 2 + 1, ladder.shape[2]))
    _step(ladder[0], series, count, seen, work)
    for level in range(1, RUNGS):
        count, seen = (count + seen % 2) // 2, seen // 2
        if count:
            _step(ladder[level], work, count, seen, work)


def update(ladder: Floats, series: Floats, seen: int) -> Floats:
    """Add the first columns of `series`, as many as the ladder has, after `seen` earlier rows."""
    ladder = ladder.copy()
    _climb(ladder, series, seen)
    return ladder


@inline
def _reaches_higher(variance: Floats, rho: Floats, level: int, n: int) -> bool:
    """Beyond the memory's reach, the covariance of neighbouring sums is the same on every rung."""
    if rho[level] > _UNRESOLVED:
        return True
    for above in range(level + 1, len(variance)):
        expected = rho[level] * variance[level] / variance[above] * 2.0 ** (level - above)
        if abs(rho[above] - expected) * np.sqrt(n >> above) > (_NEXT if above == level + 1 else _ANY):
            return True
    return False


@kernel("f3 i i")
def memory(ladder: Floats, n: int, q: int) -> Floats:
    """Two lines, with an entry for each column.

    The first is kappa with its sign: sum(|k|^q * autocovariance at k) / long-run variance. The second is a
    floor for the long-run variance, from the highest rung that shows positive dependence, or 0.
    """
    result = np.zeros((2, ladder.shape[2]))
    variance, rho = np.zeros(RUNGS), np.zeros(RUNGS)
    for j in range(ladder.shape[2]):
        usable = top = 0
        while usable < RUNGS and n >> usable >= _FEWEST_SUMS:
            rung, count = ladder[usable], n >> usable
            mean = rung[_SUM, j] / count
            spread = rung[_SQUARES, j] - count * mean * mean
            if not spread > 1e-12 * rung[_SQUARES, j]:
                break
            cross = rung[_CROSS, j] + mean * (rung[_FIRST, j] + rung[_LAST, j] - (count + 1) * mean)
            variance[usable] = spread / (count - 1) / 2.0**usable
            rho[usable] = cross / spread + 1.0 / count
            usable += 1
        if usable == 0:
            continue
        while top + 1 < usable and _reaches_higher(variance[:usable], rho, top, n):
            top += 1
        moment, below = 0.0, variance[0]
        for level in range(top + 1):
            flat_top = variance[level] * (1.0 + 2.0 * rho[level])
            moment += 2.0 ** (level * q) * (flat_top - below)
            below = flat_top
        result[0, j] = moment / max(below, 0.5 * variance[top])
        result[1, j] = variance[top] if variance[top] > 2 * variance[0] else 0.0
    return result
