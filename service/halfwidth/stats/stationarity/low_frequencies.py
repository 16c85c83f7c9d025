"""Whether the variance of batch means has levelled off as the batches grow.

The cosine transform X_j of the batches' influence measures the variance at the scale of n / j rows, as in Mueller and
Watson's low-frequency tests. Where that has levelled off, the first m of the X_j are independent with one variance. A
slow component or long memory makes the first ones larger, which the share

    R = sum_j (X_j^2 / j) / sum_j X_j^2

shows. Its p-value is that of a gamma with R's own first three moments. Where the variance has not levelled off, a power
law j^(-2d) is fitted by Whittle's likelihood, and followed to the scale of the whole stream.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Matrix, StridedMatrix, Vector, kernel

FEWEST_COSINES, _MOST_COSINES = 8, 64
_ESS_PER_COSINE = 3  # so the scales are all long enough for the autocorrelation that LASER has found
_BATCHES_PER_COSINE = 2
_EXPONENTS = np.linspace(0, 1, 21)  # 2d
_WHOLE_STREAM = 0.24  # the j at which fractional noise with H = 0.8 has the variance of its mean


def _moments(count: int) -> tuple[float, float, float]:
    """The mean, the standard deviation and the gamma's shape. The X_j^2 over their sum are Dirichlet."""
    weights = 1 / np.arange(1, count + 1)
    centred = weights - weights.mean()
    variance, third = 2 * np.mean(centred**2) / (count + 2), 8 * np.mean(centred**3) / (count + 2) / (count + 4)
    return weights.mean(), variance**0.5, 4 * variance**3 / third**2


_MOMENTS = np.array([_moments(max(count, FEWEST_COSINES)) for count in range(_MOST_COSINES + 1)])


class Spectrum(NamedTuple):
    """Each has an entry for every combination."""

    counts: Ints  # of the cosines that can be used; 0 if they are too few
    squares: Floats  # a line of X_j^2
    p_values: Floats

    def extrapolated(self, which: int) -> float:
        """The estimate's variance."""
        j, squares = np.arange(1.0, self.counts[which] + 1), self.squares[which, : self.counts[which]]
        scales = j ** _EXPONENTS[:, None] @ squares / len(j)
        best = np.argmin(np.log(scales) - _EXPONENTS * np.log(j).mean())
        return float(scales[best] * _WHOLE_STREAM ** -_EXPONENTS[best])


def spectrum(influence: Floats, shares: Floats, ess: Floats) -> Spectrum:
    """The first two have a line for each batch. The effective sample size is that of one series."""
    counts, squares, shapes, bounds = _transform(influence, shares, ess, _MOMENTS)
    return Spectrum(counts=counts, squares=squares, p_values=special.gammaincc(shapes, bounds))


@kernel
def _transform(
    influence: Matrix, all_shares: StridedMatrix, ess: Vector, moments: Matrix
) -> tuple[Ints, Floats, Floats, Floats]:
    batches, width = influence.shape
    counts, squares = np.zeros(width, np.int64), np.zeros((width, _MOST_COSINES))
    shapes, bounds = np.zeros(width), np.zeros(width)
    first, last, now = np.empty(batches), np.empty(batches), np.empty(batches)
    for c in range(width):
        time, effective, shapes[c] = 0.0, 0.0, 1.0
        for k in range(batches):
            share = all_shares[k, c % all_shares.shape[1]]
            if c < all_shares.shape[1]:
                first[k] = np.cos(np.pi * (time + share / 2))
            time, effective = time + share, effective + share * share
            last[k], now[k] = influence[k, c], influence[k, c] * first[k]
        usable = min(ess[c] / _ESS_PER_COSINE, 1 / effective / _BATCHES_PER_COSINE, _MOST_COSINES)
        if not (usable >= FEWEST_COSINES and ess[c] > 0):
            continue
        count, weighted, plain = int(usable), 0.0, 0.0
        for j in range(count):
            total = 0.0
            for k in range(batches):  # Chebyshev's recurrence gives the next cosine
                total += now[k]
                last[k], now[k] = now[k], 2 * first[k] * now[k] - last[k]
            squares[c, j] = 2 * total * total
            weighted, plain = weighted + squares[c, j] / (j + 1), plain + squares[c, j]
        if weighted > 0:
            mean, deviation, shape = moments[count, 0], moments[count, 1], moments[count, 2]
            counts[c], shapes[c] = count, shape
            bounds[c] = max(shape + (weighted / plain - mean) / deviation * np.sqrt(shape), 0.0)
    return counts, squares, shapes, bounds
