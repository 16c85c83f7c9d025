"""LASER for several series whose rows arrive mixed in any order.

Lag products are taken within a chain only, and pooled. They are centred at the mean of all chains, as Agarwal and
Vats advise, so that chains that disagree look like one series with a very long memory. Each chain has its own window,
and the d by d sums are shared. The windows' lengths follow the count of all rows, since that is what their noise
depends on.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance import blocking, chain_sums, laser, laser_windows
from halfwidth.stats.variance.chain_sums import ChainSums
from halfwidth.stats.variance.laser_windows import Ramps


class State(NamedTuple):
    """All but the first have a line for each chain so far."""

    pooled: laser.State
    ramps: Ramps
    last_sums: Floats  # on each blocking level
    sums: ChainSums

    @property
    def lag_zero(self) -> Floats:
        return self.pooled.lag_zero

    @property
    def squares(self) -> Floats:
        return self.pooled.squares


@dataclass(frozen=True)
class ChainLaser:
    single: laser.Laser

    def init(self, width: int) -> State:
        return State(
            pooled=self.single.init(width),
            ramps=Ramps.none(self.single.q, width + 1),
            last_sums=np.zeros((0, blocking.LEVELS, width)),
            sums=ChainSums.none(width),
        )

    def update(
        self, state: State, series: Floats, seen: int, labels: Ints | None = None, gauge: Floats | None = None
    ) -> State:
        """`labels` numbers each row's chain, from 0."""
        assert labels is not None
        counts = np.bincount(labels, minlength=len(state.last_sums))
        order = np.argsort(labels.astype(np.int16), kind="stable")  # short integers are sorted in linear time
        by_chain, ends = series.take(order, axis=0), counts.cumsum()

        def widened(array: NDArray[Any]) -> NDArray[Any]:
            """A copy to write to, with a line for each new chain."""
            return np.concatenate([array, np.zeros((len(counts) - len(array), *array.shape[1:]), array.dtype)])

        ramps, sums = Ramps._make(map(widened, state.ramps)), ChainSums._make(map(widened, state.sums))
        levels, last_sums = state.pooled.levels.copy(), widened(state.last_sums)
        blocking.climb_side_by_side(
            levels, last_sums, by_chain if gauge is None else gauge.take(order, axis=0), ends, sums.lengths
        )
        chain_sums.add(by_chain, ends, sums.lengths, sums.slots)
        sizes = self.single.window_sizes(levels, sums.lengths, len(series))
        windows = laser_windows.ramped_side_by_side(ramps, by_chain, sizes[order], ends)
        pooled = state.pooled
        pooled = self.single.with_products(
            pooled, by_chain, windows, levels=levels, ramp=pooled.ramp, recent_rows=pooled.recent_rows
        )
        return State(pooled=pooled, ramps=ramps, last_sums=last_sums, sums=sums)

    def estimate(self, state: State, n: int) -> laser.Estimate:
        return self.single.estimate(state.pooled, n, state.sums.lengths)
