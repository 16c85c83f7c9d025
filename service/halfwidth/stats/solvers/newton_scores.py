"""A regression's scores. The row sample brings their sums up to date, and shows where the information lies.

Row i's share p_i of the information on a combination is proportional to c_i (x_i' loadings)^2, for its curvature c_i.
"""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import IntVector, Matrix, Vector, kernel
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers.newton_groups import Grouping
from halfwidth.stats.solvers.newton_solution import Solution
from halfwidth.stats.variance import groups
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.pooled_noise import PooledNoise
from halfwidth.stats.variance.scores import Scores

_TINY = 1e-300


@dataclass(kw_only=True, eq=False)
class NewtonScores(Scores):
    """`batches` has each score as it was on its day."""

    solution: Solution
    target_batches: Batches
    noise: PooledNoise
    grouping: Grouping | None
    transform: Floats | None = None  # to the coordinates of an estimate that is not the solution's own

    def __post_init__(self) -> None:
        self.bread = -self.solution.bread if self.transform is None else self.transform @ -self.solution.bread
        self.meat, self._rows = self.solution.meat, self.solution.sample.rows

    def _by_batch(self, sums: Floats, rows: Floats, factors: Floats) -> Floats:
        places = self._rows.position - (self.n - self.batches.rows)
        is_there = (places >= 0) & (places < self.batches.rows)
        return groups.plus_rows(sums, rows, places * is_there // self.batches.length, factors * is_there)

    @lazy
    def batch_sums(self) -> Floats:
        return self._by_batch(self.batches.sums, self._rows.x, self.solution.residual_changes)

    def shared_sums(self, rows: int) -> tuple[Floats, Floats]:
        """The last column counts the rows, and so says which batch a sampled row is in."""
        assert self.shared is not None
        sums = self.shared.reaching(rows).slots
        batches = np.searchsorted(sums[:-1, -1].cumsum(), self._rows.position, side="right")
        return groups.plus_rows(sums[:, :-1].copy(), self._rows.x, batches, self.solution.residual_changes), sums[
            :, -1:
        ]

    def batch_means(self, contrasts: Floats) -> Floats:
        return self.target_batches.sums / self.target_batches.lengths[:, None]

    def batch_shares(self, loadings: Floats) -> Floats:
        shares = self.solution.row_shares(loadings)
        shares = self._by_batch(np.zeros((len(self.batches.sums), len(loadings))), shares, np.ones(len(shares)))
        return shares / np.maximum(shares.sum(axis=0), _TINY)

    def targets(self) -> Floats:
        return self._rows.y[np.argsort(self._rows.position)]

    def sampling_variance(self, loadings: Floats) -> Floats:
        changes, weights = self.solution.residual_changes, self.solution.sample.weights
        return (changes**2 * (1 - 1 / weights)) @ np.square(self._rows.x @ loadings.T)

    def cubes(self, loadings: Floats) -> Floats:
        return self.solution.cubes(loadings)

    def effective_rows(self, loadings: Floats) -> Floats:
        return 1 / (self.solution.per_row / self.solution.sample.weights @ self.solution.row_shares(loadings) ** 2)

    def rows_behind_variance(self, loadings: Floats, ratios: Floats) -> Floats:
        """Fewer, where the residuals that bear on a combination have `ratios` times the usual variance.

        Their variance is then taken to rise in line with p_i, as it does when errors grow with a skewed feature.
        """
        weights = self.solution.sample.weights
        weights = weights / self.solution.per_row
        shares = self.solution.row_shares(loadings) / weights[:, None]
        parts = shares * (1 + (ratios - 1) * shares / (weights @ shares**2))
        return (weights @ parts) ** 2 / (weights @ parts**2)

    def concentration(self, loadings: Floats) -> Floats:
        rows, times = self._rows, self._rows.position.astype(np.float64)
        if self.chains is not None and rows.label is not None:
            # Each row's place in its own series, if chains keep their speeds. Chains lie far apart.
            times = times * (self.chains.lengths[rows.label] / self.n) + 2.0 * self.n * rows.label
        return _neighbours(self.solution.row_shares(loadings), times, np.argsort(times), self.laser_estimate.reach)

    def pooled_inflation(self, loadings: Floats) -> Floats:
        return self.noise.inflation()

    @lazy
    def _group_sums(self) -> tuple[Floats, Floats]:
        """Each group's gradient at the estimate, and its Hessian."""
        assert self.grouping is not None and self._rows.label is not None
        hessians, sampled = self.grouping.quadratics.hessians(), self.grouping.groups_of(self._rows.label)
        return self.solution.group_gradients(self.grouping.quadratics, hessians, sampled), hessians

    @lazy
    def jackknife(self) -> groups.Jackknife:
        jackknife = groups.jackknife_of_quadratics(*self._group_sums, self.solution.bread)
        return jackknife if self.transform is None else jackknife.transformed(self.transform)

    @lazy
    def chain_totals(self) -> Floats:
        """Chains that share a group share its change, by their lengths."""
        assert self.grouping is not None and self.chains is not None
        lengths, totals = self.chains.lengths, self.chains.totals
        homes = self.grouping.groups_of(np.arange(len(lengths)))
        change = groups.plus_rows(self._group_sums[0], -totals, homes)
        return totals + change[homes] * (lengths / np.maximum(np.bincount(homes, lengths), 1)[homes])[:, None]


@kernel
def _neighbours(shares: Matrix, times: Vector, order: IntVector, reach: float) -> Floats:
    products, behind = np.zeros(shares.shape[1]), np.zeros(shares.shape[1])
    oldest = 0
    for at in range(1, len(order)):
        row, last = order[at], order[at - 1]
        if times[row] - times[last] > reach:  # as for most rows of a long stream
            oldest = at
            continue
        for j in range(len(behind)):
            behind[j] = (behind[j] if oldest < at - 1 else 0.0) + shares[last, j]
        while times[row] - times[order[oldest]] > reach:
            for j in range(len(behind)):
                behind[j] -= shares[order[oldest], j]
            oldest += 1
        for j in range(len(behind)):
            products[j] += 2 * shares[row, j] * behind[j]
    return products
