"""How often a path has forgotten where it was, from its points alone."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.paths.moments import Moments

_LOST_TO_AVERAGING = 2 / 3  # of the variance of a random walk's steps from batch to batch
_OF_A_RANDOM_WALK, _RELAXATIONS_TO_HALVE = 4, 12
_CHANCE, _OF_THE_LAST_HALF = 1.7, 2.5  # the factors by which one direction, and half of a path, may show fewer
_COLLINEAR = 1e-10


class Memory(NamedTuple):
    """Each has an entry for every coordinate."""

    relaxations: Floats  # by von Neumann's ratio of the batch means. A random walk shows about 4
    autocorrelation_time: Floats  # in rows, or the batches' length if that is less


def _relaxations(apart: Floats, lengths: Ints) -> Floats:
    steps = (lengths[1:] / lengths[0]) @ np.diff(apart, axis=0) ** 2
    return steps / _LOST_TO_AVERAGING / (2 * lengths @ apart**2 / lengths.sum())


def of(batches: Moments) -> Memory:
    whole, size = batches.since(0), batches.dimension
    apart = batches.means[:, :size] - whole.means[0, :size]
    between = batches.lengths @ apart**2 / whole.rows
    return Memory(_relaxations(apart, batches.lengths), batches.lengths[0] * between / whole.variances[0, :size])


def _along_axes(batches: Moments, moving: Mask) -> Floats:
    """The relaxations along the principal axes within batches. Coordinates that move together hide a slow one."""
    (places,) = np.nonzero(moving)
    within = batches.products.sum(axis=0)[np.ix_(places, places)]
    units = np.sqrt(within.diagonal())
    if not (units > 0).all():  # each batch is a single row
        return np.zeros(0)
    variances, axes = np.linalg.eigh(within / units / units[:, None])
    apart = (batches.means - batches.since(0).means)[:, places] / units
    return _relaxations(apart @ axes[:, variances > _COLLINEAR], batches.lengths)


def judged(batches: Moments) -> tuple[Floats, float]:
    """Each coordinate's relaxations, as few as any sign suggests, and the usual autocorrelation time.

    A coordinate's own count is highest just where its interval is too narrow by chance, so the others count too.
    """
    relaxations, times = of(batches)
    if not (moving := np.isfinite(relaxations)).any():  # a constant has no interval, for another reason
        return np.full(len(moving), np.inf), np.inf
    late = of(batches.batches(batches.begun // 2)).relaxations[moving]  # a step that has since been cut shows there
    signs = [np.median(relaxations[moving]), _OF_THE_LAST_HALF * np.median(np.nan_to_num(late))]
    signs += list(_CHANCE * _along_axes(batches, moving)) if batches.has_products else []
    return np.fmin(_CHANCE * relaxations, np.fmin.reduce(signs)), float(np.median(times[moving]))


def missed_by_random_scaling(relaxations: Floats) -> Floats:
    """The share to add to its variance. A path that remembers for long swings less than its average errs."""
    return _RELAXATIONS_TO_HALVE / np.maximum(relaxations - _OF_A_RANDOM_WALK, 1.0)
