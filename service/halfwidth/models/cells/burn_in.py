"""Each chain's, unit's and segment's own burn-in. Its rows are counted, but never reach a cell."""

from typing import NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels.compile import IntVector, Vector, WritableMatrix, kernel

_WILD = 500.0  # times the burn-in, and times the smaller of two times


def with_room(counts: Ints, series: Ints) -> Ints:
    """An entry for each of these series."""
    more = int(series.max(initial=-1)) + 1 - len(counts)
    return np.append(counts, np.zeros(more, np.int64)) if more > 0 else counts


def places_in_series(series: Ints, lengths: Ints) -> Ints:
    """How many rows of its own series came before each row, if the series had these lengths before them all."""
    counts, order = np.bincount(series, minlength=len(lengths)), np.argsort(series, kind="stable")
    places = np.empty(len(series), np.int64)
    places[order] = np.arange(len(series)) + np.repeat(lengths - (counts.cumsum() - counts), counts)
    return places


def after_burn_in(rows: Floats, series: Ints, burnt: Ints, length: int) -> tuple[Ints, Floats]:
    """How many rows of each series have been left out after these, and those of them that are kept."""
    burnt = with_room(burnt, series)
    if not length or burnt[series].min(initial=length) >= length:
        return burnt, rows
    is_kept = places_in_series(series, burnt) >= length
    return burnt + np.bincount(series[~is_kept], minlength=len(burnt)), rows[is_kept]


@kernel
def _ages(times: Vector, series: IntVector, length: float, spans: WritableMatrix) -> Floats:
    """`spans` has each series' earliest and latest time."""
    ages = np.empty(len(times))
    for i, time in enumerate(times):
        first, last = spans[series[i]]
        gap = abs(time - first)
        # A time of 0 among Unix times, or one in milliseconds, must not end a burn-in. It begins it again.
        if last - first < length and gap > _WILD * max(length, min(abs(time), abs(first))):
            first = last = time
        spans[series[i]] = min(first, time), max(last, time)
        ages[i] = max(time - first, 0.0)
    return ages


class Origins(NamedTuple):
    """When each series began. Units have no limit, so those that were last seen long ago give way."""

    series: Ints
    spans: Floats  # its earliest and its latest time
    forgotten: int

    @classmethod
    def none(cls) -> "Origins":
        return cls(np.zeros(0, np.int64), np.zeros((0, 2)), 0)

    def are_past(self, length: float, series: Ints, times: Floats) -> tuple["Origins", Mask]:
        """Whether each row came at least so long after its series began."""
        latest_first = np.concatenate([self.series, series])[::-1]
        distinct, last_seen, which = np.unique(latest_first, return_index=True, return_inverse=True)
        known, new = np.split(which[::-1].copy(), [len(self.series)])
        spans = np.tile([np.inf, -np.inf], (len(distinct), 1))
        spans[known] = self.spans
        ages = _ages(np.ascontiguousarray(times), new, length, spans)
        kept = np.argsort(last_seen)[: limits.TIMED_UNITS][::-1]
        return Origins(distinct[kept], spans[kept], self.forgotten + len(distinct) - len(kept)), ages >= length
