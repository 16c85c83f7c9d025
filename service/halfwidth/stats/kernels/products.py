"""Row-wise products of tall, narrow matrices, where NumPy's general routines are slow."""

from functools import lru_cache

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import IntVector, Matrix, Vector, kernel
from halfwidth.stats.kernels.simd import FITS_A_REGISTER, WIDTH, load, splat, spread, store, total

# Up to this many multiplications, OpenBLAS takes a kernel that does not repack its operands.
_SMALL_PRODUCT = 10**6
_FEWEST_PIECE_ROWS = 500  # below this, the calls cost more than that kernel saves
_TILE_ROWS, _CACHED_ROWS = 96, 2500
_TILED = range(5, 600 if FITS_A_REGISTER else 65)  # the widths at which our own tiles beat BLAS


@kernel
def scaled(rows: Matrix, factors: Vector, with_ones: bool) -> Floats:
    """Each row times its factor, and then a column of ones if asked for."""
    width = rows.shape[1]
    out = np.empty((len(rows), width + with_ones))
    if width == 1 and with_ones:  # a vector's store would overlap the next rows'
        for i in range(len(rows)):
            out[i, 0], out[i, 1] = rows[i, 0] * factors[i], 1.0
        return out
    for i in range(len(rows)):
        factor = splat(factors[i])
        for j in range(0, width, WIDTH):
            store(out, i, j, load(rows, i, j) * factor)
        if with_ones:
            out[i, width] = 1.0
    return out


@kernel
def scaled_both_ways(rows: Matrix, by_row: Vector, by_column: Matrix) -> Floats:
    """`by_column` has one line."""
    out = np.empty(rows.shape)
    for i in range(len(rows)):
        for j in range(0, rows.shape[1], WIDTH):
            store(out, i, j, load(rows, i, j) * splat(by_row[i]) * load(by_column, 0, j))
    return out


@kernel
def dots(left: Matrix, right: Matrix) -> Floats:
    out = np.empty(len(left))
    for i in range(len(left)):
        products = splat(0.0)
        for j in range(0, left.shape[1], WIDTH):
            products = products + load(left, i, j) * load(right, i, j)
        out[i] = total(products)
    return out


@kernel
def weighted_squares(rows: Matrix, factors: Matrix) -> Floats:
    """For each row, the sum of its squares times the one line of `factors`."""
    out = np.empty(len(rows))
    for i in range(len(rows)):
        squares = splat(0.0)
        for j in range(0, rows.shape[1], WIDTH):
            squares = squares + load(rows, i, j) * load(rows, i, j) * load(factors, 0, j)
        out[i] = total(squares)
    return out


@kernel
def neighbour_sums(rows: Matrix, length: int) -> Floats:
    """Of each `length` rows in turn. The last may have fewer."""
    out = np.empty((-(-len(rows) // length), rows.shape[1]))
    for line in range(len(out)):
        for j in range(0, rows.shape[1], WIDTH):
            sums = splat(0.0)
            for i in range(line * length, min((line + 1) * length, len(rows))):
                sums = sums + load(rows, i, j)
            store(out, line, j, sums)
    return out


@kernel
def _tiled_gram(rows: Matrix, weights: Vector) -> Floats:
    """Eight by eight tiles of the upper triangle, each summed in registers."""
    width = rows.shape[1]
    out = np.zeros((width + WIDTH, width))  # the last tile runs over into the spare lines
    weighted = np.empty((_TILE_ROWS, WIDTH))  # eight columns, close together so that they stay in cache
    for low in range(0, len(rows), _TILE_ROWS):
        some = rows[low : low + _TILE_ROWS]
        for k in range(0, width, WIDTH):
            for i in range(len(some)):
                store(weighted, i, 0, load(some, i, k) * splat(weights[low + i]))
            for j in range(k, width, WIDTH):
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
                for i in range(len(some)):
                    part = load(some, i, j)
                    s0, s1 = s0 + part * spread(weighted, i, 0), s1 + part * spread(weighted, i, 1)
                    s2, s3 = s2 + part * spread(weighted, i, 2), s3 + part * spread(weighted, i, 3)
                    s4, s5 = s4 + part * spread(weighted, i, 4), s5 + part * spread(weighted, i, 5)
                    s6, s7 = s6 + part * spread(weighted, i, 6), s7 + part * spread(weighted, i, 7)
                for line, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                    store(out, k + line, j, load(out, k + line, j) + sums)
    for k in range(width):
        for j in range(k):
            out[k, j] = out[j, k]
    return out[:width]


@lru_cache(8)
def ones(count: int) -> Floats:
    """Shared, since nearly all blocks have one length. So it cannot be written to."""
    vector = np.ones(count)
    vector.flags.writeable = False
    return vector


@lru_cache(8)
def identity(size: int) -> Floats:
    """Shared too."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def gram(rows: Floats, weights: Floats | None = None) -> Floats:
    """The sum of `weight * x x'` over the rows."""
    if rows.shape[1] in _TILED:
        return _tiled_gram(rows, ones(len(rows)) if weights is None else weights)
    if rows.shape[1] < _TILED.start:  # the same array twice would call the symmetric routine, which is slow here
        return rows.T @ (rows.copy() if weights is None else scaled(rows, weights, False))
    if weights is None:
        return rows.T @ rows
    total = np.zeros((rows.shape[1], rows.shape[1]))
    for sign in (1.0, -1.0):  # the symmetric routine does half the work, and needs the weights' roots
        (chosen,) = (np.signbit(weights) == (sign < 0)).nonzero()
        for low in range(0, len(chosen), _CACHED_ROWS):
            part = _rooted(rows, weights, chosen[low : low + _CACHED_ROWS])
            total += sign * (part.T @ part)
    return total


@kernel
def _rooted(rows: Matrix, weights: Vector, chosen: IntVector) -> Floats:
    out = np.empty((len(chosen), rows.shape[1]))
    for at, i in enumerate(chosen):
        factor = splat(np.sqrt(abs(weights[i])))
        for j in range(0, rows.shape[1], WIDTH):
            store(out, at, j, load(rows, i, j) * factor)
    return out


def cross(left: Floats, right: Floats) -> Floats:
    """`left' right`."""
    piece = _SMALL_PRODUCT // (left.shape[1] * right.shape[1])
    if piece < _FEWEST_PIECE_ROWS or piece >= len(left):
        return left.T @ right
    return sum(left[low : low + piece].T @ right[low : low + piece] for low in range(0, len(left), piece))  # type: ignore[return-value]
