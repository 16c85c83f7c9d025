"""Long memory, from LASER's blocking levels.

The Allan variance h(m) is half the mean squared difference of neighbouring sums of m rows, over m. With short memory it
levels off. For fractional noise it grows as m^gamma at every scale, where gamma = 2H - 1, and n times the variance of
the mean is h(n) / (2 - 2^gamma). The few largest scales alone are too noisy to tell the two apart. So a line is fitted
to log h over all scales, as in Abry and Veitch's logscale diagram, and is followed unless h has begun to bend down.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Matrix, Vector, kernel
from halfwidth.stats.variance import blocking

_FEWEST_PAIRS, _MOST_DOF = 15, 256  # at a level. The cap lets real series depart from a line by a tenth
_FEWEST_OCTAVES, _OCTAVES_TO_BE_SURE, _TOP_OCTAVES = 5, 8, 4
_LEAST_GAMMA, _MOST_GAMMA = 0.15, 0.9  # a steeper series is only shorter than its autocorrelation time
_BENDS_DOWN, _GROWS = -2.5, 4.0  # z-scores


class LongMemory(NamedTuple):
    """Each has an entry for every column, which is 0 where there is no sign of it."""

    long_run: Floats  # n times the variance of the mean
    z: Floats  # of the growth at the largest scales, once there are enough others


def examine(levels: Floats, lengths: Ints) -> LongMemory:
    """`lengths` has each chain's."""
    variances, pairs = blocking.allan_variances(levels, lengths, _FEWEST_PAIRS)
    return LongMemory._make(_examine(variances, pairs, float(np.log2(lengths.mean()))))


@kernel
def _bend(heights: Vector, weights: Vector) -> float:
    """The z-score of a parabola's quadratic term."""
    line = np.arange(len(heights)) * 1.0
    line -= (weights * line).sum() / weights.sum()
    squares = (weights * line**2).sum()
    bend = line**2 - squares / weights.sum() - line * (weights * line**3).sum() / squares
    return float((weights * bend * heights).sum() / np.sqrt((weights * bend**2).sum()))


@kernel
def _examine(variances: Matrix, pairs: Vector, whole: float) -> tuple[Floats, Floats]:
    octaves, width = variances.shape
    long_run, z = np.zeros(width), np.zeros(width)
    if octaves < _FEWEST_OCTAVES:
        return long_run, z
    # The weights are the inverse variances of log2 h.
    weights, octave = np.minimum(pairs, _MOST_DOF) * np.log(2) ** 2 / 2, np.arange(octaves) * 1.0
    middle = (weights * octave).sum() / weights.sum()
    line = octave - middle
    at_top = weights * (octave >= octaves - _TOP_OCTAVES)
    top = octave - (at_top * octave).sum() / at_top.sum()
    for j in range(width):
        heights = np.log2(variances[:, j]) + 1 / (pairs * np.log(2))  # the logarithm's bias
        slope, precision = (weights * line * heights).sum(), (weights * line**2).sum()
        gamma = slope / precision
        if not (_LEAST_GAMMA < gamma < _MOST_GAMMA and slope / np.sqrt(precision) > _GROWS):
            continue
        # A slow component under noise is flat, then rises, and then levels off. Only its upper part shows the bend.
        bends = [_bend(heights[k:], weights[k:]) for k in range(octaves - _FEWEST_OCTAVES + 1)]
        if min(bends) > _BENDS_DOWN:
            level = (weights * heights).sum() / weights.sum()
            long_run[j] = 2 ** (level + gamma * (whole - middle)) / (2 - 2**gamma)
            z[j] = (at_top * top * heights).sum() / np.sqrt((at_top * top**2).sum()) * (octaves >= _OCTAVES_TO_BE_SURE)
    return long_run, z
