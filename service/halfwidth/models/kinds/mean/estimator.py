"""Kind `mean`: the means and quantiles of MCMC draws, simulation output, metrics or an optimiser's iterates.

The estimate is the sample mean. Its error is 1/n times the sum of the centred rows, so every method runs on the rows
themselves. With weights, it is the ratio sum_i w_i x_i / sum_i w_i, and a row's score is w_i (x_i - estimate).
Each quantile adds a column, the indicator of lying above it (`stats.quantiles.woodruff`).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.cells.roles import weight_unit
from halfwidth.models.encoding.columns import STAND_IN, Column, Design
from halfwidth.models.kinds.mean.covariates import covariates
from halfwidth.models.kinds.mean.fit import Clusters, MeanFit, Quantiles, Shared, State, Weighted
from halfwidth.models.kinds.mean.quantiles import Layout, QuantileFit
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.quantiles import exceedances
from halfwidth.stats.quantiles.summary import Summary
from halfwidth.stats.quantiles.woodruff import QuantileScores
from halfwidth.stats.variance import groups, laser, laser_chains, no_lags
from halfwidth.stats.variance.accumulator import Products
from halfwidth.stats.variance.batches import SLOTS, Batches
from halfwidth.stats.variance.bootstrap import Bootstrap
from halfwidth.stats.variance.chain_ranks import MOST_DRAWS, Draws
from halfwidth.stats.variance.mean_scores import MeanScores
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.pooled_noise import PooledNoise
from halfwidth.stats.variance.tails import KEPT, KEPT_IF_WIDE, Tails
from halfwidth.stats.variance.units import Units

_PARAMETERS_PER_WINDOW_ROW = 10


class Mean(Estimator[State]):
    """The series that is summed has the columns (x, 1), or (w x, w, 1), or with frequencies (f x, f)."""

    def __init__(self, spec: MeanSpec, family_size: int, *, with_means: bool = True) -> None:
        asked = (own := spec.intake()).columns
        added, self.covariates = covariates(spec.compare, asked)
        intake, self.hidden = own + added, frozenset(column.name for column in added.columns)
        features = intake.columns
        self._design, self._layout = Design(features, intercept=False, every_level=True), None
        names, self._raw_width = self._design.names, len(self._design.names)
        if spec.quantiles and not all(column.levels for column in asked):
            self._layout = Layout(asked, names, spec.quantiles, with_means=with_means)
            indicators = map(Column, self._layout.indicators)
            self._design, names = (
                Design([*features, *indicators], intercept=False, every_level=True),
                self._layout.names,
            )
        super().__init__(spec, names, intake)
        self.family_size, self.has_sd, self.takes_long_blocks = family_size, with_means, self._layout is None
        self._accumulator = self.roles.dependence.accumulator(spec.laser.build(cancels=self.roles.weighted))
        self._path = spec.batch_means.build(sum(not STAND_IN.search(name) for name in self._design.names))
        self.copies, self.batches = self.roles.copies(spec.copies), self._path.batches
        self._bootstrap = Bootstrap(seed=spec.seed, copies=self.copies, by_label=self.roles.clustered)
        if self.roles.by:  # many segments are young for long
            self.folds_any_length = self.takes_long_blocks
            self._bootstrap = replace(self._bootstrap, shared_from=0)
        usual = ("laser", *(("conb",) if spec.copies else ()), "sandwich", "batch_means", "random_scaling", "anytime")
        self.methods = self.roles.dependence.methods(usual)

    @property
    def fit_cost(self) -> int:
        return max(self.known_width, len(self.names) // 2)

    @property
    def shortest_window(self) -> int:
        """A shorter one would begin a wide state afresh too often."""
        return self.family_size // _PARAMETERS_PER_WINDOW_ROW

    @property
    def growth(self) -> int:
        thresholds = exceedances.THRESHOLDS * len(self._layout.indicators) if self._layout else 0
        return super().growth + 2 * SLOTS * thresholds + MOST_DRAWS * (self._raw_width + 3) * self.roles.chained

    def init(self) -> State:
        width, roles, weighted, clusters, quantiles = len(self._design.names), self.roles, None, None, None
        summed, no_powers = width + roles.weighted, PowerSums.empty(width)
        if roles.weighted:
            weighted = Weighted(unit=0.0, squares=np.zeros(width), powers=no_powers, noise=PooledNoise.none(width))
        if roles.clustered:
            units = Units.none(self.unit_groups, are_shared=bool(roles.by))
            clusters = Clusters(units=units, sums=np.zeros((self.unit_groups, width + 1)))
        if layout := self._layout:
            summary = Summary.empty(len(layout.numeric), among=max(self.family_size // (1 + len(layout.taus)), 1))
            quantiles = Quantiles(summary=summary, above=exceedances.none(len(layout.indicators)).slots)
        return State(
            shift=np.zeros(width),
            powers=no_powers,
            bootstrap_sums=np.zeros((self.copies, summed + 1)),
            products=self._accumulator.init(summed),
            path=self._path.init(summed),
            batches=Batches.none(width + 1),
            weighted=weighted,
            clusters=clusters,
            quantiles=quantiles,
            tails=Tails.none(KEPT if self.family_size <= limits.PARAMETERS else KEPT_IF_WIDE),
            draws=Draws.none(self._raw_width) if roles.chained and not roles.weighted else None,
            shared=Shared(Batches.none(width + 1), quantiles and quantiles.above) if roles.by else None,
        )

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        weights, labels, quantiles = self.roles.weights(rows), self.roles.labels(rows), state.quantiles
        counts, draws, given = weights if self.roles.counted else None, state.draws, rows
        shared, positions = state.shared, self.roles.positions(rows) if state.shared else None
        if quantiles and (layout := self._layout):
            columns = np.ascontiguousarray(rows[:, layout.numeric].T)
            n = seen + len(rows) if counts is None else max(int(quantiles.summary.mass + counts.sum()), 1)
            summary = quantiles.summary.plus(columns, weights, n, layout.taus)
            masses = np.ones(len(rows)) if weights is None else weights
            above = Batches(state.batches.rows, quantiles.above)
            above, indicators = exceedances.plus(above, summary, layout.taus, columns, masses)
            if shared and shared.above is not None:
                over_stream = Batches(shared.batches.rows, shared.above)
                over_stream, _ = exceedances.plus(over_stream, summary, layout.taus, columns, masses, positions)
                shared = shared._replace(above=over_stream.slots)
            features = rows[:, : self.row_width - len(self.roles.columns)]
            quantiles, rows = Quantiles(summary=summary, above=above.slots), np.hstack([features, indicators])
        shift = state.shift if seen else self._design.centre(self.roles.as_observed(rows, given))
        x = self._design.matrix(rows, shift)
        series, gauge, weighted, clusters = laser.with_ones(x), None, state.weighted, state.clusters
        if weighted and weights is not None:
            unit = weight_unit(weighted.unit, weights) or 0.0
            weights = weights / (unit or 1.0)
            series, noise = laser.with_ones(series, weights), weighted.noise.plus(x[weights > 0])
            x, gauge = x * (weights > 0)[:, None], _scores_so_far(series, state.products.lag_zero[-1])
            weighted = Weighted(unit, weighted.squares + weights @ x**2, weighted.powers.plus(series), noise)
        tails = state.tails.plus(series, x.shape[1] + bool(weighted), counts)
        if counts is not None and isinstance(state.products, no_lags.State):
            products: Products = state.products.plus(series, counts)
            series = series * counts[:, None]
        else:
            products = self._accumulator.update(state.products, series, seen, labels, gauge)
        if draws and labels is not None and isinstance(state.products, laser_chains.State):
            draws = draws.plus(x, labels, state.products.sums.lengths, seen, self.spec.seed, self.family_size)
        if clusters and labels is not None:
            units = clusters.units.meet(labels)
            clusters = Clusters(units=units, sums=groups.plus_rows(clusters.sums, series, units.groups(labels)))
        if shared and positions is not None:
            shared = shared._replace(batches=shared.batches.plus_at(series, positions))
        return State(
            shift=shift,
            powers=state.powers.plus(x, counts),
            bootstrap_sums=state.bootstrap_sums + self._bootstrap.sums(series, seen, labels),
            products=products,
            path=self._path.update(state.path, series, seen),
            batches=state.batches.plus(series),
            weighted=weighted,
            clusters=clusters,
            quantiles=quantiles,
            tails=tails,
            draws=draws,
            shared=shared,
        )

    def fit(self, state: State, n: int) -> MeanFit:
        sums: dict[str, Any] = {"accumulator": self._accumulator, "products": state.products, "batches": state.batches}
        sums |= {"noise": state.weighted and state.weighted.noise, "unit_sums": state.clusters and state.clusters.sums}
        sums |= {"powers": state.powers, "draws": state.draws, "is_ordered": not self.roles.counted}
        sums["shared"] = (shared := state.shared) and shared.batches
        if not (self._layout and state.quantiles):
            return MeanFit(self, state, MeanScores(n=n, **sums), self._path)
        unit = state.weighted.unit if state.weighted else 1.0
        sums |= {"summary": state.quantiles.summary, "above": Batches(state.batches.rows, state.quantiles.above)}
        sums["shared_above"] = (
            Batches(shared.batches.rows, shared.above) if shared and shared.above is not None else None
        )
        scores = QuantileScores(
            n=n, **sums, taus=self._layout.taus, weight_unit=unit, is_of_several_blocks=state.batches.rows > BLOCK
        )
        return QuantileFit(self, state, scores, self._path, self._layout)

    def count_units(self, state: State) -> int | None:
        return state.clusters.units.how_many() if state.clusters else None


def _scores_so_far(series: Floats, totals: Floats) -> Floats:
    """Weights that change slowly give (w x, w) an autocorrelation that the scores lack, and LASER must not follow."""
    totals = totals + series.sum(axis=0)
    return series - series[:, -2, None] * np.nan_to_num(totals / totals[-2])
