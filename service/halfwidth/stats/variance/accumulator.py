"""What `laser`, `laser_chains` and `no_lags` have in common: each sums the products of a series' rows."""

from typing import Any, Protocol

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance import laser, laser_chains, no_lags

Products = laser.State | laser_chains.State | no_lags.State


class Accumulator(Protocol):
    def init(self, width: int) -> Products: ...

    def update(
        self, state: Any, series: Floats, seen: int, labels: Ints | None = None, gauge: Floats | None = None
    ) -> Products:
        """Add rows, whose last column is 1, after `seen` earlier ones. Kappa is read from any `gauge` instead."""
