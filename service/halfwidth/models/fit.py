"""What an estimator hands to the methods: an estimate, and the evidence of its error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence, Measure
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.course import drift
from halfwidth.stats.course.repeats import Levels
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import chain_sums, laser, path_sums
from halfwidth.stats.variance.chain_sums import Batches, ChainSums
from halfwidth.stats.variance.groups import Jackknife as GroupJackknife


class Assessment(NamedTuple):
    """What the data say of some linear combinations, whatever the method. All but the first change their intervals."""

    evidence: DataEvidence
    inverse_dof: Measure = 0.0  # of the variance estimate, beyond that of n equally weighted normal rows
    leverage_bias: Measure = 0.0  # the share by which in-sample residuals understate the variance
    slack: Measure = 0.0  # a bound on an error that no method sees, to add to the half-width
    borrowed: Measure = 0.0  # the share to add to a variance that may only be low for want of events
    inflation: Measure = 1.0  # of any method's variance, where the scores that it saw are out of date
    # How much of the scores' skewness the interval allows for, if the rows are independent and if they are far from it.
    skew_if_independent: Measure = 1.0
    skew_if_dependent: Measure = 1.0


@dataclass(frozen=True)
class Remarks:
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, float | None] = field(default_factory=dict)


class LongRun(NamedTuple):
    total: Floats  # the covariance of the series' sum
    shortfall: Floats  # of each column's
    dof: float
    estimate: laser.Estimate


class Pieces(NamedTuple):
    """A line for each piece of the stream, and a column for each combination."""

    influence: Floats  # on the estimate; it sums to 0
    shares: Floats  # of the information. One column may serve for all


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The scores by stretches of the stream. A combination's `loadings` are its weights times the bread."""

    lengths: Ints
    sums: Floats
    shares: Callable[[Floats], Floats]  # from the loadings
    noise: Callable[[Floats], Measure] = lambda loadings: 0.0  # the variance that a sample has added to the sums
    means: Floats  # in each stretch: of a regression's target, or else of every column. NaN where there is no weight
    targets: Callable[[], Floats] | None = None  # of a regression: a sample of them, in their order

    def pieces(self, loadings: Floats) -> Pieces:
        shares = self.shares(loadings)
        return Pieces(influence=drift.bridged(self.sums @ loadings.T, shares), shares=shares)

    def levels(self, contrasts: Floats) -> Levels:
        """Of the series that each combination is the mean of, or else of the target."""
        lengths, means = self._with_mass
        return Levels(lengths=lengths[None], means=(means if self.targets else means @ contrasts.T)[None])

    @lazy
    def _with_mass(self) -> tuple[Ints, Floats]:
        is_empty = np.isnan(self.means[:, 0])
        return (
            (self.lengths[~is_empty], self.means[~is_empty])
            if np.count_nonzero(is_empty)
            else (self.lengths, self.means)
        )


@dataclass(frozen=True, kw_only=True)
class Crowding:
    """For combinations whose information lies in a few runs of rows. Each function takes their loadings."""

    pairs: Callable[[Floats, laser.Estimate], Floats]  # sum of p_i p_j over neighbours, for their shares p of it
    rows: Callable[[Floats], Floats]  # the effective number that bear on it
    inflation: Callable[[Floats], Floats | float]  # of a variance by the memory that all the noise shows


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
    timeline: Timeline | None = None
    crowding: Crowding | None = None

    @lazy
    def long_run(self) -> LongRun:
        """LASER's autocovariances around the up-to-date meat, kept above n^(-1/2) of that in every direction."""
        n, estimate = self.n, self.accumulator.estimate(self.state, self.n)
        autocovariances = estimate.long_run - estimate.variance
        if self.projection is not None:
            autocovariances, reference = self.projection @ autocovariances @ self.projection.T, self.meat
        else:
            # Where residuals have since shrunk to nothing, the meat alone is no yardstick for their old lag products.
            reference = (self.meat + n * estimate.variance) / 2
        total = linalg.repair(self.meat + n * autocovariances, reference, n**-0.5)
        dof = max(min(estimate.dof, n - 1), 1)
        return LongRun(total=total, shortfall=estimate.shortfall[: len(total)], dof=dof, estimate=estimate)


