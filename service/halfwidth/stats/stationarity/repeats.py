"""Batches whose means are equal to the last digits. That happens only where a series holds one value."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntMatrix, Matrices, Matrix, inline, kernel

_ROUNDING = 1e-9


class Repeats(NamedTuple):
    """In rows, for each series."""

    trailing: Ints  # for each chain too: for how long its present level has held
    longest_ended: Ints  # of any chain's earlier levels


def repeats(lengths: Ints, means: Floats) -> Repeats:
    """Both have a line for each chain and a column for each batch, and the means a last axis for the series."""
    return Repeats._make(_repeats(lengths, means))


@inline
def _are_equal(one: float, other: float) -> bool:
    return abs(one - other) <= _ROUNDING * abs(other)


@kernel
def _repeats(lengths: IntMatrix, means: Matrices) -> tuple[Ints, Ints]:
    trailing, longest = np.zeros((len(means), means.shape[2]), np.int64), np.zeros(means.shape[2], np.int64)
    for j in range(means.shape[2]):
        for chain in range(len(means)):
            level, held = np.nan, 0
            for k in range(means.shape[1]):
                if lengths[chain, k] <= 0:
                    continue
                if not _are_equal(means[chain, k, j], level):
                    longest[j], level, held = max(longest[j], held), means[chain, k, j], 0
                held += lengths[chain, k]
            trailing[chain, j] = held
    return trailing, longest


@kernel
def unusual(means: Matrix) -> Ints:
    """For each column, how many batches differ from the level that most have. If none has most, over half do."""
    counts = np.zeros(means.shape[1], np.int64)
    for j in range(means.shape[1]):
        usual, lead = 0.0, 0
        for mean in means[:, j]:  # Boyer and Moore's majority vote
            usual = usual if lead else mean
            lead += 1 if _are_equal(mean, usual) else -1
        for mean in means[:, j]:
            counts[j] += not _are_equal(mean, usual)
    return counts
