"""What an estimator hands to the methods: an estimate, and the evidence of its error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.safeguards.evidence import DataEvidence, Measure
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import chain_sums, laser, path_sums
from halfwidth.stats.variance.chain_sums import Batches, ChainSums
from halfwidth.stats.variance.groups import Jackknife as GroupJackknife


class Assessment(NamedTuple):
    """What the data say of some linear combinations, whatever the method. All but the first widen their intervals."""

    evidence: DataEvidence
    inverse_dof: Measure = 0.0  # of the variance estimate, beyond that of n equally weighted normal rows
    leverage_bias: Measure = 0.0  # the share by which in-sample residuals understate the variance
    slack: Measure = 0.0  # a bound on an error that no method sees, to add to the half-width


@dataclass(frozen=True)
class Remarks:
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, float | None] = field(default_factory=dict)


class LongRun(NamedTuple):
    total: Floats  # the covariance of the series' sum
    shortfall: Floats  # of each column's
    dof: float


@dataclass(frozen=True, kw_only=True)
class Scores:
    """The estimate's error is about `bread` times the sum of a series, to which LASER was applied."""

    state: Any  # the accumulator's
    accumulator: Any  # a `Laser` or a `ChainLaser`, for a method that asks for the long run
    n: int
    bread: Floats
    meat: Floats  # the series' sum of squares and products
    gap: Floats | None = None  # how far the estimate is from the one that the series describes
    projection: Floats | None = None  # from the columns that were summed to the series, if those are not the same

    @lazy
    def long_run(self) -> LongRun:
        """LASER's autocovariances around the up-to-date meat, kept above n^(-1/2) of that in every direction."""
        n, estimate = self.n, self.accumulator.estimate(self.state, self.n)
        autocovariances = estimate.long_run - estimate.variance
        if self.projection is not None:
            autocovariances = self.projection @ autocovariances @ self.projection.T
        total = linalg.repair(self.meat + n * autocovariances, self.meat, n**-0.5)
        return LongRun(total=total, shortfall=estimate.shortfall[: len(total)], dof=max(min(estimate.dof, n - 1), 1))


class Comparison(NamedTuple):
    rhat: Floats  # for each contrast
    dissenters: Mask  # for each chain and contrast


@dataclass(frozen=True, kw_only=True)
class Chains:
    """The sums of the scores along each chain."""

    sums: ChainSums
    scores: Scores
    totals: Callable[[], Floats]  # of each chain's scores, at the present estimate
    general_level: Floats | None = None  # of a regression: the contrast that is its mean predictor

    def _batches(self, count: int, loadings: Floats) -> Batches:
        """Of each contrast's influence values. What a chain's sum has changed by is spread evenly along it."""
        lengths, sums = chain_sums.batches(self.sums, count)
        if self.scores.projection is not None:
            sums = sums @ self.scores.projection.T
        per_row = (self.totals() - sums.sum(axis=1)) / np.maximum(self.sums.lengths, 1)[:, None]
        influence = (sums + lengths[..., None] * per_row[:, None]).reshape(lengths.size, -1) @ loadings.T
        return Batches(lengths=lengths, sums=influence.reshape(*lengths.shape, len(loadings)))

    def compare(self, contrasts: Floats) -> Comparison:
        loadings, count = contrasts @ self.scores.bread, chain_sums.batches_to_compare(len(self.sums.lengths))
        halves = self._batches(2, loadings)
        return Comparison(
            rhat=chain_sums.split_rhat(halves, linalg.quadratic_forms(loadings, self.scores.meat)),
            dissenters=chain_sums.dissenters(halves if count == 2 else self._batches(count, loadings)),
        )


class Drivers(NamedTuple):
    """The values that drove a root finder's path, over the same steps."""

    sums: path_sums.State
    squares: Floats


@dataclass(frozen=True, kw_only=True)
class AveragedPath:
    """The estimate's error is about `transform` times the error of a path's mean."""

    summary: path_sums.Path
    state: path_sums.State
    n: int
    transform: Floats
    gap: Floats | None = None
    drivers: Drivers | None = None


@dataclass(frozen=True, kw_only=True)
class Jackknife:
    """A covariance that takes batches for independent, and LASER of their residuals to correct that."""

    covariance: Floats
    dof: float
    n: int
    residuals: laser.State
    laser: laser.Laser
    batches: int
    gap: Floats


@dataclass(frozen=True, kw_only=True)
class Copies:
    """The bootstrap's."""

    deviations: Callable[[], Floats]  # each copy less the estimate
    gap: Floats | None = None  # an error that they share with the estimate, and so cannot show


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The parameters are `readout @ point + offset`. All else is in the coordinates of `point`."""

    point: Floats
    readout: Floats
    offset: Floats
    warming_up: bool
    assess: Callable[[Floats], Assessment] = lambda contrasts: Assessment(DataEvidence())
    remarks: Callable[[], Remarks] = Remarks  # worked out only when someone will read them
    # Each method needs one of these.
    scores: Scores | None = None
    path: AveragedPath | None = None
    copies: Copies | None = None
    jackknife: Jackknife | None = None
    groups: Callable[[], GroupJackknife] | None = None  # of chains, or of units
    chains: Chains | None = None
    sd: Callable[[], Floats] | None = None  # of the rows, where the parameters are their means

    @property
    def parameters(self) -> Floats:
        return self.readout @ self.point + self.offset
