"""A regression's sums for each chain, or each group of units, and the jackknife that they give."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers.families import Data
from halfwidth.stats.solvers.newton import Expansion
from halfwidth.stats.solvers.newton_reading import Solution
from halfwidth.stats.variance import groups
from halfwidth.stats.variance.chain_sums import ChainSums
from halfwidth.stats.variance.units import Units


class Grouping(NamedTuple):
    units: Units | None  # None for chains, whose groups are added as they come
    quadratics: groups.Quadratics

    @classmethod
    def of_chains(cls, width: int) -> "Grouping":
        return cls(units=None, quadratics=groups.Quadratics.none(0, width))

    @classmethod
    def of_units(cls, width: int) -> "Grouping":
        count = groups.regression_groups(width)
        return cls(units=Units.none(count), quadratics=groups.Quadratics.none(count, width))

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


class GroupReading:
    def __init__(self, grouping: Grouping, solution: Solution, sample_labels: Ints) -> None:
        self._grouping, self._solution, self._sample_labels = grouping, solution, sample_labels

    @lazy
    def _hessians(self) -> Floats:
        return self._grouping.quadratics.hessians()

    @lazy
    def _gradients(self) -> Floats:
        sample_groups = self._grouping.groups_of(self._sample_labels)
        return self._solution.group_gradients(self._grouping.quadratics, self._hessians, sample_groups)

    @lazy
    def jackknife(self) -> groups.Jackknife:
        return groups.jackknife_of_quadratics(self._gradients, self._hessians, self._solution.bread)

    def chain_totals(self, sums: ChainSums) -> Floats:
        """Each chain's scores at the present estimate. Chains that share a group share its change, by their lengths."""
        homes = self._grouping.groups_of(np.arange(len(sums.lengths)))
        change = groups.plus_rows(self._gradients, -sums.totals, homes)
        rows = np.maximum(np.bincount(homes, sums.lengths), 1)
        return sums.totals + change[homes] * (sums.lengths / rows[homes])[:, None]
