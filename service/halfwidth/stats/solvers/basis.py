"""Working columns that are far from collinear, so that sums of products keep the accuracy of a QR fit.

A Gram matrix squares the design's condition number. So a column that the ones before it nearly explain, as a year and
its square do its cube, is replaced by what they leave of it. That is decided by a QR factorisation of the block in
which the columns first vary. Until then a column is *dormant*: it has been exactly 0, so dormant columns can be
recombined among themselves with no change to any sum. One that is left with only rounding is set to 0, and stays so.

Most designs need none of this, and keep their own columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import linalg, products

# The share of a column's sum of squares that the others leave: below which a basis is needed, and then used for it.
_ILL_CONDITIONED, _WORTH_REPLACING = 1e-4, 1e-2
_ROUNDING = 1e-13  # of the terms that a column is the sum of
_LEAK = 1e-7  # the share of a combination that may fall on a dormant column by rounding


class Basis(NamedTuple):
    """Both are empty while the columns are used as they are."""

    transform: Floats  # the working columns are the design's times this
    scales: Floats  # of a replaced column: its root mean square before that. 0 for the others

    @classmethod
    def none(cls, width: int) -> "Basis":
        return cls(transform=np.zeros((0, width)), scales=np.zeros(0))

    def taking(self, x: Floats, shift: Floats, weights: Floats | None, dormant: Mask) -> tuple["Basis", Floats]:
        """The basis after a block, and the block's working columns. `shift` was taken off the design's own."""
        basis, working = self, x @ self.transform if len(self.scales) else x
        if not dormant.any():
            return basis, working
        sizes = None
        if len(self.scales):
            sizes = _norms(x + shift, weights)
            rounding = _ROUNDING * sizes @ np.abs(self.transform)
            working[:, dormant & (self.scales > 0) & (_norms(working, weights) <= rounding)] = 0.0
        (waking,) = dormant.nonzero()
        columns = _columns(working, waking)
        (awake,) = np.nonzero((columns if weights is None else columns[weights > 0]).any(axis=0))
        waking, columns = waking[awake], _columns(columns, awake)
        if len(waking) < 2 or _is_well_conditioned(products.gram(columns, weights)):
            return basis, working
        if sizes is None:
            basis, sizes = Basis(transform=np.eye(len(shift)), scales=np.zeros(len(shift))), _norms(x + shift, weights)
        triangle = np.asarray(np.linalg.qr(columns if weights is None else columns * np.sqrt(weights)[:, None], "r"))
        basis, left_dormant = basis._recombined(waking, triangle, sizes, len(x))
        still = dormant.copy()
        still[waking] = left_dormant
        return basis, np.where(still, 0.0, x @ basis.transform)

    def _recombined(self, waking: Ints, triangle: Floats, sizes: Floats, rows: int) -> tuple["Basis", Mask]:
        """By Gram and Schmidt, on the columns of the block's R. Also says which are left with only rounding."""
        transform, scales, is_rounding = self.transform.copy(), self.scales.copy(), np.zeros(len(waking), dtype=bool)
        # Orthonormal directions so far, and the combinations of the design's columns that give them.
        directions, recipes, count = np.zeros((len(waking), len(triangle))), np.zeros((len(waking), len(sizes))), 0
        for at, j in enumerate(waking.tolist()):
            left, recipe, before = triangle[:, at], transform[:, j], float(np.linalg.norm(triangle[:, at]))
            for _ in range(2):  # once more, for the first pass's rounding
                overlaps = directions[:count] @ left
                left, recipe = left - overlaps @ directions[:count], recipe - overlaps @ recipes[:count]
            after = float(np.linalg.norm(left))
            if after**2 < _WORTH_REPLACING * before**2:
                transform[:, j], scales[j] = recipe, scales[j] or before / np.sqrt(rows)
            is_rounding[at] = after**2 < linalg.COLLINEAR * before**2 and after <= _ROUNDING * sizes @ np.abs(recipe)
            if after > 0 and not is_rounding[at]:
                directions[count], recipes[count], count = left / after, recipe / after, count + 1
        return Basis(transform=transform, scales=scales), is_rounding

    def without_leaks(self, contrasts: Floats, mean_squares: Floats) -> Floats:
        """Combinations of the working columns, less any weight on a dormant one that is only rounding."""
        if not len(self.scales):
            return contrasts
        is_active = mean_squares > 0
        sizes = (np.abs(contrasts[:, is_active]) / np.sqrt(mean_squares[is_active])).max(axis=1, initial=0.0)
        return np.where(~is_active & (np.abs(contrasts) <= _LEAK * np.outer(sizes, self.scales)), 0.0, contrasts)


def _columns(x: Floats, which: Ints) -> Floats:
    return x if len(which) == x.shape[1] else x.take(which, axis=1)


def _norms(x: Floats, weights: Floats | None) -> Floats:
    return np.sqrt((products.ones(len(x)) if weights is None else weights) @ np.square(x))


def _is_well_conditioned(gram: Floats) -> bool:
    unit, factor = linalg.correlation(gram)
    root, failed = lapack.dpotrf(unit + np.diag(factor == 0))
    return not failed and bool(root.diagonal().min() ** 2 > _ILL_CONDITIONED)
