"""What a stream keeps for all its segments together. It outlasts any window's cells."""

from typing import Any, NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cells.burn_in import after_burn_in
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cells.roles import Roles
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance.units import CODES, Units, smallest_of

_SEGMENT_CODES = 1024  # a power of two above the code of `(other)`
_SAMPLED_UNITS = 2**16


class Tally(NamedTuple):
    """A part that the spec does not need is None."""

    units: Units | None  # so that a unit has the same group in every segment
    # These have an entry for each segment, or with chains for each pair of a segment and a chain's label.
    chains: Ints | None  # its number within the segment, counted from 1
    burnt: Ints | None  # the rows that were left out of it
    # For `compare.split`: each segment's rows or marks, or else a sample of the units with their segments.
    counts: Floats | None
    sample: Ints | None

    @classmethod
    def none(cls, estimator: Estimator[Any]) -> "Tally":
        roles = estimator.roles
        has_split = bool(roles.compare and roles.compare.split)
        is_sampled = has_split and roles.clustered and not (roles.compare and roles.compare.units)
        return cls(
            units=Units.none(estimator.unit_groups) if roles.clustered else None,
            chains=np.zeros(0, np.int64) if roles.chained else None,
            burnt=np.zeros(0, np.int64) if estimator.own_burn_in else None,
            counts=np.zeros(_SEGMENT_CODES) if has_split and not is_sampled else None,
            sample=np.full(_SAMPLED_UNITS, CODES) if is_sampled else None,
        )

    def plus(self, estimator: Estimator[Any], rows: Floats) -> tuple["Tally", Floats]:
        """Also gives the rows that go on to the cells."""
        if all(part is None for part in self):
            return self, rows
        roles, (units, chains, burnt, counts, sample) = estimator.roles, self
        segments, labels = rows[:, roles.segment_at].astype(np.int64), roles.labels(rows)
        if counts is not None:
            counts = counts + np.bincount(segments, _counted(roles, rows), _SEGMENT_CODES)
        if sample is not None and labels is not None:
            sample = smallest_of(sample, labels - labels % _SEGMENT_CODES + segments)
        if units and labels is not None:
            units, rows = units.meet(labels), rows.copy()
            rows[:, -1] = units.shared(labels)
        series = segments
        if chains is not None and labels is not None:
            series, rows = segments * limits.CHAINS + labels, rows.copy()
            chains = _numbered(chains, series)
            rows[:, -1] = chains[series] - 1
        if burnt is not None:
            burnt, rows = after_burn_in(rows, series, burnt, estimator.own_burn_in)
        return Tally(units, chains, burnt, counts, sample), rows

    def chains_of(self, segment: int) -> list[int]:
        """The codes of their labels, in the segment's own order."""
        if self.chains is None:
            return []
        numbers = self.chains[segment * limits.CHAINS : (segment + 1) * limits.CHAINS]
        return sorted(np.flatnonzero(numbers).tolist(), key=numbers.__getitem__)

    def burnt_of(self, segment: int) -> int:
        each = 1 if self.chains is None else limits.CHAINS
        return 0 if self.burnt is None else int(self.burnt[segment * each : (segment + 1) * each].sum())

    def split(self) -> Floats:
        """What each segment has of all that `compare.split` counts, by its code."""
        if self.sample is None:
            assert self.counts is not None
            return self.counts
        return np.bincount(self.sample[self.sample < CODES] % _SEGMENT_CODES, minlength=_SEGMENT_CODES).astype(float)


def _numbered(chains: Ints, series: Ints) -> Ints:
    if series.max() < len(chains) and chains[series].all():
        return chains
    chains = np.append(chains, np.zeros(max(series.max() + 1 - len(chains), 0), np.int64))
    for each in dict.fromkeys(series[chains[series] == 0].tolist()):
        first = each - each % limits.CHAINS
        chains[each] = chains[first : first + limits.CHAINS].max() + 1
    return chains


def _counted(roles: Roles, rows: Floats) -> Floats | None:
    frequencies = roles.weights(rows) if roles.counted else None
    if not (roles.compare and roles.compare.units):
        return frequencies
    return rows[:, roles.segment_at - 1] * (1.0 if frequencies is None else frequencies)
