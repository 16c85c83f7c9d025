"""Any number of units, in a fixed number of groups.

The first units each get a group of their own, and later ones share by a fixed hash. Unions of independent units are
independent too, so sharing costs only degrees of freedom. A unit is known by its label's hash, a whole number that is
uniform below `CODES`.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Ints
from halfwidth.stats.kernels.distinct import places_among

CODES = 2**52  # also stands for none
_COUNTED = 1024  # units are counted exactly up to here, and then to within about 3%


def smallest_of(smallest: Ints, codes: Ints) -> Ints:
    """As many of the smallest distinct codes as before, in order. They are a uniform sample of the units."""
    small = codes[codes < smallest[-1]]
    if not len(small := small[smallest[smallest.searchsorted(small)] != small]):
        return smallest
    return np.sort(np.concatenate([smallest, np.unique(small)]), kind="stable")[: len(smallest)]


class Units(NamedTuple):
    founders: Ints  # of the groups, in order of arrival
    smallest: Ints  # the smallest codes so far, in order

    @classmethod
    def none(cls, groups: int, *, are_shared: bool = False) -> "Units":
        """Codes that `shared` has made say their own group. Then the founders are codes that no unit has."""
        founders = CODES + 1 + np.arange(groups) if are_shared else np.full(groups, CODES)
        return cls(founders=founders, smallest=np.full(_COUNTED, CODES))

    def shared(self, codes: Ints) -> Ints:
        """Nearly the same codes, whose remainders are their groups here."""
        return codes - codes % len(self.founders) + self.groups(codes)

    def meet(self, codes: Ints) -> "Units":
        founders = self.founders
        if free := np.count_nonzero(founders == CODES):
            new, first_rows = np.unique(codes[~np.isin(codes, founders)], return_index=True)
            if len(new):
                arrivals, founders = new[np.argsort(first_rows)][:free], founders.copy()
                founders[len(founders) - free :][: len(arrivals)] = arrivals
        return Units(founders=founders, smallest=smallest_of(self.smallest, codes))

    def groups(self, codes: Ints) -> Ints:
        own = places_among(self.founders[self.founders != CODES], np.ascontiguousarray(codes))
        return np.where(own >= 0, own, codes % len(self.founders))

    def how_many(self) -> int:
        """Of m uniform codes, the k-th smallest is near k / m of their range (Bar-Yossef et al.)."""
        if self.smallest[-1] == CODES:
            return int(np.count_nonzero(self.smallest < CODES))
        return max(round((_COUNTED - 1) * CODES / max(int(self.smallest[-1]), 1)), _COUNTED)
