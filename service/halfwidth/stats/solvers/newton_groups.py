"""A regression's sums for each chain, or each group of units."""

from typing import NamedTuple

from halfwidth.stats.arrays import Ints
from halfwidth.stats.solvers.families import Data
from halfwidth.stats.solvers.newton import Expansion
from halfwidth.stats.variance import groups
from halfwidth.stats.variance.units import Units


class Grouping(NamedTuple):
    units: Units | None  # None for chains, whose groups are added as they come
    quadratics: groups.Quadratics

    @classmethod
    def of_chains(cls, width: int) -> "Grouping":
        return cls(units=None, quadratics=groups.Quadratics.none(0, width))

    @classmethod
    def of_units(cls, width: int, *, are_shared: bool) -> "Grouping":
        count = groups.regression_groups(width)
        return cls(units=Units.none(count, are_shared=are_shared), quadratics=groups.Quadratics.none(count, width))

    def groups_of(self, labels: Ints) -> Ints:
        if self.units:
            return self.units.groups(labels)
        return labels % groups.regression_groups(self.quadratics.gradients.shape[1])

    def plus(self, data: Data, block: Expansion) -> "Grouping":
        assert data.labels is not None
        met = self._replace(units=self.units and self.units.meet(data.labels))
        quadratics = self.quadratics.plus(
            data.x,
            met.groups_of(data.labels),
            predictor=block.predictor,
            residual=block.residual,
            curvature=block.curvature,
        )
        return met._replace(quadratics=quadratics)
