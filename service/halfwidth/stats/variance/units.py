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


class Units(NamedTuple):
    founders: Ints  # of the groups, in order of arrival
    smallest: Ints  # the smallest codes so far, in order

    @classmethod
    def none(cls, groups: int) -> "Units":
        return cls(founders=np.full(groups, CODES), smallest=np.full(_COUNTED, CODES))

    def meet(self, codes: Ints) -> "Units":
        founders, smallest = self.founders, self.smallest
        if free := np.count_nonzero(founders == CODES):
            new, first_rows = np.unique(codes[~np.isin(codes, founders)], return_index=True)
            if len(new):
                arrivals, founders = new[np.argsort(first_rows)][:free], founders.copy()
                founders[len(founders) - free :][: len(arrivals)] = arrivals
        small = codes[codes < smallest[-1]]
        if len(small := small[smallest[smallest.searchsorted(small)] != small]):
            smallest = np.sort(np.concatenate([smallest, np.unique(small)]))[:_COUNTED]
        return Units(founders=founders, smallest=smallest)

    def groups(self, codes: Ints) -> Ints:
        own = places_among(self.founders[self.founders != CODES], np.ascontiguousarray(codes))
        return np.where(own >= 0, own, codes % len(self.founders))

    def how_many(self) -> int:
        """Of m uniform codes, the k-th smallest is near k / m of their range (Bar-Yossef et al.)."""
        if self.smallest[-1] == CODES:
            return int(np.count_nonzero(self.smallest < CODES))
        return max(round((_COUNTED - 1) * CODES / max(int(self.smallest[-1]), 1)), _COUNTED)
