"""Each chain's sums over a few batches, and the comparison of chains that those allow.

Split R-hat is Gelman et al.'s (Bayesian Data Analysis, third edition): every chain is cut in two, and

    R-hat^2 = (L - 1) / L + (the variance of the halves' means) / (the mean variance within a half)

for halves of length L. Both variances come from a one-way analysis of variance, so halves of unequal length count in
proportion. The cut is at the batches' edge nearest to the middle.

R-hat is large for healthy chains too while they are short. So whether a chain disagrees is a separate question. It is
settled by a t test of that chain's mean, against the noise that batches within the chains show.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import (
    IntMatrix,
    IntVector,
    Matrices,
    Matrix,
    WritableIntVector,
    WritableMatrices,
    kernel,
)
from halfwidth.stats.variance import batches as grid
from halfwidth.stats.variance.critical_values import student

WHOLE_BATCHES = 32  # at most, in a chain
SLOTS = WHOLE_BATCHES + 1  # with the one that is filling
_FEWEST_FOR_RHAT = 4  # rows in a chain, on average
# Batches are as long as they can be while still giving about this many degrees of freedom.
_WANTED_DOF, _MOST_BATCHES = 32, 8
_BATCHES_FOR_SHAPE = 64
_FALSE_ALARMS = 1e-3  # for each parameter, over all chains
_FALSE_ALARMS_IN_ALL = 0.05
_SHORT_BATCH_ALLOWANCE = (
    2.0  # batches shorter than the autocorrelation time understate the variance, by about this factor at most
)


class ChainSums(NamedTuple):
    """Each has a line for every chain."""

    lengths: Ints
    slots: Floats  # the sums over the chain's own batches

    @classmethod
    def none(cls, width: int) -> "ChainSums":
        return cls(lengths=np.zeros(0, np.int64), slots=np.zeros((0, SLOTS, width)))

    @property
    def totals(self) -> Floats:
        return _joined(self.slots, np.zeros((len(self.slots), 1), np.int64))[:, 0]

    def regrouped(self, count: int) -> "ChainBatches":
        """Each chain cut into so many batches, at the nearest edges of its grid."""
        lengths, steps = self.lengths[:, None], _batch_lengths(self.lengths)[:, None]
        starts = np.minimum(np.rint(np.arange(count) / count * lengths / steps).astype(np.int64), lengths // steps)
        return ChainBatches(lengths=np.diff(starts * steps, axis=1, append=lengths), sums=_joined(self.slots, starts))


class ChainBatches(NamedTuple):
    """Each has a line for every chain, and a column for every batch. A short chain has some empty batches."""

    lengths: Ints
    sums: Floats  # with a last axis for the series' columns


@kernel
def _batch_lengths(lengths: IntVector) -> Ints:
    return np.array([grid.batch_length(length, SLOTS) for length in lengths])


@kernel
def _joined(slots: Matrices, starts: IntMatrix) -> Floats:
    """For each chain, the sums of its slots from each of its `starts` to the next."""
    sums = np.zeros((len(slots), starts.shape[1], slots.shape[2]))
    for chain in range(len(slots)):
        k = 0
        for slot in range(SLOTS):
            while k + 1 < starts.shape[1] and starts[chain, k + 1] <= slot:
                k += 1
            for j in range(slots.shape[2]):
                sums[chain, k, j] += slots[chain, slot, j]
    return sums


@kernel
def add(series: Matrix, ends: IntVector, lengths: WritableIntVector, slots: WritableMatrices) -> None:
    """Add the first columns of `series`, whose rows are in order of chain. Chain c's rows end at `ends[c]`."""
    for chain in range(len(ends)):
        rows, seen = series[ends[chain - 1] if chain else 0 : ends[chain]], max(lengths[chain], 0)
        lengths[chain] = seen + len(rows)
        length = grid.batch_length(lengths[chain], SLOTS)
        grid.join(slots[chain], length // grid.batch_length(seen, SLOTS))
        grid.add(rows, seen, length, slots[chain])


def batches_to_compare(chains: int) -> int:
    return min(1 + -(-_WANTED_DOF // chains), _MOST_BATCHES)


def batches_for_shape(chains: int) -> int:
    return min(-(-_BATCHES_FOR_SHAPE // chains), WHOLE_BATCHES // 2)


def split_rhat(halves: ChainBatches, squares: Floats) -> Floats:
    """For each column, given its sum of squares. All the sums are of centred rows."""
    used = halves.lengths > 0
    lengths, sums = halves.lengths[used], halves.sums[used]
    n = lengths.sum()
    if n < _FEWEST_FOR_RHAT * np.count_nonzero(used.any(axis=1)):
        return np.full(len(squares), np.nan)
    between = (sums**2 / lengths[:, None]).sum(axis=0)
    within = (squares - between) / (n - len(lengths))
    return np.sqrt(1 - len(lengths) / n + between / (n - lengths @ lengths / n) / within)


def distances(batches: ChainBatches, parameters: int) -> Floats:
    """For each chain and column: the t statistic of its mean against the median chain's, over its critical value."""
    lengths, spare = batches.lengths.sum(axis=1), np.count_nonzero(batches.lengths, axis=1) - 1
    means = batches.sums.sum(axis=1) / np.maximum(lengths, 1)[:, None]
    weights = lengths * (spare > 0)  # a long chain's batches are the likeliest to outlast its autocorrelation
    if np.count_nonzero(lengths) < 2 or not weights.any():
        return np.zeros(means.shape)
    sizes = batches.lengths[..., None]
    squares = ((batches.sums - sizes * means[:, None]) ** 2 / np.maximum(sizes, 1)).sum(axis=1)
    own = squares / np.maximum(spare, 1)[:, None]
    pooled, dof = weights @ own / weights.sum(), weights.sum() ** 2 / (weights**2.0 / np.maximum(spare, 1)).sum()
    critical = student(dof, min(_FALSE_ALARMS, _FALSE_ALARMS_IN_ALL / parameters) / np.count_nonzero(lengths))
    # One wild value moves its chain's mean and its own variance alike, and is no disagreement.
    noise = _SHORT_BATCH_ALLOWANCE * np.maximum(pooled, own)
    squares = lengths[:, None] * (means - _median(means, lengths)) ** 2
    return np.where(squares > 0, np.sqrt(squares / noise) / critical, 0.0)


def _median(means: Floats, lengths: Ints) -> Floats:
    """Of the chains' means, each counting by its length. Between two camps of one size, it lies half way."""
    order = np.argsort(means, axis=0)
    below, ranked = lengths[order].cumsum(axis=0), np.take_along_axis(means, order, axis=0)
    columns, half = np.arange(means.shape[1]), lengths.sum() / 2
    return (ranked[(below >= half).argmax(axis=0), columns] + ranked[(below > half).argmax(axis=0), columns]) / 2
