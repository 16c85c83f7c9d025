"""What all of a model's noise is like, row by row and whatever the features and weights.

A parameter that rests on few rows cannot show its own noise's tails or its autocorrelation. These stand in for them.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import blocking
from halfwidth.stats.variance.moments import PowerSums

_MOST_ROWS = 2**62


class PooledNoise(NamedTuple):
    rows: int  # a model from format 1 has none of its earlier rows here
    powers: PowerSums
    levels: Floats  # of `blocking`

    @classmethod
    def none(cls, width: int) -> "PooledNoise":
        return cls(rows=0, powers=PowerSums.empty(width), levels=blocking.empty(width))

    def plus(self, noise: Floats, counts: Floats | None = None) -> "PooledNoise":
        """Rows that come with counts have no order."""
        if counts is not None:
            rows = int(min(self.rows + counts.sum(), _MOST_ROWS))
            return self._replace(rows=rows, powers=self.powers.plus(noise, counts))
        return PooledNoise(
            rows=self.rows + len(noise),
            powers=self.powers.plus(noise),
            levels=blocking.update(self.levels, noise, self.rows),
        )

    def inflation(self) -> Floats:
        return blocking.autocorrelation(self.levels, np.array([self.rows]), 1).inflation
