"""The skewness of an estimate, and the interval that allows for it.

The estimate's error is the sum of nearly independent parts b_k: batches of a series or of chains, or groups of units.
So its skewness is gamma = sum_k b_k^3 / V^(3/2), where V is its variance.

Where gamma is positive, a sample that lacks its share of large values has both a low estimate and a low variance. So
the variance is read at the interval's far end, as in Wilson's interval for a share. Tilting the distribution until
its mean has moved by u standard errors multiplies the variance by 1 + gamma u, and the far end solves

    u^2 = t^2 (1 + 2 gamma u)

for the usual critical value t. The factor 2 is there because such a sample understates its skewness as well. It was
chosen on queues and on lognormal and Pareto values, at a relative stop. The other side is left as it was.
"""

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import StridedMatrix, Vector, kernel

_UNDERSTATEMENT = 2.0
_NORMAL_VARIANCE_OF_CUBES = 6.0
_HARMLESS = 0.09
_FARTHEST = 1e100
_CHANCE = 5.0  # a squared z-score. One normal sample in forty has a skewness beyond it


@kernel
def skewness(influence: StridedMatrix, shares: StridedMatrix, variance: Vector) -> Floats:
    """Both have a line for each part. Of the `shares` of the information, one column may serve all.

    A skewness that is slight, or that normal parts could show, counts as none. One a little beyond counts in part.
    """
    found = np.zeros(len(variance))
    for j in range(len(variance)):
        squares = raw = cubed_shares = 0.0
        for k in range(len(influence)):
            squares += influence[k, j] ** 2
            cubed_shares += shares[k, j % shares.shape[1]] ** 3
        error = np.sqrt(max(variance[j], squares))
        for k in range(len(influence)):
            raw += (influence[k, j] / error) ** 3
        doubt = max(_CHANCE * _NORMAL_VARIANCE_OF_CUBES * cubed_shares, _HARMLESS**2) / raw**2
        if doubt < 1:
            found[j] = raw * (1 - doubt**2)
    return found


def reaches(critical: Floats, skewness: Floats) -> tuple[Floats, Floats]:
    """How far the interval reaches below and above the estimate, in standard errors."""
    lean = _UNDERSTATEMENT * critical * np.abs(skewness) / 2
    far = critical * (lean + np.sqrt(1 + lean * lean))
    return np.where(skewness < 0, far, critical), np.where(skewness > 0, far, critical)


def critical_value(reach: Floats, skewness: Floats) -> Floats:
    """The one that reaches so far. A reach below the estimate is negative."""
    reach = np.clip(reach, -_FARTHEST, _FARTHEST)
    return np.abs(reach) / np.sqrt(1 + _UNDERSTATEMENT * np.maximum(reach * skewness, 0.0))
