"""Symmetric matrices whose columns come in any units and may be collinear.

Everything works on the correlation scale, which is why no data need rescaling beforehand.
"""

import numpy as np
from scipy.linalg import blas, lapack

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import products
from halfwidth.stats.kernels.compile import StridedMatrix, kernel

# A column is collinear when the others leave less than this share of its sum of squares unexplained.
COLLINEAR = 1e-11
_FEW_ROWS = 20
_TALL, _WORTH_HALVING = 2, 64  # rows for each column, and columns
_TINY = 1e-290
_RIDGES = (1e-14, 1e-11, 1e-8, 1e-4, 1.0)
_NULL_ROUNDING = 1e-7  # an entry of a null vector below this is rounding
_NULL_LEAK = 1e-6  # the share of a contrast that may lie in the null space by rounding
_EIGENVALUE_ROUNDING = 1e-14
_WELL_CONDITIONED = 1e3  # for the entries of an inverse root: no eigenvalue is then near rounding


@kernel
def _unit_factors(matrix: StridedMatrix) -> Floats:
    factors = np.empty(len(matrix))
    for j in range(len(matrix)):
        factors[j] = 0.0 if matrix[j, j] <= _TINY else 1.0 / np.sqrt(matrix[j, j])
    return factors


def correlation(matrix: Floats) -> tuple[Floats, Floats]:
    """The matrix with a unit diagonal, and the factors that made it so (0 for an empty column)."""
    factor = _unit_factors(matrix)
    return matrix * factor * factor[:, None], factor


def independent_columns(gram: Floats) -> Ints:
    """A largest set of columns of which none is a combination of the others."""
    _, pivots, rank, _ = lapack.dpstrf(correlation(gram)[0], tol=COLLINEAR)
    return np.sort(pivots[:rank] - 1).astype(np.int64)


def inverse(matrix: Floats, basis: Ints, *, strict: bool = False) -> Floats:
    """The inverse on the columns in `basis`, and zero elsewhere.

    A matrix that is not positive definite raises LinAlgError if `strict`. Otherwise rounding is taken to
    be the cause, and the smallest ridge that helps is added.
    """
    size = len(matrix)
    if len(basis) < size:
        result = np.zeros((size, size))
        if len(basis):
            inner = np.ix_(basis, basis)
            result[inner] = inverse(matrix[inner], np.arange(len(basis)), strict=strict)
        return result
    unit, factor = correlation(matrix)
    root, failed = lapack.dpotrf(unit)
    for ridge in () if strict else _RIDGES:
        if not failed:
            break
        root, failed = lapack.dpotrf(unit + ridge * np.eye(size))
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    half = lapack.dtrtri(root)[0] * factor[:, None]
    return half @ half.T


def estimable(gram: Floats, contrasts: Floats) -> Mask:
    """Which rows of `contrasts` the data determine: those orthogonal to the Gram matrix's null space."""
    basis = independent_columns(gram)
    if len(basis) == len(gram):
        return np.ones(len(contrasts), dtype=bool)
    unit, factor = correlation(gram)
    null = np.eye(len(gram)) - inverse(unit, basis) @ unit
    null[np.abs(null) < _NULL_ROUNDING] = 0.0
    weights = contrasts * factor
    leak, size = np.abs(weights @ null), np.abs(weights) @ np.abs(null)
    return (leak <= _NULL_LEAK * size).all(axis=1) & ~contrasts[:, factor == 0].any(axis=1)


def quadratic_forms(rows: Floats, matrix: Floats) -> Floats:
    """`x' M x` for each row x."""
    if len(rows) < _FEW_ROWS:
        return np.vecdot(rows @ matrix, rows)
    if len(rows) > _TALL * len(matrix) >= _TALL * _WORTH_HALVING:
        half = np.triu(matrix + matrix.T)  # which has the same forms, for half the products
        np.fill_diagonal(half, matrix.diagonal())
        return products.dots(blas.dtrmm(1.0, half.T, rows.T, lower=True).T, np.ascontiguousarray(rows))
    return products.dots(products.combined(rows, matrix), np.ascontiguousarray(rows))


def diagonal_bound(matrix: Floats) -> Floats:
    """A diagonal D with `x' M x <= x' D x` for every x, by Gershgorin's theorem."""
    return matrix.diagonal() * np.abs(correlation(matrix)[0]).sum(axis=1)


def _whitening(matrix: Floats) -> Floats:
    """W, for which W' M W is the identity. It lacks the directions in which M is only rounding."""
    unit, factor = correlation(matrix)
    root, failed = lapack.dpotrf(unit)
    if not failed and np.abs(half := lapack.dtrtri(root)[0]).max() < _WELL_CONDITIONED:
        return half * factor[:, None]
    values, vectors = np.linalg.eigh(unit)
    kept = values > _EIGENVALUE_ROUNDING
    return vectors[:, kept] / np.sqrt(values[kept]) * factor[:, None]


def repair(matrix: Floats, reference: Floats, floor: float) -> Floats:
    """Make `matrix` at least `floor` times the semi-definite `reference` in every direction.

    A negative eigenvalue shows how large the noise is, so it is reflected and not merely cut off.
    """
    if not lapack.dpotrf(matrix - floor * reference)[1]:
        return matrix
    whiten = _whitening(reference)
    ratios, directions = np.linalg.eigh(whiten.T @ matrix @ whiten)
    low = ratios < floor
    if not low.any():
        return matrix
    colour = reference @ whiten @ directions[:, low]
    return matrix + (colour * (np.maximum(-ratios[low], floor) - ratios[low])) @ colour.T
