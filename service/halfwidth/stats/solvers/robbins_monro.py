"""The Robbins-Monro recursion, as in Zhao's lecture on stochastic approximation:

    w_{k+1} = w_k - a_k g_k

where g_k is the noisy function at w_k. The self-tuned gain is our own. For each coordinate it is
a_k = length k^-0.6 / (the root mean square of the values), which is free of the function's units.

The length is tuned so that a_k times the function's slope is about k^-0.6. The path then forgets where it was often
enough to show that slope, and does not wander far. Where most values have one sign, as for a far quantile, the
function bends sooner, and the gain is that much smaller.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.paths.newton_step import memory_of_noise, skewness_of_signs

DECAY = 0.6
_SHORTEST_EPOCH, _LONGEST_EPOCH, _EPOCHS_PER_DOUBLING = 10, 2000, 8
_PULL = 1.2  # the gain times the slope, before the decay
_FORGETTING = 2  # step i counts (i / k)^2 at step k, so the history is about a third of the run
# A random walk seems to have relaxed 4 times. As many more keep a short history from moving the length far.
_SEEMING_RELAXATIONS, _PRIOR_RELAXATIONS = 4.0, 4.0
_DAMPING, _LARGEST_FACTOR = 0.7, 3.0  # a power, and a bound, of what the length is multiplied by
# Thresholds on the z-score of an epoch's sum of values. It cannot exceed sqrt(10) in the shortest.
_TRAVELLING_Z, _TRAVELLING_Z_IF_SHORT, _SHORT_EPOCH = 3.0, 2.6, 20
# Thresholds on the correlation of a coordinate's successive values, and on its z-score.
_LONG_ENOUGH, _OVERSHOOTING, _IF_OVERSHOOTING = (-0.1, -1.5), (-0.2, -2.2), 0.5
_SHORTEST = 1e-8  # a length, relative to the point. Shorter steps would soon be lost to rounding
_MOST_BRAKING = 5
_ARRIVING_FALL = 20  # values whose mean square falls this much were still coming in from afar
_TINY = 1e-300


def iterates(point: Floats, values: Floats, gains: Floats) -> Floats:
    """The point before each value, and after the last. `gains` has a line for each."""
    return np.cumsum(np.concatenate([point[None], -gains * values]), axis=0)


class Values(NamedTuple):
    """How many there have lately been, and of each sign."""

    count: Floats  # type: ignore[assignment]
    positive: Floats
    negative: Floats


class Slope(NamedTuple):
    """The regression of each coordinate's recent values on its own points."""

    steps: Floats
    squares: Floats
    products: Floats
    gains: Floats  # their sum
    mean_point: Floats
    mean_value: Floats

    def faded(self, kept: Floats) -> "Slope":
        return Slope(*(part * kept for part in self[:-2]), self.mean_point, self.mean_value)  # type: ignore[call-arg]

    def plus(self, points: Floats, values: Floats, gains: Floats) -> "Slope":
        count, centred = len(points), points - points.mean(axis=0)
        share = count / (self.steps + count)
        moved, rose = points.mean(axis=0) - self.mean_point, values.mean(axis=0) - self.mean_value
        return Slope(
            steps=self.steps + count,
            squares=self.squares + (centred**2).sum(axis=0) + self.steps * share * moved**2,
            products=self.products + (centred * values).sum(axis=0) + self.steps * share * moved * rose,
            gains=self.gains + gains.sum(axis=0),
            mean_point=self.mean_point + share * moved,
            mean_value=self.mean_value + share * rose,
        )


class Tuning(NamedTuple):
    """Each array has an entry for every coordinate."""

    length: Floats  # of a typical step, before the decay
    mean_square: Floats  # of the recent values
    values: Values
    slope: Slope
    braking: Floats  # how often overshooting has halved the length, less how often it has doubled since

    @classmethod
    def at(cls, start: Floats) -> "Tuning":
        zeros = np.zeros_like(start)
        return cls(
            np.maximum(0.5 * np.abs(start), 1.0), zeros, Values._make([zeros] * 3), Slope._make([zeros] * 6), zeros
        )


