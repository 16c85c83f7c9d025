"""The sums of squares and products alone, for rows whose dependence no lag window could see."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import products


class State(NamedTuple):
    lag_zero: Floats  # as LASER's, with its column of ones

    @property
    def squares(self) -> Floats:
        return self.lag_zero[:-1, :-1]

    def plus(self, series: Floats, factors: Floats | None = None) -> "State":
        return State(lag_zero=self.lag_zero + products.gram(series, factors))


@dataclass(frozen=True)
class NoLags:
    def init(self, width: int) -> State:
        return State(lag_zero=np.zeros((width + 1, width + 1)))

    def update(
        self, state: State, series: Floats, seen: int, labels: Ints | None = None, gauge: Floats | None = None
    ) -> State:
        return state.plus(series)
