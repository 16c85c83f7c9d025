"""How far a series' memory reaches: the online estimate of LASER's kappa.

Leung and Chan define kappa_q = sum_k |k|^q gamma_k / sigma^2, for autocovariances gamma_k and the long-run variance
sigma^2. The way of estimating it is our own.

Rung l of a ladder holds the variance v_l (over 2^l) and the lag-one correlation rho_l of sums of 2^l consecutive
rows. Then f_l = v_l (1 + 2 rho_l) is a flat-top estimate of sigma^2 from lags up to about 2^l, and f_l - f_{l-1} is
the sum of the autocovariances near that lag. So, up to the highest rung L that shows dependence,

    kappa_q = sum_{l=0}^{L} 2^(lq) (f_l - f_{l-1}) / f_L,  with f_{-1} = v_0.

All time scales are watched at once. A single pilot window would have to grow to the right scale first, and never
finds a weak, slow component under fast noise.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import Matrices, Matrix, WritableMatrices, WritableMatrix, inline, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, store

RUNGS = 24
# The lines of a rung: of its sums, the total, squares and products of neighbours, and the first and last.
_SUM, _SQUARES, _CROSS, _FIRST, _LAST = _LINES = range(5)
_FEWEST_SUMS = 8
# What counts as more dependence on the next rung, and on any higher one.
_NEXT_RUNG_Z, _ANY_RUNG_Z = 2.5, 4.0
# Above this correlation between neighbouring sums, the memory is longer than the rung.
_UNRESOLVED = 0.25
_ROUNDING = 1e-12
_CLEARLY_DEPENDENT = 2.0  # the top rung's variance over a single row's


class Memory(NamedTuple):
    """Each has an entry for every column."""

    kappa: Floats  # with its sign
    floor: Floats  # for the long-run variance, from the highest rung that shows positive dependence; or 0


def empty_ladder(width: int) -> Floats:
    return np.zeros((RUNGS, len(_LINES), width))


@kernel
def _step(rung: WritableMatrix, sums: Matrix, count: int, seen: int, above: WritableMatrix) -> None:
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


@kernel
def _climb(ladder: WritableMatrices, series: Matrix, seen: int) -> None:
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
        if abs(rho[above] - expected) * np.sqrt(n >> above) > (_NEXT_RUNG_Z if above == level + 1 else _ANY_RUNG_Z):
            return True
    return False


@kernel
def _read(ladder: Matrices, n: int, q: int) -> tuple[Floats, Floats]:
    kappa, floor = np.zeros(ladder.shape[2]), np.zeros(ladder.shape[2])
    variance, rho = np.zeros(RUNGS), np.zeros(RUNGS)
    for j in range(ladder.shape[2]):
        usable = top = 0
        while usable < RUNGS and n >> usable >= _FEWEST_SUMS:
            rung, count = ladder[usable], n >> usable
            mean = rung[_SUM, j] / count
            spread = rung[_SQUARES, j] - count * mean * mean
            if not spread > _ROUNDING * rung[_SQUARES, j]:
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
        kappa[j] = moment / max(below, 0.5 * variance[top])
        floor[j] = variance[top] if variance[top] > _CLEARLY_DEPENDENT * variance[0] else 0.0
    return kappa, floor


def memory(ladder: Floats, n: int, q: int) -> Memory:
    kappa, floor = _read(ladder, n, q)
    return Memory(kappa=kappa, floor=floor)
