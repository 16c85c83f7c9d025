"""Long memory, from LASER's blocking levels.

The Allan variance h(m) is half the mean squared difference of neighbouring sums of m rows, over m. With short memory it
levels off. For fractional noise it grows as m^gamma at every scale, where gamma = 2H - 1, and n times the variance of
the mean is h(n) / (2 - 2^gamma). The few largest scales alone are too noisy to tell the two apart. So a line is fitted
to log h over all scales, as in Abry and Veitch's logscale diagram, and is followed unless h has begun to bend down.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance import blocking

_FEWEST_PAIRS, _MOST_DOF = 15, 256  # at a level. The cap lets real series depart from a line by a tenth
_FEWEST_OCTAVES, _OCTAVES_TO_BE_SURE, _TOP_OCTAVES = 5, 8, 4
_LEAST_GAMMA, _MOST_GAMMA = 0.15, 0.9  # a steeper series is only shorter than its autocorrelation time
_BENDS_DOWN, _GROWS = -2.5, 4.0  # z-scores
_LOG_2 = np.log(2)


class LongMemory(NamedTuple):
    """Each has an entry for every column, which is 0 where there is no sign of it."""

    long_run: Floats  # n times the variance of the mean
    z: Floats  # of the growth at the largest scales, once there are enough others


def examine(levels: Floats, lengths: Ints) -> LongMemory:
    """`lengths` has each chain's."""
    variances, pairs = blocking.allan_variances(levels, lengths, _FEWEST_PAIRS)
    return LongMemory._make(_examine(variances, pairs, float(np.log2(lengths.mean()))))


def _bend(heights: Floats, weights: Floats) -> Floats:
    """The z-score of a parabola's quadratic term, for each column."""
    line = np.arange(len(heights)) - weights @ np.arange(len(heights)) / weights.sum()
    squares = weights @ line**2
    bend = line**2 - squares / weights.sum() - line * (weights @ line**3) / squares
    return weights * bend @ heights / np.sqrt(weights @ bend**2)


@np.errstate(all="ignore")
def _examine(variances: Floats, pairs: Floats, whole: float) -> tuple[Floats, Floats]:
    octaves, width = variances.shape
    if octaves < _FEWEST_OCTAVES:
        return np.zeros(width), np.zeros(width)
    # The weights are the inverse variances of log2 h.
    weights, octave = np.minimum(pairs, _MOST_DOF) * (_LOG_2**2 / 2), np.arange(octaves)
    middle = weights @ octave / weights.sum()
    line, heights = octave - middle, np.log2(variances) + 1 / _LOG_2 / pairs[:, None]  # the logarithm's bias
    precision = weights @ line**2
    gamma = weights * line @ heights / precision
    grows = (gamma > max(_LEAST_GAMMA, _GROWS / precision**0.5)) & (gamma < _MOST_GAMMA)
    if not grows.any():
        return np.zeros(width), np.zeros(width)
    # A slow component under noise is flat, then rises, and then levels off. Only its upper part shows the bend.
    for k in range(octaves - _FEWEST_OCTAVES + 1):
        grows &= _bend(heights[k:], weights[k:]) > _BENDS_DOWN
    long_run = 2 ** (weights @ heights / weights.sum() + gamma * (whole - middle)) / (2 - 2**gamma)
    at_top = weights * (octave >= octaves - _TOP_OCTAVES)
    top = octave - at_top @ octave / at_top.sum()
    z = at_top * top @ heights / np.sqrt(at_top @ top**2) * (octaves >= _OCTAVES_TO_BE_SURE)
    return np.where(grows, long_run, 0.0), np.where(grows, z, 0.0)
