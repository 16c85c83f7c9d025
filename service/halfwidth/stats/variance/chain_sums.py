"""Each chain's running sum at a few marks, and the comparison of chains that those allow.

Split R-hat is Gelman et al.'s (Bayesian Data Analysis, third edition): every chain is cut in two, and

    R-hat^2 = (L - 1) / L + (the variance of the halves' means) / (the mean variance within a half)

for halves of length L. Both variances come from a one-way analysis of variance, so halves of unequal length count in
proportion. The cut is at the mark nearest to the middle.

R-hat is large for healthy chains too while they are short. So whether a chain disagrees is a separate question. It is
settled by a t test of that chain's mean, against the noise that batches within the chains show.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels.compile import (
    IntVector,
    Matrix,
    WritableIntVector,
    WritableMatrices,
    WritableMatrix,
    kernel,
)
from halfwidth.stats.variance.critical_values import student

MARKS = 32
_FEWEST_FOR_RHAT = 4  # rows in a chain, on average
# Batches are as long as they can be while still giving about this many degrees of freedom.
_WANTED_DOF, _MOST_BATCHES = 32, 8
_PIECES_FOR_SHAPE = 64
_FALSE_ALARMS = 1e-3  # for each parameter, over all chains
_FALSE_ALARMS_IN_ALL = 0.05
_SHORT_BATCH_ALLOWANCE = 2.0  # batches shorter than the memory understate the variance, by about this factor at most


class ChainSums(NamedTuple):
    """Each has a line for every chain."""

    lengths: Ints
    totals: Floats
    marks: Floats  # the total after each multiple of the chain's spacing, which doubles whenever the marks run out

    @classmethod
    def none(cls, width: int) -> "ChainSums":
        return cls(lengths=np.zeros(0, np.int64), totals=np.zeros((0, width)), marks=np.zeros((0, MARKS, width)))


@kernel
def _spacing(length: int) -> int:
    spacing = 1
    while length // spacing > MARKS:
        spacing *= 2
    return spacing


@kernel
def _spacings(lengths: IntVector) -> Ints:
    return np.array([_spacing(length) for length in lengths])


@kernel
def add(
    series: Matrix, ends: IntVector, lengths: WritableIntVector, totals: WritableMatrix, marks: WritableMatrices
) -> None:
    """Add the first columns of `series`, whose rows are in order of chain. Chain c's rows end at `ends[c]`."""
    for chain in range(len(ends)):
        length = max(lengths[chain], 0)
        spacing = _spacing(length)
        next_mark = (length // spacing + 1) * spacing
        for i in range(ends[chain - 1] if chain else 0, ends[chain]):
            for j in range(totals.shape[1]):
                totals[chain, j] += series[i, j]
            length += 1
            if length < next_mark:
                continue
            if length // spacing > MARKS:
                for kept in range(MARKS // 2):
                    marks[chain, kept] = marks[chain, 2 * kept + 1]
                spacing *= 2
            else:
                marks[chain, length // spacing - 1] = totals[chain]
            next_mark = (length // spacing + 1) * spacing
        lengths[chain] = length


class Batches(NamedTuple):
    """Each has a line for every chain, and a column for every batch. A short chain has some empty batches."""

    lengths: Ints
    sums: Floats  # with a last axis for the series' columns


def batches(sums: ChainSums, count: int) -> Batches:
    lengths, chains = sums.lengths[:, None], np.arange(len(sums.lengths))[:, None]
    spacing = _spacings(sums.lengths)[:, None]
    marks = np.minimum(np.rint(np.arange(count) / count * lengths / spacing).astype(np.int64), lengths // spacing)
    running = np.where((marks > 0)[..., None], sums.marks[chains, marks - 1], 0.0)
    return Batches(
        lengths=np.diff(marks * spacing, axis=1, append=lengths),
        sums=np.diff(running, axis=1, append=sums.totals[:, None]),
    )


def batches_to_compare(chains: int) -> int:
    return min(1 + -(-_WANTED_DOF // chains), _MOST_BATCHES)


def batches_for_shape(chains: int) -> int:
    return min(-(-_PIECES_FOR_SHAPE // chains), MARKS // 2)


def split_rhat(halves: Batches, squares: Floats) -> Floats:
    """For each column, given its sum of squares. All the sums are of centred rows."""
    used = halves.lengths > 0
    lengths, sums = halves.lengths[used], halves.sums[used]
    n = lengths.sum()
    if n < _FEWEST_FOR_RHAT * np.count_nonzero(used.any(axis=1)):
        return np.full(len(squares), np.nan)
    between = (sums**2 / lengths[:, None]).sum(axis=0)
    within = (squares - between) / (n - len(lengths))
    return np.sqrt(1 - len(lengths) / n + between / (n - lengths @ lengths / n) / within)


def dissenters(batches: Batches, parameters: int) -> Mask:
    """For each chain and column, whether that chain's mean is far from the median chain's."""
    lengths, spare = batches.lengths.sum(axis=1), np.count_nonzero(batches.lengths, axis=1) - 1
    means = batches.sums.sum(axis=1) / np.maximum(lengths, 1)[:, None]
    weights = lengths * (spare > 0)  # a long chain's batches are the likeliest to outlast the memory
    if np.count_nonzero(lengths) < 2 or not weights.any():
        return np.zeros(means.shape, dtype=bool)
    sizes = batches.lengths[..., None]
    squares = ((batches.sums - sizes * means[:, None]) ** 2 / np.maximum(sizes, 1)).sum(axis=1)
    own = squares / np.maximum(spare, 1)[:, None]
    pooled, dof = weights @ own / weights.sum(), weights.sum() ** 2 / (weights**2.0 / np.maximum(spare, 1)).sum()
    critical = student(dof, min(_FALSE_ALARMS, _FALSE_ALARMS_IN_ALL / parameters) / np.count_nonzero(lengths))
    # One wild value moves its chain's mean and its own variance alike, and is no disagreement.
    noise = _SHORT_BATCH_ALLOWANCE * np.maximum(pooled, own)
    return np.asarray(lengths[:, None] * (means - _median(means, lengths)) ** 2 > critical**2 * noise)


def _median(means: Floats, lengths: Ints) -> Floats:
    """Of the chains' means, each counting by its length. Between two camps of one size, it lies half way."""
    order = np.argsort(means, axis=0)
    below, ranked = lengths[order].cumsum(axis=0), np.take_along_axis(means, order, axis=0)
    columns, half = np.arange(means.shape[1]), lengths.sum() / 2
    return (ranked[(below >= half).argmax(axis=0), columns] + ranked[(below > half).argmax(axis=0), columns]) / 2
