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
def _examine(variances: Matrix, pairs: Vector, whole: float) -> tuple[Floats, Floats]:
    octaves, width = variances.shape
    long_run, z = np.zeros(width), np.zeros(width)
    if octaves < _FEWEST_OCTAVES:
        return long_run, z
    # Polynomials in the octave that are orthogonal under the weights, which are the inverse variances of log2 h.
    weights, octave = np.minimum(pairs, _MOST_DOF) * np.log(2) ** 2 / 2, np.arange(octaves) * 1.0
    middle = (weights * octave).sum() / weights.sum()
    line = octave - middle
    bend = (
        line**2
        - (weights * line**2).sum() / weights.sum()
        - line * (weights * line**3).sum() / (weights * line**2).sum()
    )
    at_top = weights * (octave >= octaves - _TOP_OCTAVES)
    top = octave - (at_top * octave).sum() / at_top.sum()
    for j in range(width):
        level = slope = curve = of_top = 0.0
        for k in range(octaves):
            height = np.log2(variances[k, j]) + 1 / (pairs[k] * np.log(2))  # the logarithm's bias
            level, slope = level + weights[k] * height, slope + weights[k] * line[k] * height
            curve, of_top = curve + weights[k] * bend[k] * height, of_top + at_top[k] * top[k] * height
        precision = (weights * line**2).sum()
        gamma = slope / precision
        if not (_LEAST_GAMMA < gamma < _MOST_GAMMA and slope / np.sqrt(precision) > _GROWS):
            continue
        if curve / np.sqrt((weights * bend**2).sum()) > _BENDS_DOWN:
            long_run[j] = 2 ** (level / weights.sum() + gamma * (whole - middle)) / (2 - 2**gamma)
            z[j] = of_top / np.sqrt((at_top * top**2).sum()) * (octaves >= _OCTAVES_TO_BE_SURE)
    return long_run, z