def epoch(seen: int) -> int:
    """Tuning changes only between epochs, and they lengthen so that it settles."""
    return min(max(_SHORTEST_EPOCH, seen // _EPOCHS_PER_DOUBLING), _LONGEST_EPOCH)


def earlier_values(tuning: Tuning, seen: int) -> Floats:
    """What the mean square counts for, against the values of the epoch that begins."""
    return np.maximum(tuning.values.count, epoch(seen) / 2 if seen else 0)


def tuned_gains(tuning: Tuning, values: Floats, seen: int) -> Floats:
    # Each value counts in its own scale, so no single one can throw the point far.
    earlier, counts = earlier_values(tuning, seen), np.cumsum(np.ones(values.shape), axis=0)
    size = np.sqrt((earlier * tuning.mean_square + np.cumsum(values**2, axis=0)) / (earlier + counts))
    return tuning.length * (seen + counts) ** -DECAY / np.where(size > 0, size, np.inf)


def retune(tuning: Tuning, points: Floats, values: Floats, seen: int) -> tuple[Tuning, Mask]:
    """After a whole epoch: the new tuning, and the coordinates that were still on their way to the root."""
    count, own, gains = len(values), (values**2).mean(axis=0), tuned_gains(tuning, values, seen)
    # Equal values show no arrival, but only that a rare one has not come.
    arriving = (_ARRIVING_FALL * own < tuning.mean_square) & (np.ptp(values, axis=0) > 0)
    fall = np.divide(own, tuning.mean_square, out=np.ones(own.shape), where=arriving)
    kept, steps = (seen / (seen + count)) ** _FORGETTING * fall, seen + count
    new = count, (values > 0).sum(axis=0), (values < 0).sum(axis=0)
    recent = Values._make(kept * old + more for old, more in zip(tuning.values, new, strict=True))
    mean_square = tuning.mean_square * (1 - count / recent.count) + own * count / recent.count
    size, slope = np.sqrt(mean_square + _TINY), tuning.slope.faded(kept).plus(points, values, gains)
    length = np.where(arriving, gains[-1] * steps**DECAY * size, tuning.length)  # so that the gain does not jump

    # How often the history has relaxed, and how often it would have if the present length were right.
    steepness = np.maximum(slope.products, 0.0) / (slope.squares + _TINY)
    correlation = (values[1:] * values[:-1]).sum(axis=0) / (count * own + _TINY) + gains[-1] * steepness / 2
    found = steepness * slope.gains * memory_of_noise(correlation + count**-0.5)
    skewness = np.maximum(skewness_of_signs(recent.positive, recent.negative), 1.0)
    expected = _PULL / skewness * slope.gains * size / length + _SEEMING_RELAXATIONS
    factor = ((expected + _PRIOR_RELAXATIONS) / (found + _PRIOR_RELAXATIONS)) ** _DAMPING
    z_score = np.abs(values.sum(axis=0)) / (size * count**0.5)
    travelling = (z_score > (_TRAVELLING_Z_IF_SHORT if count < _SHORT_EPOCH else _TRAVELLING_Z)) & (found < expected)
    factor = np.where(travelling, _LARGEST_FACTOR, np.clip(factor, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR))
    # Values that still alternate after much shorter steps do so by themselves, as antithetic ones do.
    brakes = (tuning.braking < _MOST_BRAKING) & (values.shape[-1] > 1)
    most = np.where(brakes, _without_overshooting(values), np.inf)
    change = np.where(most < 1, most, np.clip(factor, 1, most))
    factor, braking = np.minimum(factor, most), np.maximum(tuning.braking - brakes * np.log2(change), 0.0)
    # A wide wander would outweigh the narrower one that follows it.
    slope = slope.faded(np.minimum(factor, 1.0) ** 2)
    length = np.maximum(length * factor, _SHORTEST * np.abs(points[-1]))
    return Tuning(length, mean_square, recent, slope, braking), travelling | arriving


def _without_overshooting(values: Floats) -> Floats:
    """The most that a length may be multiplied by. Coordinates that move together seem flatter than each is alone.

    A value of 0, as most are in temporal-difference learning, says nothing of its coordinate.
    """
    is_given, rows = values != 0, np.cumsum(np.ones(values.shape, np.int64), axis=0) - 1
    counts = np.maximum(is_given.sum(axis=0), 1)
    centred = np.where(is_given, values - values.sum(axis=0) / counts, 0.0)
    last = np.take_along_axis(centred, np.maximum.accumulate(rows * is_given, axis=0), axis=0)
    correlation = (centred[1:] * last[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + _TINY)
    is_beyond = [correlation < np.minimum(least, z / counts**0.5) for least, z in (_OVERSHOOTING, _LONG_ENOUGH)]
    return np.select(is_beyond, [_IF_OVERSHOOTING, 1.0], np.inf)
