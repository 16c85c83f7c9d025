"""The checkpoints: row counts at which a model is fitted unasked, for its history and for its stopping rule.

The history's are round counts. A rule prefers those too, so that one result often serves both. A wide model's result
is costly, so it has fewer round counts, and its rule's checkpoints keep a least distance.
"""

import bisect
from functools import cache

from halfwidth.models.limits import NEVER, TRACED_SEGMENTS

_CHECKPOINTS_PER_E_FOLD = 100  # so they are 1% apart
_SPACING_OF_A_SEGMENT, _WIDEST_SPACING = 0.02, 0.1
_LONGEST_LEAP_OF_SEGMENTS = 1.25
_SHORTEST_SPACING = 100  # rows, where the rows in use are far fewer than all
_CHEAP = 200  # rows. A result that costs fewer may come at any count
_DENSE = [step * 10**power for power in range(16) for step in (10, 12, 16, 20, 24, 30, 40, 50, 60, 80)]
_SPARSE = [step * 10**power for power in range(17) for step in (2, 6)]
_HALF_A_STEP = 1.75  # so that a cost is rounded to the nearest of those


def _checkpoints() -> list[int]:
    counts = [1]
    while counts[-1] < NEVER:
        counts.append(counts[-1] + max(1, counts[-1] // _CHECKPOINTS_PER_E_FOLD))
    return counts


_CHECKPOINTS = _checkpoints()


def _after(counts: list[int], n: int) -> int:
    return counts[bisect.bisect_right(counts, n)]


def _up_to(counts: list[int], n: int) -> int:
    return counts[at - 1] if (at := bisect.bisect_right(counts, n)) else 0


@cache
def _round_counts(cost: int) -> list[int]:
    return _DENSE if cost < _CHEAP else _SPARSE[bisect.bisect_right(_SPARSE, cost * _HALF_A_STEP) - 1 :]


def next_round_count(n: int, cost: int) -> int:
    return _after(_round_counts(cost), n)


def is_traced(n: int, segments: int) -> bool:
    """At a round count. Many segments' rows wait in long blocks, so their history has fewer lines."""
    return segments <= TRACED_SEGMENTS or _up_to(_round_counts(_CHEAP * segments), n) == n


def with_segments(growth: float, segments: int) -> float:
    """Of the rows between two checkpoints. Each fits every segment, and the next rows may all go to the thinnest."""
    least = 1 + min(_SPACING_OF_A_SEGMENT * segments**0.5, _WIDEST_SPACING)
    return min(max(growth, least), _LONGEST_LEAP_OF_SEGMENTS) if segments else growth


def spacing_among(in_use: int, cost: int, leap: int) -> int:
    """For answers that rest on only so many rows. On a long stream, 1% of all could be many windows."""
    return max(leap, in_use // _CHECKPOINTS_PER_E_FOLD, cost, _SHORTEST_SPACING)


def next_checkpoint(n: int, cost: int, *, least: int, leap: int) -> int:
    """At `least` rows or more. As far on as `leap` rows allow, or else the very next one."""
    round_counts = _round_counts(cost)
    if (round_count := _up_to(round_counts, n + leap)) > n >= least:
        return round_count
    due = least if n < least else max(_up_to(_CHECKPOINTS, n + leap), _after(_CHECKPOINTS, n))
    if cost < _CHEAP:
        return due
    spacing = round_counts[0] // 2
    return max(-(-due // spacing) * spacing, round_counts[0])
