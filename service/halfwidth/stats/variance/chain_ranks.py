"""Rank-normalised and folded R-hat, and the tail's effective sample size, from a sample of the chains' draws.

Source: Vehtari, Gelman, Simpson, Carpenter and Buerkner, "Rank-normalization, folding, and localization". Ranks change
with every new draw, so they cannot be summed. The sample has every draw at first, and the numbers are then ArviZ's.
After that it has a random share of them. That adds as much to the variance between halves as R-hat's own term
(L - 1) / L takes off, so R-hat keeps its meaning and only gains some noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import random
from halfwidth.stats.kernels.compile import (
    IntMatrix,
    IntVector,
    Matrix,
    StridedMatrix,
    Vector,
    WritableIntVector,
    WritableVector,
    kernel,
)
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import chain_sums, groups
from halfwidth.stats.variance.chain_sums import ChainBatches

MOST_DRAWS, _FEWEST_DRAWS, _BUDGET = 4096, 256, 2**19  # the budget is of numbers in all the columns
_FEWEST_IN_A_CHAIN = 8  # on average
_BLOM = 3 / 8
_TAILS = (0.05, 0.95)
# Relative errors: of an ESS from the sample, and of the guess that the tails' is the mean's.
_ERROR_OF_ESS, _ERROR_OF_GUESS = 0.08, 0.5


class Draws(NamedTuple):
    """A line for each sampled draw, in order of arrival. A model from format 2 has only its later ones here."""

    values: Floats
    chains: Ints
    places: Ints  # in its chain
    priorities: Floats  # uniform. The sample has the draws with the least

    @classmethod
    def none(cls, width: int) -> "Draws":
        return cls(np.zeros((0, width)), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    def plus(self, x: Floats, chains: Ints, lengths: Ints, seen: int, seed: int, among: int) -> "Draws":
        """Add the first columns of `x`. The chains had these `lengths` before, and the model has `among` columns."""
        room = min(max(_BUDGET // among, _FEWEST_DRAWS), MOST_DRAWS)
        priorities = random.sampling_draws(seed, np.arange(seen, seen + len(x)))
        places = _places(chains, np.append(lengths, np.zeros(chains.max() + 1, np.int64)))
        (new,) = (priorities < (self.priorities.max() if len(self.chains) >= room else 1.0)).nonzero()
        offered = x[new, : self.values.shape[1]], chains[new], places[new], priorities[new]
        joined = Draws._make(map(np.concatenate, zip(self, offered, strict=True)))
        if len(joined.chains) <= room:
            return joined
        is_kept = joined.priorities < np.partition(joined.priorities, room)[room]
        return Draws._make(part[is_kept] for part in joined)


@kernel
def _places(chains: IntVector, lengths: WritableIntVector) -> Ints:
    places = np.empty(len(chains), np.int64)
    for i in range(len(chains)):
        places[i] = lengths[chains[i]]
        lengths[chains[i]] += 1
    return places


@dataclass(frozen=True)
class Ranks:
    """Of some combinations of the columns."""

    draws: Draws
    lengths: Ints  # of the whole chains
    contrasts: Floats

    @property
    def are_enough(self) -> bool:
        """They must also have come from most of the chains' length."""
        chains, places = self.draws.chains, self.draws.places
        if len(chains) < _FEWEST_IN_A_CHAIN * len(self.lengths) or not 0 <= chains.min() <= chains.max() < len(
            self.lengths
        ):
            return False
        return bool((places < self.lengths[chains] / 2).mean() > 1 / 4)

    @lazy
    def _values(self) -> Floats:
        return self.contrasts @ self.draws.values.T

    @lazy
    def _order(self) -> Ints:
        return np.argsort(self._values, axis=1)

    @lazy
    def _normal_scores(self) -> Floats:
        """A column for each combination, and then one for each folded about its median."""
        count = len(self.draws.chains)
        table = special.ndtri((np.arange(2, 2 * count + 1) / 2 - _BLOM) / (count + 1 - 2 * _BLOM))
        scores = _normal_scores(self._values, self._order, table)
        return np.ascontiguousarray((scores - scores.mean(axis=1, keepdims=True)).T)

    def _batch_of(self, count: int) -> Ints:
        """Each draw's, among so many in every chain."""
        within = self.draws.places * count // np.maximum(self.lengths[self.draws.chains], 1)
        return self.draws.chains * count + np.clip(within, 0, count - 1)

    def _batches(self, count: int) -> ChainBatches:
        homes, scores, shape = self._batch_of(count), self._normal_scores, (len(self.lengths), count)
        sums = groups.plus_rows(np.zeros((shape[0] * count, scores.shape[1])), scores, homes)
        return ChainBatches(np.bincount(homes, minlength=len(sums)).reshape(shape), sums.reshape(*shape, -1))

    def rhat(self) -> Floats:
        return np.fmax(*np.split(chain_sums.split_rhat(self._batches(2), (self._normal_scores**2).sum(axis=0)), 2))

    def distances(self, parameters: int) -> tuple[Floats, Floats]:
        """Those of `chain_sums`, in the ranks and in the folded ranks."""
        found = chain_sums.distances(self._batches(chain_sums.batches_to_compare(len(self.lengths))), parameters)
        return found[:, : len(self.contrasts)], found[:, len(self.contrasts) :]

    def tail_ess(self, ess: Floats) -> Floats:
        """The lesser of the indicators' of the two tails. Far above the sample's size it leans on the mean's `ess`."""
        halves, count, n = self._batch_of(2), len(self.draws.chains), self.lengths.sum()
        by_half, sizes = np.argsort(halves, kind="stable"), np.bincount(halves)
        cuts = np.take_along_axis(self._values, self._order[:, [int(tail * (count - 1)) for tail in _TAILS]], axis=1)
        inverse = _inverse_ess(np.ascontiguousarray(self._values[:, by_half]), cuts, sizes[sizes > 0].cumsum())
        of_sampling, guess = 1 / count - 1 / n, 1 / np.fmin(ess, n)
        noise = (_ERROR_OF_ESS * of_sampling) ** 2
        trust = 1 - noise / (noise + (_ERROR_OF_GUESS * np.maximum(guess, inverse - of_sampling)) ** 2)
        return 1 / np.maximum(trust * (inverse - of_sampling) + (1 - trust) * guess, 1 / (n * np.log10(n)))


