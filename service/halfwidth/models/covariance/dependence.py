"""How rows may depend on each other: in one series, in several chains, within units, or in a table not at all.

Each has its own middle for the sandwich B M B', as R's `vcovHAC` and `vcovCL` do.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from halfwidth.models.covariance import concentration, hidden_memory, shared_batches
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.diagnostics import table, tails
from halfwidth.models.diagnostics.diagnostic import Check, Diagnostic
from halfwidth.models.errors import InvalidError
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.stationarity import repeats, transient
from halfwidth.stats.variance import chain_sums
from halfwidth.stats.variance.accumulator import Accumulator
from halfwidth.stats.variance.chain_ranks import Ranks
from halfwidth.stats.variance.critical_values import Student
from halfwidth.stats.variance.laser import Laser
from halfwidth.stats.variance.laser_chains import ChainLaser
from halfwidth.stats.variance.no_lags import NoLags
from halfwidth.stats.variance.scores import FEWEST_ROWS, Influence, Scores

_SHORT_STREAM_SHARE = 0.25  # a short stream need only be worth this share of its length
_CLEARLY_LARGER = 0.05  # the level of the F test of the chains' means
_FEWEST_CHAINS = 1.5  # effective ones, for their means to have a variance
_FEWEST_DOF = 0.1  # only so that the arithmetic holds; a diagnostic withholds such an interval


def worth_enough(diagnostic: Diagnostic, effective: Floats | float, count: int) -> Check:
    return diagnostic(effective, min(diagnostic.withholds or 0, _SHORT_STREAM_SHARE * count))


class BatchMeans(NamedTuple):
    """A line for each series, and a column for each batch."""

    lengths: Ints
    means: Floats  # with a last axis for the contrasts, unless they are of a regression's target
    are_by_chain: bool = False


@dataclass(frozen=True)
class Dependence(ABC):
    field: ClassVar[str | None] = None  # of the spec, that declares it

    scores: Scores
    family_size: int = 1  # the model's parameters, which share a test's false alarms
    general_level: Floats | None = None  # of a regression: the contrast that is its mean predictor

    @staticmethod
    @abstractmethod
    def accumulator(laser: Laser) -> Accumulator:
        """What sums the products of the scores."""

    @staticmethod
    @abstractmethod
    def methods(usual: tuple[str, ...]) -> tuple[str, ...]:
        """Those of an estimator's that respect it, and the default first."""

    @abstractmethod
    def covariance(self, contrasts: Floats) -> Covariance: ...

    @abstractmethod
    def influence(self, contrasts: Floats) -> Influence | None:
        """Of nearly independent parts, from which the estimate's skewness is read."""

    @abstractmethod
    def batch_means(self, contrasts: Floats) -> BatchMeans | None:
        """Along each series, to show whether one is stuck."""

    def ranks(self, contrasts: Floats) -> Ranks | None:
        return None

    def along_each_series(self, loadings: Floats) -> Influence:
        """The batches' influence, with a first axis for the series."""
        sums, shares = self.scores.batch_influence(loadings)
        return Influence(sums[None], shares[None])

    @property
    def typical_length(self) -> float:
        return self.scores.n

    def transient(self, contrasts: Floats, cut: float, *, has_first_rows: bool = False) -> Floats:
        """How far each combination is from having settled, after a `cut` of each series. Over 1 is too far."""
        scores, loadings = self.scores, self.scores.loadings(contrasts)
        if self.typical_length < transient.FEWEST_ROWS or not scores.has_batches:
            return np.zeros(len(contrasts))
        if_independent = linalg.quadratic_forms(loadings, scores.meat)
        batches = self.along_each_series(loadings)
        return transient.distances(*batches, if_independent, self.family_size, has_first_rows=has_first_rows)

    def sandwich(self) -> Covariance:
        """White's HC0, for independent rows."""
        scores = self.scores
        matrix = scores.in_bread(scores.meat)
        return Covariance(matrix, Student(max(scores.n - 1, 1)), scores.gap, assumes_independence=True)


