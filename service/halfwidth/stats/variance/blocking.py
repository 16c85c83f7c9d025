"""Blocking levels (Flyvbjerg and Petersen), and the online estimate of LASER's kappa that they give.

Leung and Chan define kappa_q = sum_k |k|^q gamma_k / sigma^2, for autocovariances gamma_k and the long-run variance
sigma^2. The way of estimating it is our own.

Level l holds the variance v_l (over 2^l) and the lag-one correlation rho_l of sums of 2^l consecutive rows. Then
f_l = v_l (1 + 2 rho_l) is a flat-top estimate of sigma^2 from lags up to about 2^l, and f_l - f_{l-1} is the sum of
the autocovariances near that lag. So, up to the highest level L that shows dependence,

    kappa_q = sum_{l=0}^{L} 2^(lq) (f_l - f_{l-1}) / f_L,  with f_{-1} = v_0.

All time scales are watched at once. A single pilot window would have to grow to the right scale first, and never
finds a weak, slow component under fast noise.

Several chains can share the levels. No sum and no pair of neighbours then spans two of them.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import (
    IntVector,
    Matrices,
    Matrix,
    Vector,
    WritableMatrices,
    WritableMatrix,
    kernel,
)
from halfwidth.stats.kernels.simd import WIDTH, fetch_ahead, load, store, tile_rows

LEVELS = 24
# The lines of a moments: its sums' total, squares and products of neighbours, and the chains' first and last, added up.
_SUM, _SQUARES, _CROSS, _FIRST, _LAST = _LINES = range(5)
_FEWEST_PAIRS = 7
# What counts as more dependence on the next level, and on any higher one.
_NEXT_LEVEL_Z, _ANY_LEVEL_Z = 2.5, 4.0
# Above this correlation between neighbouring sums, the autocorrelation outlasts the level's sums.
_UNRESOLVED = 0.25
_ROUNDING, _UNDERFLOW = 1e-12, 1e-280
_CLEARLY_DEPENDENT = 2.0  # the top level's variance over a single row's


class Autocorrelation(NamedTuple):
    """Each has an entry for every column."""

    kappa: Floats  # with its sign
    floor: Floats  # for the long-run variance, from the highest level that shows positive dependence; or 0
    inflation: Floats  # f_L over a single row's variance, or 1 if that is more


def empty(width: int) -> Floats:
    return np.zeros((LEVELS, len(_LINES), width))


@kernel
def _step(
    moments: WritableMatrix,
    lasts: WritableMatrix,
    line: int,
    sums: Matrix,
    count: int,
    seen: int,
    above: WritableMatrix,
) -> None:
    """Take `count` sums onto a level that has `seen`, and write the sums of their pairs to `above`.

    The sum before them is in the given `line` of `lasts`, which then gets the new last one.
    """
    for j in range(0, moments.shape[1], WIDTH):
        total, squares, cross = load(moments, _SUM, j), load(moments, _SQUARES, j), load(moments, _CROSS, j)
        last = load(lasts, line, j)
        if seen == 0:
            store(moments, _FIRST, j, load(moments, _FIRST, j) + load(sums, 0, j))
        first = seen & 1  # if 1, it completes a pair
        if first:
            value = load(sums, 0, j)
            total, squares, cross = total + value, squares + value * value, cross + value * last
            store(above, 0, j, last + value)
            last = value
        for i in range(first, count - 1, 2):
            one, other = load(sums, i, j), load(sums, i + 1, j)
            fetch_ahead(sums, i + count, j)
            fetch_ahead(sums, i + count + 1, j)
            total, squares = total + (one + other), squares + (one * one + other * other)
            cross, last = cross + one * (last + other), other
            store(above, (i + 1) >> 1, j, one + other)
        if (count - first) & 1:
            value = load(sums, count - 1, j)
            total, squares, cross, last = total + value, squares + value * value, cross + value * last, value
        store(moments, _SUM, j, total)
        store(moments, _SQUARES, j, squares)
        store(moments, _CROSS, j, cross)
        store(lasts, line, j, last)


@kernel
def _climb(levels: WritableMatrices, series: Matrix, seen: int) -> None:
    tile = tile_rows(series)
    work = np.empty((tile // 2 + 1, levels.shape[2]))
    for low in range(0, len(series), tile):
        count, below = min(tile, len(series) - low), seen + low
        _step(levels[0], levels[0], _LAST, series[low:], count, below, work)
        for level in range(1, LEVELS):
            count, below = (count + below % 2) // 2, below // 2
            if count:
                _step(levels[level], levels[level], _LAST, work, count, below, work)


@kernel
def climb_side_by_side(
    levels: WritableMatrices, last_sums: WritableMatrices, series: Matrix, ends: IntVector, lengths: IntVector
) -> None:
    """The rows are in order of chain, and chain c's end at `ends[c]`. It had `lengths[c]` before them."""
    work = np.empty((len(series) // 2 + 1, levels.shape[2]))
    for chain in range(len(ends)):
        start = ends[chain - 1] if chain else 0
        sums, count, seen = series[start : ends[chain]], ends[chain] - start, lengths[chain]
        for level in range(LEVELS):
            if count == 0:
                break
            _step(levels[level], last_sums[chain], level, sums, count, seen, work)
            sums, count, seen = work, (count + seen % 2) // 2, seen // 2
    levels[:, _LAST] = 0.0
    for chain in range(len(ends)):
        length = lengths[chain] + ends[chain] - (ends[chain - 1] if chain else 0)
        for level in range(LEVELS):
            for j in range(0, levels.shape[2] if length >> level else 0, WIDTH):
                store(levels[level], _LAST, j, load(levels[level], _LAST, j) + load(last_sums[chain], level, j))


def update(levels: Floats, series: Floats, seen: int) -> Floats:
    """Add the first columns of `series`, as many as the levels have, after `seen` earlier rows."""
    levels = levels.copy()
    _climb(levels, series, seen)
    return levels


@kernel
def _reaches_higher(variance: Vector, rho: Vector, level: int, pairs: IntVector) -> bool:
    """Beyond the autocorrelation time, the covariance of neighbouring sums is the same on every level."""
    if rho[level] > _UNRESOLVED:
        return True
    for above in range(level + 1, len(variance)):
        expected = rho[level] * variance[level] / variance[above] * 2.0 ** (level - above)
        if abs(rho[above] - expected) * np.sqrt(pairs[above] + 1) > (
            _NEXT_LEVEL_Z if above == level + 1 else _ANY_LEVEL_Z
        ):
            return True
    return False


@kernel
def _read(levels: Matrices, lengths: IntVector, q: int) -> tuple[Floats, Floats, Floats]:
    kappa, floor, inflation = np.zeros(levels.shape[2]), np.zeros(levels.shape[2]), np.zeros(levels.shape[2])
    variance, rho = np.zeros(LEVELS), np.zeros(LEVELS)
    counts, pairs = np.zeros(LEVELS, np.int64), np.zeros(LEVELS, np.int64)  # of sums, and of neighbouring ones
    for level in range(LEVELS):
        for length in lengths:
            counts[level] += length >> level
            pairs[level] += max((length >> level) - 1, 0)
    for j in range(levels.shape[2]):
        usable, top, inflation[j] = 0, 0, 1.0
        while usable < LEVELS and pairs[usable] >= _FEWEST_PAIRS:
            moments, count = levels[usable], counts[usable]
            mean = moments[_SUM, j] / count
            spread = moments[_SQUARES, j] - count * mean * mean
            if not spread > max(_ROUNDING * moments[_SQUARES, j], _UNDERFLOW):
                break
            unpaired = moments[_FIRST, j] + moments[_LAST, j]  # a chain's end is in one pair, and its other sums in two
            cross = moments[_CROSS, j] + mean * (unpaired - (2 * count - pairs[usable]) * mean)
            variance[usable] = spread / (count - 1) / 2.0**usable
            rho[usable] = cross / spread * ((count - 1) / pairs[usable]) + 1.0 / count
            usable += 1
        if usable == 0:
            continue
        while top + 1 < usable and _reaches_higher(variance[:usable], rho, top, pairs):
            top += 1
        moment, below = 0.0, variance[0]
        for level in range(top + 1):
            flat_top = variance[level] * (1.0 + 2.0 * rho[level])
            moment += 2.0 ** (level * q) * (flat_top - below)
            below = flat_top
        kappa[j] = moment / max(below, 0.5 * variance[top])
        floor[j] = variance[top] if variance[top] > _CLEARLY_DEPENDENT * variance[0] else 0.0
        inflation[j] = max(below / variance[0], 1.0)
    return kappa, floor, inflation


def autocorrelation(levels: Floats, lengths: Ints, q: int) -> Autocorrelation:
    """`lengths` has each chain's."""
    return Autocorrelation._make(_read(levels, lengths, q))


@kernel
def allan_variances(levels: Matrices, lengths: IntVector, fewest_pairs: int) -> tuple[Floats, Floats]:
    """v_l (1 - rho_l), with a line for each level that has so many pairs of neighbouring sums, and those pairs."""
    variances, pairs, used = np.zeros((LEVELS, levels.shape[2])), np.zeros(LEVELS), 0
    for level in range(LEVELS):
        count = 0
        for length in lengths:
            count, pairs[level] = count + (length >> level), pairs[level] + max((length >> level) - 1, 0)
        if pairs[level] < fewest_pairs:
            break
        moments, used = levels[level], level + 1
        for j in range(levels.shape[2]):
            mean = moments[_SUM, j] / count
            cross = moments[_CROSS, j] + mean * (
                moments[_FIRST, j] + moments[_LAST, j] - (2 * count - pairs[level]) * mean
            )
            variances[level, j] = (moments[_SQUARES, j] / count - mean * mean - cross / pairs[level]) / 2.0**level
    return variances[:used].copy(), pairs[:used].copy()
