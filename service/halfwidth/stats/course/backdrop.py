"""What all of a model's noise is like, row by row and whatever the features and weights.

A parameter that rests on few rows cannot show its own noise's tails or its memory. These stand in for them.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import laser_kappa
from halfwidth.stats.variance.moments import PowerSums


class Backdrop(NamedTuple):
    rows: int  # a model from format 1 has none of its earlier rows here
    powers: PowerSums
    ladder: Floats

    @classmethod
    def none(cls, width: int) -> "Backdrop":
        return cls(rows=0, powers=PowerSums.empty(width), ladder=laser_kappa.empty_ladder(width))

    def plus(self, noise: Floats) -> "Backdrop":
        return Backdrop(
            rows=self.rows + len(noise),
            powers=self.powers.plus(noise),
            ladder=laser_kappa.update(self.ladder, noise, self.rows),
        )

    def inflation(self) -> Floats:
        return laser_kappa.memory(self.ladder, np.array([self.rows]), 1).inflation
