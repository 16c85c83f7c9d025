"""What every covariance needs of an estimator: its scores, which R's sandwich calls estimating functions.

The estimate's error is about `bread` times the sum of the rows' scores. A linear combination's *loadings* are its
weights times the bread, and row i has the share p_i of the information on it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels.products import combined
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import groups, laser, laser_chains
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.chain_ranks import Draws
from halfwidth.stats.variance.chain_sums import ChainBatches, ChainSums

FEWEST_ROWS = 10  # fewer say almost nothing about their own dependence or their shape


class Influence(NamedTuple):
    """A line for each of some nearly independent parts of the stream, and a column for each combination."""

    sums: Floats  # by which the part moves the estimate. They add up to 0
    shares: Floats  # of the information. One column may serve for all


def covers(rows_kept: int, n: int) -> bool:
    """A model from format 1 has some sums only for the rows since. They say nothing of it until those are the most."""
    return n >= rows_kept > n / 2 and rows_kept >= FEWEST_ROWS


def _centred(sums: Floats, shares: Floats) -> Floats:
    return sums - shares * sums.sum(axis=0)


@dataclass(kw_only=True, eq=False)
class Scores(ABC):
    are_the_rows: ClassVar[bool] = False  # themselves, less their mean, so that each column is a series of its own

    n: int
    accumulator: Any
    products: Any  # the accumulator's state
    batches: Batches
    shared: Batches | None = None  # of a segment: its sums over the stream's batches
    draws: Draws | None = None  # a sample of the chains' rows
    is_ordered: bool = True  # a table of counts is not, and n is then their sum
    gap: Floats | None = None  # how far the estimate is from the one that the scores describe
    bread: Floats = field(init=False)
    meat: Floats = field(init=False)  # the scores' sum of squares and products
    projection: Floats | None = field(init=False, default=None)  # to the scores, if other columns were summed

    @lazy
    def laser_estimate(self) -> laser.Estimate:
        return self.accumulator.estimate(self.products, self.n)

    @lazy
    def long_run(self) -> Floats:
        """n Sigma: LASER's autocovariances around the up-to-date meat, kept above n^(-1/2) of that every way."""
        n, estimate = self.n, self.laser_estimate
        autocovariances = estimate.long_run - estimate.variance
        if self.projection is not None:
            autocovariances, reference = self.projection @ autocovariances @ self.projection.T, self.meat
        else:
            # Where residuals have since shrunk to nothing, the meat alone is no yardstick for their old lag products.
            reference = (self.meat + n * estimate.variance) / 2
        return linalg.repair(self.meat + n * autocovariances, reference, n**-0.5)

    def loadings(self, contrasts: Floats) -> Floats:
        return combined(contrasts, self.bread)

    def in_bread(self, meat: Floats) -> Floats:
        """B M B'."""
        return combined(self.bread, combined(self.bread, meat).T).T

    @property
    def has_batches(self) -> bool:
        return self.is_ordered and covers(self.batches.rows, self.n)

    def batch_influence(self, loadings: Floats) -> Influence:
        shares = self.batch_shares(loadings)
        return Influence(sums=_centred(self.batch_sums @ loadings.T, shares), shares=shares)

    def shared_influence(self, loadings: Floats, rows: int) -> Influence:
        """In every slot of the grid that a stream of so many rows has."""
        sums, masses = self.shared_sums(rows)
        return Influence(sums=_centred(sums @ loadings.T, shares := masses / masses.sum()), shares=shares)

    def shared_sums(self, rows: int) -> tuple[Floats, Floats]:
        """Of the scores at the present estimate, and a column of the rows' mass."""
        raise NotImplementedError

    @property
    def batch_lengths(self) -> Ints:
        """Of the batches that `batch_means` has."""
        return self.batches.lengths

    @property
    def chains(self) -> ChainSums | None:
        return self.products.sums if isinstance(self.products, laser_chains.State) else None

    def chain_influence(self, loadings: Floats, count: int) -> ChainBatches:
        """In so many batches of each chain. What a chain's sum has changed by is spread evenly along it."""
        assert self.chains is not None
        lengths, sums = self.chains.regrouped(count)
        if self.projection is not None:
            sums = sums @ self.projection.T
        per_row = (self.chain_totals - sums.sum(axis=1)) / np.maximum(self.chains.lengths, 1)[:, None]
        influence = (sums + lengths[..., None] * per_row[:, None]).reshape(lengths.size, -1) @ loadings.T
        return ChainBatches(lengths=lengths, sums=influence.reshape(*lengths.shape, len(loadings)))

    def chain_means(self, contrasts: Floats) -> tuple[Ints, Floats] | None:
        """The lengths and the means of each chain's batches, if they are kept. One with no weight has the length 0."""
        return None

    def targets(self) -> Floats | None:
        """Of a regression: a sample of them, in their order."""
        return None

    def sampling_variance(self, loadings: Floats) -> Floats | float:
        """What a sample of rows, which has brought `batch_sums` up to date, adds to each combination's variance."""
        return 0.0

    @lazy
    def batch_sums(self) -> Floats:
        """At the present estimate."""
        raise NotImplementedError

    @lazy
    def chain_totals(self) -> Floats:
        """At the present estimate."""
        raise NotImplementedError

    @lazy
    def jackknife(self) -> groups.Jackknife:
        """Over the chains, or the groups of units."""
        raise NotImplementedError

    @abstractmethod
    def batch_shares(self, loadings: Floats) -> Floats:
        """The sum of p_i over each batch."""

    @abstractmethod
    def batch_means(self, contrasts: Floats) -> Floats:
        """In each batch that has any weight: of the series that each combination is the mean of, or of the target."""

    @abstractmethod
    def cubes(self, loadings: Floats) -> Floats:
        """The sum of the cubes of single rows' influence."""

    @abstractmethod
    def effective_rows(self, loadings: Floats) -> Floats:
        """1 / sum_i p_i^2."""

    @abstractmethod
    def concentration(self, loadings: Floats) -> Floats | None:
        """The sum of w_{|i-j|} p_i p_j over the pairs in LASER's window, or None if all rows count alike."""

    @abstractmethod
    def pooled_inflation(self, loadings: Floats) -> Floats:
        """Of a variance, by the autocorrelation that the noise shows over all rows."""