class Series(Dependence):
    """B (n Sigma) B', for LASER's long-run covariance Sigma (`stats.variance.laser`, Leung and Chan's formula 4)."""

    @staticmethod
    def accumulator(laser: Laser) -> Accumulator:
        return laser

    @staticmethod
    def methods(usual: tuple[str, ...]) -> tuple[str, ...]:
        return usual

    def covariance(self, contrasts: Floats) -> Covariance:
        scores = self.scores
        if scores.n < FEWEST_ROWS:
            return self.sandwich()
        long_run, estimate, loadings = scores.long_run, scores.laser_estimate, scores.loadings(contrasts)
        shares = loadings**2 * long_run.diagonal()  # of each column of the scores in each contrast's variance
        downward_bias = shares @ estimate.downward_bias[: len(long_run)] / shares.sum(axis=1)
        squares = linalg.quadratic_forms(loadings, scores.meat)
        ess = scores.n * (squares / linalg.quadratic_forms(loadings, long_run))
        covariance = Covariance(
            matrix=scores.in_bread(long_run),
            distribution=Student(max(min(estimate.dof, scores.n - 1), 1)),
            gap=scores.gap,
            downward_bias=downward_bias,
            ess=ess,
            ess_check=worth_enough(table.ESS, ess * (1 - downward_bias), scores.n),
            checks=self._bursts(contrasts),
        )
        covariance = concentration.corrected(covariance, scores, loadings)
        if scores.are_the_rows:
            covariance = shared_batches.among_columns(covariance, scores, contrasts)
        return hidden_memory.corrected(covariance, scores, contrasts, loadings, squares)

    def _bursts(self, contrasts: Floats) -> tuple[Check, ...]:
        """An exactly periodic series has no unusual batch, and is no burst. Nor is there one within a single row."""
        if not self.scores.has_batches or self.scores.batches.length == 1:
            return ()
        counts = repeats.unusual(self.scores.batch_means(contrasts))
        return (table.BURSTS(counts, where=counts > 0),)

    def influence(self, contrasts: Floats) -> Influence | None:
        return self.scores.batch_influence(self.scores.loadings(contrasts)) if self.scores.has_batches else None

    def batch_means(self, contrasts: Floats) -> BatchMeans | None:
        return BatchMeans(self.scores.batch_lengths[None], self.scores.batch_means(contrasts)[None])


