"""Columns that say how a row counts: its `weight` or `frequency`, its segment, and its `chain` or `cluster`."""

import numpy as np

from halfwidth.models.covariance.dependence import Chains, Dependence, Series, Table, Units
from halfwidth.models.encoding.columns import Column, Domain
from halfwidth.models.spec.common import RolesSpec, Spec
from halfwidth.models.spec.span import Span
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.design import EARLY_ROWS, systematic_sample

PARTS_OF_A_WARM_UP = 3


class Roles:
    """In a stored row they come last: the weight or the frequency, the time, a unit's mark, the segment, the label.

    Within a cell every row has the same segment. There, that column has the row's position in the stream instead.
    """

    def __init__(self, spec: Spec) -> None:
        given = spec if isinstance(spec, RolesSpec) else RolesSpec(kind=spec.kind)
        self.chained, self.clustered, self.weighted = bool(given.chain), bool(given.cluster), bool(given.weight)
        self.labelled, self.counted = self.chained or self.clustered, bool(given.frequency)
        self.by, self.compare, self.window = given.by, given.compare, given.window
        self.window_time = given.window.length if isinstance(given.window, Span) else None
        self.burn_in = given.burn_in if isinstance(given.burn_in, int) else 0
        self.burn_in_time = given.burn_in.length if isinstance(given.burn_in, Span) else None
        self.finds_warm_up, self.has_burn_in = given.burn_in == "auto", bool(given.burn_in)
        # A row's place in the stream then does not tell its place in its cell, so each cell fills blocks of its own.
        self.cells_wait = bool(self.by or self.window_time or self.burn_in_time or self.finds_warm_up)
        self.segment_at = -1 - self.labelled
        declared: dict[type[Dependence], bool] = {
            Chains: self.chained,
            Units: self.clustered,
            Table: self.counted,
            Series: True,
        }
        self.dependence: type[Dependence] = next(kind for kind, is_declared in declared.items() if is_declared)
        named: dict[Domain, str | None] = {"weight": given.weight, "frequency": given.frequency, "time": given.time}
        named |= {"mark": given.compare.units if given.compare else None, "segment": given.by}
        named |= {"chain": given.chain, "unit": given.cluster}
        self.columns = tuple(Column(name, domain=domain) for domain, name in named.items() if name)

    def weights(self, rows: Floats) -> Floats | None:
        return np.ascontiguousarray(rows[:, -len(self.columns)]) if self.weighted or self.counted else None

    def times(self, rows: Floats) -> Floats:
        return rows[:, (self.weighted or self.counted) - len(self.columns)]

    @property
    def states(self) -> int:
        """How many a model, or a segment, keeps side by side."""
        return PARTS_OF_A_WARM_UP if self.finds_warm_up else 2 if self.window else 1

    def labels(self, rows: Floats) -> Ints | None:
        """A chain's number, or a unit's code."""
        return rows[:, -1].astype(np.int64) if self.labelled else None

    def positions(self, rows: Floats) -> Floats:
        return rows[:, self.segment_at]

    def copies(self, wanted: int) -> int:
        """A few chains are too few to resample, and a counted row's copies would share their draws."""
        return 0 if self.chained or (self.counted and not self.clustered) else wanted

    def as_observed(self, values: Floats, rows: Floats) -> Floats:
        """The values of these rows, or with frequencies those of some of the rows that they stand for."""
        if not self.counted or (counts := self.weights(rows)) is None or not counts.any():
            return values
        return values[systematic_sample(counts, EARLY_ROWS)]


def weight_unit(known: float | None, weights: Floats | None) -> float | None:
    """What weights are divided by, so that their own units cannot overflow a sum. It is 0 until one is positive.

    A power of two, so that dividing by it is exact.
    """
    if known or weights is None or not weights.any():
        return known
    return float(2.0 ** np.floor(np.log2(weights[weights > 0].mean())))
