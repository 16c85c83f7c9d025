"""The variance of neighbouring rows' sums over that of the rows: a cheap test of dependence, with no lag products."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats

_NEIGHBOURS = 20
_FEWEST_SUMS = 4  # in a block


class VarianceRatio(NamedTuple):
    dof: int
    of_sums: Floats  # the squares, by column
    of_rows: Floats  # what independent rows would give

    @classmethod
    def none(cls, width: int) -> "VarianceRatio":
        return cls(dof=0, of_sums=np.zeros(width), of_rows=np.zeros(width))

    def plus(self, series: Floats) -> "VarianceRatio":
        """Each block is centred by itself, so a slow change does not count."""
        if (sums := len(series) // _NEIGHBOURS) < _FEWEST_SUMS:
            return self
        series = series[: sums * _NEIGHBOURS]
        series = (series - series.mean(axis=0)).reshape(sums, _NEIGHBOURS, -1)
        of_sums, of_rows = (series.sum(axis=1) ** 2).sum(axis=0), (series**2).sum(axis=(0, 1)) * (1 - 1 / sums)
        return VarianceRatio(dof=self.dof + sums - 1, of_sums=self.of_sums + of_sums, of_rows=self.of_rows + of_rows)

    def inflation(self) -> float:
        """The largest of the columns', and at most the true one."""
        return float(np.fmax.reduce(self.of_sums / self.of_rows, initial=1.0))
