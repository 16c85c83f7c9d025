"""How often a path has forgotten where it was, from its points alone."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.paths.moments import Moments

_LOST_TO_AVERAGING = 2 / 3  # of the variance of a random walk's steps from batch to batch
_OF_A_RANDOM_WALK, _RELAXATIONS_TO_HALVE = 4, 12


class Memory(NamedTuple):
    """Each has an entry for every coordinate."""

    relaxations: Floats  # by von Neumann's ratio of the batch means. A random walk shows about 4
    autocorrelation_time: Floats  # in rows, or the batches' length if that is less


def of(batches: Moments) -> Memory:
    whole, size = batches.since(0), batches.dimension
    apart = batches.means[:, :size] - whole.means[0, :size]
    between = batches.lengths @ apart**2 / whole.rows
    steps = (batches.lengths[1:] / batches.lengths[0]) @ np.diff(apart, axis=0) ** 2
    return Memory(steps / _LOST_TO_AVERAGING / (2 * between), batches.lengths[0] * between / whole.variances[0, :size])


def missed_by_random_scaling(relaxations: Floats) -> Floats:
    """The share to add to its variance. A path that remembers for long swings less than its average errs."""
    return _RELAXATIONS_TO_HALVE / np.maximum(relaxations - _OF_A_RANDOM_WALK, 1.0)
