"""The few distinct values among many, without sorting."""

import numpy as np

from halfwidth.stats.arrays import Ints
from halfwidth.stats.kernels.compile import IntVector, Vector, kernel


@kernel
def first_appearances(codes: Vector, most: int) -> tuple[Ints, Ints]:
    """The row where each distinct code first appears, in that order, and for every row which of them it has.

    Codes are hashes already. NaN is passed over. It gives up after finding one more than `most`.
    """
    size = 2
    while size < 4 * most:
        size *= 2
    table, first_rows, which = np.full(size, -1), np.empty(most + 1, np.int64), np.full(len(codes), -1)
    found, last = 0, size - 1
    for i in range(len(codes)):
        if np.isnan(codes[i]):
            continue
        at = np.int64(codes[i]) & last
        while table[at] >= 0 and codes[first_rows[table[at]]] != codes[i]:
            at = (at + 1) & last
        if table[at] < 0:
            table[at], first_rows[found] = found, i
            found += 1
            if found > most:
                break
        which[i] = table[at]
    return first_rows[:found], which


@kernel
def places_among(known: IntVector, codes: IntVector) -> Ints:
    """Each code's place in `known`, or -1. Those are distinct hashes."""
    size = 1
    while size < 8 * len(known):
        size *= 2
    table, places, last = np.full(size, -1), np.empty(len(codes), np.int64), size - 1
    for place in range(len(known)):
        at = known[place] & last
        while table[at] >= 0:
            at = (at + 1) & last
        table[at] = place
    for i in range(len(codes)):
        at = codes[i] & last
        while table[at] >= 0 and known[table[at]] != codes[i]:
            at = (at + 1) & last
        places[i] = table[at]
    return places