class Comparison(NamedTuple):
    rhat: Floats  # for each contrast
    dissenters: Mask  # for each chain and contrast


@dataclass(frozen=True, kw_only=True)
class Chains:
    """The sums of the scores along each chain."""

    sums: ChainSums
    scores: Scores
    totals: Callable[[], Floats]  # of each chain's scores, at the present estimate
    among: int  # the model's parameters
    general_level: Floats | None = None  # of a regression: the contrast that is its mean predictor

    def _batches(self, count: int, loadings: Floats) -> Batches:
        """Of each contrast's influence values. What a chain's sum has changed by is spread evenly along it."""
        lengths, sums = chain_sums.batches(self.sums, count)
        if self.scores.projection is not None:
            sums = sums @ self.scores.projection.T
        per_row = (self.totals() - sums.sum(axis=1)) / np.maximum(self.sums.lengths, 1)[:, None]
        influence = (sums + lengths[..., None] * per_row[:, None]).reshape(lengths.size, -1) @ loadings.T
        return Batches(lengths=lengths, sums=influence.reshape(*lengths.shape, len(loadings)))

    def pieces(self, loadings: Floats) -> Pieces:
        lengths, sums = self._batches(chain_sums.batches_for_shape(len(self.sums.lengths)), loadings)
        return Pieces(influence=sums.reshape(lengths.size, -1), shares=lengths.reshape(-1, 1) / lengths.sum())

    def levels(self, contrasts: Floats) -> Levels:
        """Along each chain, where the parameters are means. With weights, the last column is the mass."""
        lengths, sums = chain_sums.batches(self.sums, chain_sums.MARKS)
        mass = lengths if self.scores.projection is None else sums[..., -1]
        means = sums[..., : contrasts.shape[1]] @ contrasts.T / np.where(mass > 0, mass, np.inf)[..., None]
        return Levels(lengths=lengths * (mass > 0), means=means)

    def compare(self, contrasts: Floats) -> Comparison:
        loadings, count = contrasts @ self.scores.bread, chain_sums.batches_to_compare(len(self.sums.lengths))
        halves = self._batches(2, loadings)
        return Comparison(
            rhat=chain_sums.split_rhat(halves, linalg.quadratic_forms(loadings, self.scores.meat)),
            dissenters=chain_sums.dissenters(halves if count == 2 else self._batches(count, loadings), self.among),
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
    among: int = 0  # the model's parameters, if it has more than this fit's. They share a test's false alarms
    share_of_errors: float = 1.0  # that this one may make, where other fits come before or after this one
    # The combinations of the raw columns that others are statistics of.
    sources: Callable[[Floats], Floats] = lambda contrasts: contrasts
    # Which combinations begin far from where they go on.
    unsettled_start: Callable[[Floats], Mask | bool] = lambda contrasts: False
    # Where there are no scores: how much the rows' memory inflates a variance, and that measure's degrees of freedom.
    memory: tuple[float, float] | None = None
    # From the weights on the parameters and the bounds that the formula gave, those that the parameters can have.
    confine: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]] | None = None
    unconfine: Callable[[Floats, Floats], Floats] | None = None  # from the weights and such a bound, the formula's

    @property
    def parameters(self) -> Floats:
        return self.readout @ self.point + self.offset

    def pieces(self, contrasts: Floats) -> Pieces | None:
        """Parts of the stream that are nearly independent of each other."""
        if self.scores is None or warm_up.too_short_for_lags(self.scores.n):
            return None
        loadings = contrasts @ self.scores.bread
        if self.chains:
            return self.chains.pieces(loadings)
        if self.groups:
            jackknife = self.groups()
            return Pieces(influence=jackknife.influence @ contrasts.T, shares=jackknife.shares(contrasts))
        return self.scores.timeline.pieces(loadings) if self.scores.timeline else None
