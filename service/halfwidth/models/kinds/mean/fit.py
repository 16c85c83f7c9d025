"""A mean's state, and its fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.diagnostics.tails import of_weighted_means, tail_checks
from halfwidth.models.kinds.mean import rare_events
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.quantiles.summary import Summary
from halfwidth.stats.variance import moments, path_sums
from halfwidth.stats.variance.accumulator import Products
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.chain_ranks import Draws
from halfwidth.stats.variance.mean_scores import MeanScores
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.pooled_noise import PooledNoise
from halfwidth.stats.variance.scores import FEWEST_ROWS
from halfwidth.stats.variance.tails import Shape, Tails
from halfwidth.stats.variance.units import Units

_FEWEST_REPLICATIONS = 5  # a handful of rows with no labels and no weights are most likely that


class Weighted(NamedTuple):
    unit: float
    squares: Floats  # sum_i w_i x_i^2
    powers: PowerSums  # of w x
    noise: PooledNoise  # of x


class Clusters(NamedTuple):
    units: Units
    sums: Floats  # for each group, of the series up to its weights, or its ones


class Quantiles(NamedTuple):
    summary: Summary
    above: Floats  # the slots of `exceedances`, over the same batches as the series


class Shared(NamedTuple):
    """A segment's sums over the batches of the stream."""

    batches: Batches
    above: Floats | None


class State(NamedTuple):
    shift: Floats  # an early median of each column. All the sums are of the rows less this
    powers: PowerSums  # of the rows that have any weight
    bootstrap_sums: Floats  # for each copy, the sums of draw * the series
    products: Products
    path: path_sums.State
    batches: Batches  # of the series up to its mass
    weighted: Weighted | None
    clusters: Clusters | None
    quantiles: Quantiles | None
    tails: Tails  # of x, or of w x and then w
    draws: Draws | None  # of chains with no weights
    shared: Shared | None


