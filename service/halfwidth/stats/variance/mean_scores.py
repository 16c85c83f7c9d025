"""The scores of a mean: each row less the mean, times its weight.

The series that was summed has the columns (x, 1), or with weights (w x, w, 1). So the one after x is a row's mass.
"""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import chain_sums, groups
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.pooled_noise import PooledNoise
from halfwidth.stats.variance.scores import Scores

_WEIGHT, _ONES = -2, -1  # columns of a weighted series


@dataclass(kw_only=True, eq=False)
class MeanScores(Scores):
    are_the_rows = True

    noise: PooledNoise | None = None  # of x, which is kept only if there are weights
    powers: PowerSums | None = None  # of x
    unit_sums: Floats | None = None  # for each group of units, of the series up to its mass

    def __post_init__(self) -> None:
        width, totals = self.batches.slots.shape[1] - 1, self.products.lag_zero[_ONES]
        self.totals, self.mass, identity = totals[:width], totals[width], products.identity(width)
        self.mean, self.bread = self.totals / self.mass, identity / self.mass
        if self.noise:
            self.projection = np.column_stack([identity, -self.mean])
            self.meat = self.projection @ self.products.squares @ self.projection.T
        else:
            self.meat = self.products.squares - self.totals[:, None] * self.mean

    def centred(self, sums: Floats) -> Floats:
        """Sums of the series become sums of the scores."""
        width = len(self.mean)
        return sums[:, :width] - sums[:, width, None] * self.mean

    @lazy
    def batch_sums(self) -> Floats:
        return self.centred(self.batches.sums)

    def shared_sums(self, rows: int) -> tuple[Floats, Floats]:
        assert self.shared is not None
        sums = self.shared.reaching(rows).slots
        return self.centred(sums), sums[:, -1:]

    def batch_shares(self, loadings: Floats) -> Floats:
        mass = self.batches.sums[:, -1:]
        return mass / mass.sum()

    @lazy
    def _has_mass(self) -> Mask | slice:
        return self.batches.sums[:, -1] > 0 if self.noise else slice(None)

    @property
    def batch_lengths(self) -> Ints:
        return self.batches.lengths[self._has_mass]

    @lazy
    def column_means(self) -> Floats:
        """In each batch."""
        sums = self.batches.sums
        return sums[:, :-1] / sums[:, -1:]

    def batch_means(self, contrasts: Floats) -> Floats:
        return self.column_means[self._has_mass] @ contrasts.T

    def chain_means(self, contrasts: Floats) -> tuple[Ints, Floats]:
        assert self.chains is not None
        lengths, sums = self.chains.regrouped(chain_sums.WHOLE_BATCHES)
        mass = sums[..., -1] if self.noise else lengths
        means = sums[..., : contrasts.shape[1]] @ contrasts.T / np.where(mass > 0, mass, np.inf)[..., None]
        return lengths * (mass > 0), means

    @lazy
    def _group_sums(self) -> Floats:
        if self.chains is None:
            assert self.unit_sums is not None
            return self.unit_sums
        return self.chains.totals if self.noise else np.column_stack([self.chains.totals, self.chains.lengths])

    @lazy
    def chain_totals(self) -> Floats:
        return self.centred(self._group_sums)

    @lazy
    def jackknife(self) -> groups.Jackknife:
        return groups.jackknife_of_means(self.centred(self._group_sums), self._group_sums[:, len(self.mean)])

    @property
    def kish_size(self) -> float:
        """(sum w)^2 / sum w^2, which is 0 while no row has any weight."""
        return float(np.nan_to_num(self.mass**2 / self.products.lag_zero[_WEIGHT, _WEIGHT])) if self.noise else self.n

    def cubes(self, loadings: Floats) -> Floats:
        """As if the columns were independent."""
        assert self.powers is not None
        return loadings**3 @ self.powers.central_cubes(self.n)

    def effective_rows(self, loadings: Floats) -> Floats:
        return np.full(len(loadings), self.kish_size)

    def concentration(self, loadings: Floats) -> Floats | None:
        if self.noise is None:
            return None
        return np.full(len(loadings), 2 * self.laser_estimate.lag_products[_WEIGHT, _WEIGHT] / self.mass**2)

    def pooled_inflation(self, loadings: Floats) -> Floats:
        assert self.noise is not None
        return ((loadings != 0) * self.noise.inflation()).max(axis=1)

    def multivariate_ess(self) -> float | None:
        """Vats, Flegal and Jones's n (det Lambda / det Sigma)^(1/d), for the rows' covariance Lambda."""
        if len(self.meat) == 1 and self.n > 2:  # the determinants are the variances
            ess = float(self.n * self.meat[0, 0] / self.long_run[0, 0])
            return ess if 0 < ess < np.inf else None
        if not np.isfinite(self.meat).all():  # no row has any weight yet
            return None
        basis = linalg.independent_columns(self.meat)
        if not 0 < 2 * len(basis) < self.n:
            return None
        inner = np.ix_(basis, basis)
        own, long_run = (np.linalg.slogdet(matrix[inner]).logabsdet for matrix in (self.meat, self.long_run))
        ess = float(self.n * np.exp((own - long_run) / len(basis)))
        return ess if 0 < ess < np.inf else None