@kernel
def _score_sorted(keys: Vector, rows: IntVector, table: Vector, scores: WritableVector) -> None:
    """Equal keys share the mean of their ranks."""
    low = 0
    while low < len(keys):
        high = low + 1
        while high < len(keys) and keys[high] == keys[low]:
            high += 1
        for at in range(low, high):
            scores[rows[at]] = table[low + high - 1]
        low = high


@kernel
def _normal_scores(values: Matrix, order: IntMatrix, table: Vector) -> Floats:
    width, count = values.shape
    scores, distances, rows = np.empty((2 * width, count)), np.empty(count), np.empty(count, np.int64)
    for j in range(width):
        ordered = values[j][order[j]]
        _score_sorted(ordered, order[j], table, scores[j])
        median, left, right = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2, count // 2 - 1, count // 2
        for at in range(count):  # outwards from the median, which needs no second sort
            if right == count or (left >= 0 and median - ordered[left] < ordered[right] - median):
                distances[at], rows[at], left = median - ordered[left], order[j, left], left - 1
            else:
                distances[at], rows[at], right = ordered[right] - median, order[j, right], right + 1
        _score_sorted(distances, rows, table, scores[width + j])
    return scores


@kernel
def _autocovariance(centred: Vector, ends: IntVector, lag: int) -> float:
    total = 0.0
    for half in range(len(ends)):
        series = centred[ends[half - 1] if half else 0 : ends[half]]
        early, late = series[: max(len(series) - lag, 0)], series[lag:]
        for i in range(len(late)):
            total += early[i] * late[i]
    return total / len(centred)


@kernel
def _inverse_ess(values: Matrix, cuts: StridedMatrix, ends: IntVector) -> Floats:
    """The larger of the two indicators', by Geyer's initial monotone sequence. The draws are in order of half chain."""
    found, count = np.full(len(values), np.nan), values.shape[1]
    for j in range(len(values)):
        for cut in cuts[j]:
            centred = 1.0 * (values[j] <= cut)
            share, between = centred.mean(), 0.0
            for half in range(len(ends)):
                series = centred[ends[half - 1] if half else 0 : ends[half]]
                between += len(series) * (series.mean() - share) ** 2 / count * len(ends) / max(len(ends) - 1, 1)
                series -= series.mean()
            own = _autocovariance(centred, ends, 0)
            within, time, last = own * count / max(count - len(ends), 1), -1.0, np.inf
            for lag in range(0, max(count // len(ends) - 2, 1) if own + between > 0 else 0, 2):
                covariances = (_autocovariance(centred, ends, lag) if lag else within) + _autocovariance(
                    centred, ends, lag + 1
                )
                last = min(2 - (2 * within - covariances) / (own + between), last)
                if last <= 0:
                    break
                time += 2 * last
            if time > 0:
                found[j] = np.fmax(found[j], time / count)
    return found