class MeanFit(Fit):
    def __init__(self, model: Estimator[State], state: State, scores: MeanScores, path: path_sums.Path) -> None:
        n, mass, self._state, self._scores = scores.n, scores.mass, state, scores
        warm_up = table.WARM_UP(
            n, FEWEST_ROWS if model.roles.labelled or model.roles.weighted else _FEWEST_REPLICATIONS
        )
        # In this order the mean of whole numbers is their sum over n, to the last bit.
        super().__init__((state.shift * mass + scores.totals) / mass, n, [warm_up])
        self.dependence = model.roles.dependence(scores, model.family_size)
        transform = self.matrix if scores.projection is None else scores.projection * (n / mass)
        self.path = path_sums.AveragedPath(path, state.path, n, transform)
        self._model, self._is_share, self._powers = (
            model,
            state.powers.is_share(state.shift),
            (state.weighted or state).powers,
        )

    def assess(self, contrasts: Floats) -> Assessment:
        n, meat, rows = self.n, self._scores.meat, self._scores.kish_size
        varied, variance_of_terms, excess_kurtosis = moments.of_combinations(
            contrasts, meat, self._varied, self._powers.excess_kurtosis(n)
        )
        rare = rare_events.among(contrasts, self._rare, self._labels) if self._rare else None
        is_usual = True if rare is None else ~rare.where
        checks = [
            table.VARIED(varied, min(table.VARIED.withholds or 0, n - 1), where=is_usual),
            # Shares that sum to 1 are constant, for one.
            table.VARIANCE(
                linalg.quadratic_forms(contrasts, meat), moments.CANCELLED * variance_of_terms, where=is_usual
            ),
        ]
        if not (self._state.weighted or self._varied.all()):
            is_constant_share = (contrasts != 0) @ (self._is_share & (self._varied == 0))
            checks.append(table.MAY_BE_AMOUNTS(is_constant_share & (varied == 0), where=is_usual))
        # A sample variance has 2n / (kurtosis - 1) degrees of freedom: few when events are rare or tails heavy.
        inverse_dof = excess_kurtosis * ((n >= FEWEST_ROWS) / (2 * n))
        if self._state.weighted:  # a row that outweighs the rest draws the mean to itself, so no kurtosis would show it
            checks += [table.EFFECTIVE_ROWS(rows), table.WEIGHT_ESS(rows), table.HAS_WEIGHT(self._scores.mass > 0)]
            checks += of_weighted_means(self._tails, contrasts)
            inverse_dof = np.maximum(inverse_dof, 1 / max(rows - 1, 1) - 1 / (n - 1))
        else:
            checks += tail_checks(self._tails, contrasts, has_weights=False)
        return Assessment(checks, inverse_dof=inverse_dof, leverage=1 / max(rows - 1, 1), rare=rare)

    @lazy
    def _varied(self) -> Floats:
        return self._state.powers.varied(self.n)

    @lazy
    def _tails(self) -> Shape:
        return self._state.tails.shape(np.append(self._varied, self.n) if self._state.weighted else self._varied)

    @lazy
    def _rare(self) -> rare_events.Columns | None:
        state, is_binary = self._state, np.zeros(len(self.point), dtype=bool)
        rarest = np.where(self._is_share, np.minimum(self._varied, self.n - state.powers.nonzero), self._varied)
        if state.weighted or rarest.min() >= rare_events.FEW:
            return None
        names, numeric = self._summed_names(), {column.name for column in self._model.columns if not column.levels}
        is_binary[: len(names)] = [name in self.booleans or name not in numeric for name in names]
        return rare_events.columns(state.powers, state.shift, state.tails, self.n, is_binary, len(names))

    def _summed_names(self) -> list[str]:
        """Of the columns that the rows have, in the order of the sums."""
        return self._model.names

    @property
    def _labels(self) -> float:
        """How many chains or units there are."""
        chains = self._scores.chains
        return len(chains.lengths) if chains else self._model.count_units(self._state) or np.inf

    def has_rare_events(self, places: Sequence[int]) -> bool:
        return self._rare is not None and bool(self.matrix[places][:, self._rare.where].any())

    def are_means(self, places: Sequence[int]) -> bool:
        return True

    def are_shares(self, places: Sequence[int]) -> bool:
        return bool(self._is_share[places].all())

    def copies(self) -> tuple[Floats, None]:
        return self._scores.centred(self._state.bootstrap_sums) / self._scores.mass, None

    def bounds(self, weights: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """A combination of shares alone lies between the sums of its negative and of its positive weights."""
        if not np.count_nonzero(self._is_share):
            return None
        is_bounded = ~weights[:, ~self._is_share].any(axis=1)
        least, most = np.minimum(weights, 0.0).sum(axis=1), np.maximum(weights, 0.0).sum(axis=1)
        return np.where(is_bounded, np.maximum(lower, least), lower), np.where(
            is_bounded, np.minimum(upper, most), upper
        )

    def start_check(self, contrasts: Floats) -> Check | None:
        if (
            self._state.clusters or not (self.path and self.dependence) or not self._scores.is_ordered
        ):  # they have no start
            return None
        path, projection, n = self._state.path, self._scores.projection, self.n
        if projection is not None:
            path = path._replace(mean=projection @ path.mean, marks=path.marks @ projection.T)
        variance = np.maximum(self._scores.meat.diagonal() / n, 0.0)
        wildest = self._powers.wildest(n) * np.sqrt(variance)
        distances = self.path.summary.start_distances(path, n, self.dependence.family_size, variance, wildest)
        return table.START(np.where(contrasts != 0, distances, 0.0).max(axis=1))

    def sd(self) -> Floats:
        scores, weighted = self._scores, self._state.weighted
        return np.sqrt(
            weighted.squares / scores.mass - scores.mean**2 if weighted else scores.meat.diagonal() / (self.n - 1)
        )

    def statistics(self) -> dict[str, float | None]:
        found: dict[str, float | None] = {"weight_ess": self._scores.kish_size} if self._state.weighted else {}
        if self._scores.is_ordered and not self._state.clusters:
            found["multivariate_ess"] = self._scores.multivariate_ess()
        return found | ({"pareto_k": k} if (k := float((self._tails.k * ~self._tails.is_clumped).max())) > 0 else {})
