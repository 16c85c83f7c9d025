"""The Robbins-Monro recursion `w <- w - a_k * g_k`, where g_k is the noisy function at the served point."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats

_DECAY = 0.6


def iterates(point: Floats, values: Floats, gains: Floats) -> Floats:
    """The point after each value. `gains` has a line for each."""
    return np.cumsum(np.vstack([point, -gains * values]), axis=0)[1:]


class Tuning(NamedTuple):
    """For each coordinate, what makes the step independent of the function's and the point's units."""

    length: Floats  # of a typical step, before the decay
    size: Floats  # the last epoch's mean squared value


def epoch(seen: int) -> int:
    """Tuning changes only between epochs, and they lengthen so that it settles."""
    return min(max(10, seen // 8), 2000)


def tuned_gains(tuning: Tuning, values: Floats, seen: int) -> Floats:
    # Each value counts in its own scale, so no single one can throw the point far.
    earlier = epoch(seen) / 2 if seen else 0
    counts = np.arange(1.0, len(values) + 1)[:, None]
    size = np.sqrt((earlier * tuning.size + np.cumsum(values**2, axis=0)) / (earlier + counts))
    return tuning.length * (seen + counts) ** -_DECAY / np.where(size > 0, size, np.inf)


def retune(tuning: Tuning, values: Floats) -> tuple[Tuning, bool]:
    """After a whole epoch: the new tuning, and whether the point was still on its way to the root.

    Near the root, feedback makes the values cancel. A large sum means that the steps are too short, and
    alternating signs that they overshoot.
    """
    squares = (values**2).sum(axis=0)
    drift = np.abs(values.sum(axis=0)) / np.sqrt(squares + 1e-300)
    signs = np.sign(values)
    flips = -(signs[1:] * signs[:-1]).mean(axis=0)
    travelling = drift > (2.6 if len(values) < 20 else 3.3)
    overshooting = flips > max(2.2 / np.sqrt(len(values)), 0.15)
    factor = np.select([travelling, overshooting, drift > 1.5], [3.0, 0.4, 1.5], 1.0)
    size = squares / len(values)
    return Tuning(tuning.length * factor, size), bool(
        travelling.any() or ((tuning.size > 20 * size).any() and len(values) < 100)
    )
