"""What a stream keeps for all its cells together, if they fill blocks of their own. It outlasts any window's cells."""

from typing import Any, NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cells.burn_in import Origins, after_burn_in, with_room
from halfwidth.models.cells.clock import Clock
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
    origins: Origins | None  # for a burn-in by time
    clock: Clock | None  # for a window by time

    @classmethod
    def none(cls, estimator: Estimator[Any]) -> "Tally":
        roles = estimator.roles
        has_split = bool(roles.compare and roles.compare.split)
        is_sampled = has_split and roles.clustered and not (roles.compare and roles.compare.units)
        return cls(
            units=Units.none(estimator.unit_groups) if roles.by and roles.clustered else None,
            chains=np.zeros(0, np.int64) if roles.by and roles.chained else None,
            burnt=np.zeros(0, np.int64) if estimator.own_burn_in or roles.burn_in_time else None,
            counts=np.zeros(_SEGMENT_CODES) if has_split and not is_sampled else None,
            sample=np.full(_SAMPLED_UNITS, CODES) if is_sampled else None,
            origins=Origins.none() if roles.burn_in_time else None,
            clock=Clock() if roles.window_time else None,
        )

    def plus(self, estimator: Estimator[Any], rows: Floats) -> tuple["Tally", Floats]:
        """Also gives the rows that go on to the cells."""
        if all(part is None for part in self):
            return self, rows
        roles, (units, chains, burnt, counts, sample, origins, clock) = estimator.roles, self
        segments = rows[:, roles.segment_at].astype(np.int64) if roles.by else np.zeros(len(rows), np.int64)
        labels, series, runs = roles.labels(rows), segments, segments
        if labels is not None:  # a run is a chain or a unit within a segment
            series = segments * limits.CHAINS + labels if roles.chained else segments
            runs = series if roles.chained else labels - labels % _SEGMENT_CODES + segments
        if counts is not None:
            counts = counts + np.bincount(segments, _counted(roles, rows), _SEGMENT_CODES)
        if sample is not None:
            sample = smallest_of(sample, runs)
        if units and labels is not None:
            units, rows = units.meet(labels), rows.copy()
            rows[:, -1] = units.shared(labels)
        if chains is not None:
            chains, rows = _numbered(chains, series), rows.copy()
            rows[:, -1] = chains[series] - 1
        if clock and roles.window_time:
            clock = clock.having_folded(roles.times(rows), roles.window_time)
        if origins and burnt is not None and roles.burn_in_time:
            origins, is_kept = origins.are_past(roles.burn_in_time, runs, roles.times(rows))
            burnt = with_room(burnt, series)
            burnt, rows = burnt + np.bincount(series[~is_kept], minlength=len(burnt)), rows[is_kept]
        elif burnt is not None:
            burnt, rows = after_burn_in(rows, series, burnt, estimator.own_burn_in)
        return Tally(units, chains, burnt, counts, sample, origins, clock), rows

    def chains_of(self, segment: int) -> list[int]:
        """The codes of their labels, in the segment's own order."""
        if self.chains is None:
            return []
        numbers = self.chains[segment * limits.CHAINS : (segment + 1) * limits.CHAINS]
        return sorted(np.flatnonzero(numbers).tolist(), key=numbers.__getitem__)

    def burnt_of(self, segment: int) -> int:
        each = 1 if self.chains is None else limits.CHAINS
        return 0 if self.burnt is None else int(self.burnt[segment * each : (segment + 1) * each].sum())

    @property
    def all_burnt(self) -> int:
        return 0 if self.burnt is None else int(self.burnt.sum())

    def split(self) -> Floats:
        """What each segment has of all that `compare.split` counts, by its code."""
        if self.sample is None:
            assert self.counts is not None
            return self.counts
        return np.bincount(self.sample[self.sample < CODES] % _SEGMENT_CODES, minlength=_SEGMENT_CODES).astype(float)


def _numbered(chains: Ints, series: Ints) -> Ints:
    if series.max() < len(chains) and chains[series].all():
        return chains
    chains = with_room(chains, series).copy()
    for each in dict.fromkeys(series[chains[series] == 0].tolist()):
        first = each - each % limits.CHAINS
        chains[each] = chains[first : first + limits.CHAINS].max() + 1
    return chains


def _counted(roles: Roles, rows: Floats) -> Floats | None:
    frequencies = roles.weights(rows) if roles.counted else None
    if not (roles.compare and roles.compare.units):
        return frequencies
    return rows[:, roles.segment_at - 1] * (1.0 if frequencies is None else frequencies)
