"""Row-wise products of tall, narrow matrices, where NumPy's general routines are slow."""

from functools import lru_cache

import numpy as np

from halfwidth import turns
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Matrix, StridedMatrix, Vector, WritableMatrix, kernel
from halfwidth.stats.kernels.simd import (
    FITS_A_REGISTER,
    WIDTH,
    fetch_ahead,
    load,
    read,
    splat,
    spread,
    store,
    total,
    write,
)

_TILE_ROWS, _NARROWEST_TILED = 96, 5
_TILE_LINES = 8 if FITS_A_REGISTER else 6  # which take twelve of AVX2's sixteen registers
_WORTH_PICKING = 100  # columns
_TILED_CROSS = range(_NARROWEST_TILED, 100)  # the widths at which our own tiles beat BLAS


@kernel
def _scale(rows: Matrix, factors: Vector, out: WritableMatrix) -> None:
    width, with_ones = rows.shape[1], out.shape[1] > rows.shape[1]
    if width == 1 and with_ones:  # a vector's store would overlap the next rows'
        for i in range(len(rows)):
            out[i, 0], out[i, 1] = rows[i, 0] * factors[i], 1.0
        return
    for i in range(len(rows)):
        factor = splat(factors[i])
        for j in range(0, width, WIDTH):
            store(out, i, j, load(rows, i, j) * factor)
        if with_ones:
            out[i, width] = 1.0


def scaled(rows: Floats, factors: Floats, with_ones: bool) -> Floats:
    """Each row times its factor, and then a column of ones if asked for."""
    out = np.empty((len(rows), rows.shape[1] + with_ones))  # NumPy asks for huge pages, and a kernel does not
    _scale(rows, factors, out)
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
                fetch_ahead(rows, i + 2 * length, j)
            store(out, line, j, sums)
    return out


@kernel
def _tiled_product(left: Matrix, right: Matrix, weights: Vector, is_symmetric: bool) -> Floats:
    """`left' W right` by tiles of a few lines and eight columns, each summed in registers."""
    height, width = left.shape[1], right.shape[1]
    sums = np.zeros((height + WIDTH, width + WIDTH))  # the last tiles run over
    # Some rows, cut into panels as wide as a tile. A panel's numbers lie together, and so stay in cache.
    panels, weighted = np.empty(((width // WIDTH + 1) * _TILE_ROWS, WIDTH)), np.empty((_TILE_ROWS, WIDTH))
    for low in range(0, len(left), _TILE_ROWS):
        count = min(_TILE_ROWS, len(left) - low)
        for i in range(count):
            for j in range(0, width, WIDTH):
                write(panels, j // WIDTH * _TILE_ROWS + i, 0, load(right, low + i, j))
        for k in range(0, height, _TILE_LINES):
            for i in range(count):
                write(weighted, i, 0, load(left, low + i, k) * splat(weights[low + i]))
                fetch_ahead(left, low + _TILE_ROWS + i, k)
            for j in range(k // WIDTH * WIDTH * is_symmetric, width, WIDTH):
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
                for i in range(count):
                    part = read(panels, j // WIDTH * _TILE_ROWS + i, 0)
                    s0, s1 = s0 + part * spread(weighted, i, 0), s1 + part * spread(weighted, i, 1)
                    s2, s3 = s2 + part * spread(weighted, i, 2), s3 + part * spread(weighted, i, 3)
                    s4, s5 = s4 + part * spread(weighted, i, 4), s5 + part * spread(weighted, i, 5)
                    if _TILE_LINES == WIDTH:
                        s6, s7 = s6 + part * spread(weighted, i, 6), s7 + part * spread(weighted, i, 7)
                for line, found in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                    write(sums, k + line, j, read(sums, k + line, j) + found)
    out = np.empty((height, width))
    for k in range(height):
        for j in range(width):
            out[k, j] = sums[j, k] if is_symmetric and j < k else sums[k, j]
    return out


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
    turns.give_way()  # each of Newton's steps comes by here
    if rows.shape[1] >= _NARROWEST_TILED:
        return _tiled_product(rows, rows, ones(len(rows)) if weights is None else weights, True)
    # The same array twice would call the symmetric routine, which is slow here.
    return rows.T @ (rows.copy() if weights is None else scaled(rows, weights, False))


@kernel
def _only_entries(matrix: StridedMatrix) -> Ints:
    """The place of each line's one entry that is not 0. There are none if any line has more."""
    places = np.zeros(len(matrix), np.int64)
    for i in range(len(matrix)):
        count = 0
        for j in range(matrix.shape[1]):
            if matrix[i, j] != 0:
                places[i], count = j, count + 1
        if count > 1:
            return places[:0]
    return places


def combined(weights: Floats, matrix: Floats) -> Floats:
    """`weights @ matrix`. Most contrasts are of single parameters, and a wide product would be nearly all zeros."""
    if weights.shape[1] < _WORTH_PICKING or not len(places := _only_entries(weights)):
        return weights @ matrix
    return matrix.take(places, axis=0) * weights[np.arange(len(places)), places, None]


def cross(left: Floats, right: Floats) -> Floats:
    """`left' right`."""
    if right.shape[1] in _TILED_CROSS:
        return _tiled_product(left, right, ones(len(left)), False)
    return left.T @ right
