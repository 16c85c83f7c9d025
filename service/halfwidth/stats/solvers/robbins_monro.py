"""The Robbins-Monro recursion, as in Zhao's lecture on stochastic approximation:

    w_{k+1} = w_k - a_k g_k

where g_k is the noisy function at w_k. The self-tuned gain is our own. For each coordinate it is
a_k = length k^-0.6 / (the root mean square of recent values), which is free of the function's units.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats

DECAY = 0.6
_SHORTEST_EPOCH, _LONGEST_EPOCH, _EPOCHS_PER_DOUBLING = 10, 2000, 8
# Thresholds on the z-score of an epoch's sum of values. It cannot exceed sqrt(10) in the shortest.
_TRAVELLING_Z, _TRAVELLING_Z_IF_SHORT, _SHORT_EPOCH = 3.3, 2.6, 20
_LAGGING_Z = 1.5
# Thresholds on how much more often than not a value's sign differs from the last.
_OVERSHOOTING_Z, _OVERSHOOTING_EXCESS = 2.2, 0.15
# What the length is multiplied by in each case.
_IF_TRAVELLING, _IF_OVERSHOOTING, _IF_LAGGING = 3.0, 0.4, 1.5
# Early on, values whose mean square falls this much in one epoch were still coming in from afar.
_ARRIVING_FALL, _EARLY_EPOCH = 20, 100
_TINY = 1e-300


def iterates(point: Floats, values: Floats, gains: Floats) -> Floats:
    """The point after each value. `gains` has a line for each."""
    return np.cumsum(np.vstack([point, -gains * values]), axis=0)[1:]


class Tuning(NamedTuple):
    """Each has an entry for every coordinate."""

    length: Floats  # of a typical step, before the decay
    mean_square: Floats  # of the last epoch's values

    @classmethod
    def at(cls, start: Floats) -> "Tuning":
        return cls(length=np.maximum(0.5 * np.abs(start), 1.0), mean_square=np.zeros_like(start))


def epoch(seen: int) -> int:
    """Tuning changes only between epochs, and they lengthen so that it settles."""
    return min(max(_SHORTEST_EPOCH, seen // _EPOCHS_PER_DOUBLING), _LONGEST_EPOCH)


def tuned_gains(tuning: Tuning, values: Floats, seen: int) -> Floats:
    # Each value counts in its own scale, so no single one can throw the point far.
    earlier = epoch(seen) / 2 if seen else 0
    counts = np.arange(1.0, len(values) + 1)[:, None]
    size = np.sqrt((earlier * tuning.mean_square + np.cumsum(values**2, axis=0)) / (earlier + counts))
    return tuning.length * (seen + counts) ** -DECAY / np.where(size > 0, size, np.inf)


def retune(tuning: Tuning, values: Floats) -> tuple[Tuning, bool]:
    """After a whole epoch: the new tuning, and whether the point was still on its way to the root.

    Near the root, feedback makes the values cancel. A large sum means that the steps are too short, and
    alternating signs that they overshoot.
    """
    count, squares, signs = len(values), (values**2).sum(axis=0), np.sign(values)
    z_score = np.abs(values.sum(axis=0)) / np.sqrt(squares + _TINY)
    excess_flips = -(signs[1:] * signs[:-1]).mean(axis=0)
    travelling = z_score > (_TRAVELLING_Z_IF_SHORT if count < _SHORT_EPOCH else _TRAVELLING_Z)
    overshooting = excess_flips > max(_OVERSHOOTING_Z / np.sqrt(count), _OVERSHOOTING_EXCESS)
    factor = np.select(
        [travelling, overshooting, z_score > _LAGGING_Z], [_IF_TRAVELLING, _IF_OVERSHOOTING, _IF_LAGGING], 1.0
    )
    mean_square = squares / count
    arriving = count < _EARLY_EPOCH and (tuning.mean_square > _ARRIVING_FALL * mean_square).any()
    return Tuning(length=tuning.length * factor, mean_square=mean_square), bool(travelling.any() or arriving)