class Chains(Series):
    """LASER pooled over the chains. Where they differ by more than it explains, their own means take its place.

    That happens when they disagree, and when there are many, each no longer than its autocorrelation time. The
    delete-a-chain jackknife, on its own few degrees of freedom, is then used for a contrast where it is the larger,
    and an F test finds it clearly so, or a chain is far from the others, or LASER would have no interval to give.
    """

    field = "chain"

    @staticmethod
    def accumulator(laser: Laser) -> Accumulator:
        if laser.phi == 1:
            raise InvalidError("laser.phi 1 keeps past rows, and cannot be used with chain. Leave it at 2.")
        return ChainLaser(laser)

    @staticmethod
    def methods(usual: tuple[str, ...]) -> tuple[str, ...]:
        return "laser", "anytime"

    def covariance(self, contrasts: Floats) -> Covariance:
        within = super().covariance(contrasts)
        if within.ess is None or within.ess_check is None:
            return within
        jackknife, (rhat, distances), own_dof = self.scores.jackknife, self._compare(contrasts), within.distribution.dof
        disagree, chains = table.CHAINS(distances.max(axis=0)).fails("holds"), jackknife.effective_groups(contrasts)
        ratio = linalg.quadratic_forms(contrasts, jackknife.covariance) / within.variances(contrasts)
        dof, is_alone = np.maximum(chains, _FEWEST_CHAINS) - 1, chains < _FEWEST_CHAINS
        is_clear = special.fdtrc(dof, own_dof, ratio * (1 - within.downward_bias)) < _CLEARLY_LARGER
        used = (is_clear | disagree | within.ess_check.fails("withholds")) & (ratio > 1) & ~is_alone
        if self.general_level is not None and is_alone.any():  # as a feature is that only one chain has
            disagree = disagree | table.CHAINS(self._compare(self.general_level)[1].max()).fails("holds")
        return within.inflated(np.where(used, ratio, 1.0))._replace(
            downward_bias=np.where(used, 0.0, within.downward_bias),
            inverse_dof=np.where(used, 1 / dof - 1 / own_dof, within.inverse_dof),
            # The variance of independent chains' means needs no estimate of their autocorrelation.
            ess_check=table.ESS(
                np.where(used, within.ess / ratio, within.ess_check.value),
                np.where(used, 0.0, within.ess_check.threshold("withholds") or 0.0),
            ),
            checks=(
                *within.checks,
                table.EFFECTIVE_CHAINS(chains, where=used | (disagree & is_alone)),
                table.CHAIN_LENGTH(self.typical_length),
            ),
            is_by_chains=used,
            rhat=rhat,
            chain_distances=distances,
        )

    @property
    def _count(self) -> int:
        assert self.scores.chains is not None
        return len(self.scores.chains.lengths)

    def _compare(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Split R-hat, and each chain's distance from the median chain."""
        scores, count = self.scores, chain_sums.batches_to_compare(self._count)
        loadings = scores.loadings(contrasts)
        halves = scores.chain_influence(loadings, 2)
        batches = halves if count == 2 else scores.chain_influence(loadings, count)
        rhat = chain_sums.split_rhat(halves, linalg.quadratic_forms(loadings, scores.meat))
        return rhat, chain_sums.distances(batches, self.family_size)

    def influence(self, contrasts: Floats) -> Influence:
        loadings = self.scores.loadings(contrasts)
        lengths, sums = self.scores.chain_influence(loadings, chain_sums.batches_for_shape(self._count))
        return Influence(sums=sums.reshape(lengths.size, -1), shares=lengths.reshape(-1, 1) / lengths.sum())

    def along_each_series(self, loadings: Floats) -> Influence:
        lengths, sums = self.scores.chain_influence(loadings, chain_sums.WHOLE_BATCHES)
        return Influence(sums, lengths[..., None] / lengths.sum())

    def transient(self, contrasts: Floats, cut: float, *, has_first_rows: bool = False) -> Floats:
        """Once there has been a warm-up, many chains may still share a bias that is too smooth for any test."""
        found = super().transient(contrasts, cut, has_first_rows=has_first_rows)
        if not cut or (ess := self.covariance(contrasts).ess) is None:
            return found
        return np.fmax(found, transient.bias_left(cut, self.scores.n / ess, self.scores.n, self._count))

    @property
    def typical_length(self) -> float:
        """Of the chain that a random row is in."""
        assert self.scores.chains is not None
        return float(self.scores.chains.lengths @ (self.scores.chains.lengths / self.scores.n))

    def ranks(self, contrasts: Floats) -> Ranks | None:
        if not ((draws := self.scores.draws) and self.scores.chains):
            return None
        ranks = Ranks(draws, self.scores.chains.lengths, contrasts[:, : draws.values.shape[1]])
        return ranks if ranks.are_enough else None

    def batch_means(self, contrasts: Floats) -> BatchMeans | None:
        by_chain = self.scores.chain_means(contrasts)
        return BatchMeans(*by_chain, are_by_chain=True) if by_chain else super().batch_means(contrasts)


class Units(Dependence):
    """The delete-a-group jackknife of `stats.variance.groups`.

    Student's t has one degree of freedom less than the effective number of groups. That is their count when they are
    alike, and falls when a few of them hold most of the information on a parameter.
    """

    field = "cluster"

    @staticmethod
    def accumulator(laser: Laser) -> Accumulator:
        return NoLags()

    @staticmethod
    def methods(usual: tuple[str, ...]) -> tuple[str, ...]:
        return "cluster", *(("conb",) if "conb" in usual else ()), "anytime"

    def covariance(self, contrasts: Floats) -> Covariance:
        scores, jackknife = self.scores, self.scores.jackknife
        effective, dof = jackknife.effective_groups(contrasts), max(jackknife.count - 1, 1)
        if_independent = linalg.quadratic_forms(scores.loadings(contrasts), scores.meat)
        return Covariance(
            matrix=jackknife.covariance,
            distribution=Student(dof),
            gap=scores.gap,
            is_by_units=True,
            inverse_dof=np.maximum(1 / np.maximum(effective - 1, _FEWEST_DOF) - 1 / dof, 0.0),
            ess=scores.n * if_independent / linalg.quadratic_forms(contrasts, jackknife.covariance),
            checks=(
                table.UNITS(jackknife.count),
                table.EFFECTIVE_UNITS(effective),
                *(tails.of_units(self.influence(contrasts)) if jackknife.count else ()),
            ),
        )

    def influence(self, contrasts: Floats) -> Influence:
        jackknife = self.scores.jackknife
        return Influence(sums=jackknife.influence @ contrasts.T, shares=jackknife.shares(contrasts))

    def batch_means(self, contrasts: Floats) -> None:
        """One unit's rows may well be equal."""


class Table(Dependence):
    """Each row stands for some identical independent ones. Their order is not time, so there are no lags or batches."""

    field = "frequency"

    @staticmethod
    def accumulator(laser: Laser) -> Accumulator:
        return NoLags()

    @staticmethod
    def methods(usual: tuple[str, ...]) -> tuple[str, ...]:
        return "sandwich", "anytime", *(("model",) if "model" in usual else ())

    def sandwich(self) -> Covariance:
        return super().sandwich()._replace(ess=np.array(float(self.scores.n)))

    def covariance(self, contrasts: Floats) -> Covariance:
        return self.sandwich()

    def influence(self, contrasts: Floats) -> Influence:
        """One part, which has the third moments of all the rows."""
        loadings = self.scores.loadings(contrasts)
        return Influence(
            np.cbrt(self.scores.cubes(loadings))[None], self.scores.effective_rows(loadings)[None] ** (-2 / 3)
        )

    def batch_means(self, contrasts: Floats) -> None:
        return None
