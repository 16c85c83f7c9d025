"""The bootstrap copies' sums of draw * row, where each draw is Exp(1).

Late in a stream, rows share their draws in groups of about forty, which leaves a copy's variance as it was. A
group's rows lie far apart. Neighbours would not do: residuals cancel over the rows that a flag covers.
"""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import random
from halfwidth.stats.kernels.compile import Matrix, kernel

_SHARED_FROM = 20_000
_SPAN, _GROUPS = 10_000, 251  # in each span of rows. A prime, so that no usual period puts a season in one group


@dataclass(frozen=True)
class Bootstrap:
    seed: int
    copies: int
    by_label: bool = False  # a unit's rows share their draws, so that whole units are resampled
    shared_from: int = _SHARED_FROM

    def is_shared(self, seen: int) -> bool:
        """In the block that follows `seen` rows."""
        return seen >= self.shared_from and not self.by_label

    def draws(self, positions: Ints, labels: Ints | None, shared_from: int = 0) -> Floats:
        """A line for each copy, and a column for each row. `shared_from` is 0 while no row has shared any."""
        keys = labels if self.by_label and labels is not None else positions
        if shared_from:
            groups = positions // _SPAN * _GROUPS + positions % _SPAN % _GROUPS
            keys = np.where(positions >= shared_from, _keys_of(groups), keys)
        return random.bootstrap_weights(self.seed, keys, self.copies)

    def sums(self, series: Floats, seen: int, labels: Ints | None) -> Floats:
        if not self.copies:
            return np.zeros((0, series.shape[1]))
        if not self.is_shared(seen):
            return self.draws(np.arange(seen, seen + len(series)), labels) @ series
        sums, first = _group_sums(series, seen), seen // _SPAN * _GROUPS
        return random.bootstrap_weights(self.seed, _keys_of(np.arange(first, first + len(sums))), self.copies) @ sums


def _keys_of(groups: Ints) -> Ints:
    """Negative ones, which no single row has."""
    return -1 - groups


@kernel
def _group_sums(series: Matrix, seen: int) -> Floats:
    first_span, width = seen // _SPAN, series.shape[1]
    sums = np.zeros((((seen + len(series) - 1) // _SPAN - first_span + 1) * _GROUPS, width))
    low = 0
    while low < len(series):  # a run of rows goes to a run of groups
        span, place = divmod(seen + low, _SPAN)
        count = min(_GROUPS - place % _GROUPS, _SPAN - place, len(series) - low)
        source, target = (
            series[low : low + count].ravel(),
            sums[(span - first_span) * _GROUPS + place % _GROUPS :].ravel(),
        )
        for at in range(len(source)):
            target[at] += source[at]
        low += count
    return sums
