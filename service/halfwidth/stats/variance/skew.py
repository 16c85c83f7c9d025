"""The skewness of an estimate, and the interval that allows for it.

The estimate's error is the sum of independent pieces b_k: long stretches, parts of chains, or groups of units. So its
skewness is gamma = sum_k b_k^3 / V^(3/2), where V is its variance.

Where gamma is positive, a sample that lacks its share of large values has both a low estimate and a low variance. So
the variance is read at the interval's far end, as in Wilson's interval for a share. Tilting the distribution until
its mean has moved by u standard errors multiplies the variance by 1 + gamma u, and the far end solves

    u^2 = t^2 (1 + 2 gamma u)

for the usual critical value t. The factor 2 is there because such a sample understates its skewness as well. It was
chosen on queues and on lognormal and Pareto values, at a relative stop. The other side is left as it was.
"""

import numpy as np

from halfwidth.stats.arrays import Floats

_UNDERSTATEMENT = 2.0
_NORMAL_VARIANCE_OF_CUBES = 6.0
_HARMLESS = 0.09
_CHANCE = 5.0  # a squared z-score. One normal sample in forty has a skewness beyond it


def skewness(pieces: Floats, shares: Floats, variance: Floats) -> Floats:
    """`pieces` has a line for each, and `shares` their shares of the information.

    A skewness that is slight, or that normal pieces could show, counts as none. One a little beyond counts in part.
    """
    squares = pieces * pieces
    variance = np.maximum(variance, squares.sum(axis=0))
    raw = (squares / variance * pieces).sum(axis=0) / np.sqrt(variance)
    by_chance = _CHANCE * _NORMAL_VARIANCE_OF_CUBES * (shares * shares * shares).sum(axis=0)
    doubt = np.maximum(by_chance, _HARMLESS**2) / raw**2
    return np.where(doubt < 1, raw * (1 - doubt**2), 0.0)


def reaches(critical: Floats, skewness: Floats) -> tuple[Floats, Floats]:
    """How far the interval reaches below and above the estimate, in standard errors."""
    lean = _UNDERSTATEMENT * critical * np.abs(skewness) / 2
    far = critical * (lean + np.sqrt(1 + lean * lean))
    return np.where(skewness < 0, far, critical), np.where(skewness > 0, far, critical)
