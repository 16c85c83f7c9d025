"""Where along the stream a regression's information lies, and how its scores ran, as the row sample shows them.

A combination's `loadings` are its weights times the bread. Row i's share p_i of the information on it is then
proportional to c_i (x_i' loadings)^2.
"""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.course import stretches
from halfwidth.stats.course.stretches import Stretches
from halfwidth.stats.kernels.compile import IntVector, Matrix, Vector, kernel
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers.newton_reading import Solution
from halfwidth.stats.variance import groups

_TINY = 1e-300


@dataclass(frozen=True, kw_only=True)
class Course:
    solution: Solution
    scores: Stretches  # each as it was on its day
    n: int
    chain_lengths: Ints | None

    def _by_stretch(self, sums: Floats, rows: Floats, factors: Floats) -> Floats:
        places = self.solution.sample.rows.position - (self.n - self.scores.rows)
        is_there = (places >= 0) & (places < self.scores.rows)
        homes = places * is_there // stretches.spacing(self.scores.rows)
        return groups.plus_rows(sums, rows, homes, factors * is_there)

    def sums(self) -> Floats:
        """Of each stretch's scores, at the present estimate."""
        return self._by_stretch(self.scores.sums, self.solution.sample.rows.x, self.solution.residual_changes)

    def targets(self) -> Floats:
        rows = self.solution.sample.rows
        return rows.y[np.argsort(rows.position)]

    def noise(self, loadings: Floats) -> Floats:
        """The sampling variance of what `sums` adds to each combination."""
        sample, changes = self.solution.sample, self.solution.residual_changes
        return (changes**2 * (1 - 1 / sample.weights)) @ np.square(sample.rows.x @ loadings.T)

    def shares(self, loadings: Floats) -> Floats:
        """The sum of p_i over each stretch."""
        shares = self.solution.row_shares(loadings)
        shares = self._by_stretch(np.zeros((len(self.scores.sums), len(loadings))), shares, np.ones(len(shares)))
        return shares / np.maximum(shares.sum(axis=0), _TINY)

    def effective_rows(self, loadings: Floats) -> Floats:
        """1 / sum_i p_i^2."""
        return 1 / (1 / self.solution.sample.weights @ self.solution.row_shares(loadings) ** 2)

    def rows_behind_variance(self, loadings: Floats, ratios: Floats) -> Floats:
        """Fewer, where the residuals that bear on a combination have `ratios` times the usual variance.

        Their variance is then taken to rise in line with p_i, as it does when errors grow with a skewed feature.
        """
        weights = self.solution.sample.weights
        shares = self.solution.row_shares(loadings) / weights[:, None]
        parts = shares * (1 + (ratios - 1) * shares / (weights @ shares**2))
        return (weights @ parts) ** 2 / (weights @ parts**2)

    @lazy
    def _times(self) -> Floats:
        """Each sampled row's place in its own series, if chains keep their speeds. Chains lie far apart."""
        rows = self.solution.sample.rows
        if self.chain_lengths is None or rows.label is None:
            return rows.position.astype(np.float64)
        return rows.position * (self.chain_lengths[rows.label] / self.n) + 2.0 * self.n * rows.label

    def crowding(self, loadings: Floats, reach: float) -> Floats:
        """The sum of p_i p_j over the ordered pairs of rows that are within `reach` of each other."""
        return _neighbours(self.solution.row_shares(loadings), self._times, np.argsort(self._times), reach)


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
