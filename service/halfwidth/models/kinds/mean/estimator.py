"""Kind `mean`: the means of MCMC draws, simulation output, metrics or an optimiser's iterates.

The estimate is the sample mean. Its error is 1/n times the sum of the centred rows, so every method runs on the rows
themselves. The multivariate effective sample size is Vats, Flegal and Jones's, n (det Lambda / det Sigma)^(1/d), for
the rows' covariance Lambda and their long-run covariance Sigma.

With weights, the estimate is the ratio sum_i w_i x_i / sum_i w_i, and a row's score is w_i (x_i - estimate). The
sums are then of the columns (w x, w), and are projected onto the scores when they are read.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.columns import Column, Design
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Assessment, AveragedPath, Chains, Copies, Crowding, Fit, Remarks, Scores, Timeline
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.roles import Roles, weight_unit
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.course.backdrop import Backdrop
from halfwidth.stats.course.stretches import Stretches
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.kernels.compile import StridedMatrix, Vector, kernel
from halfwidth.stats.variance import groups, laser, laser_chains, path_sums
from halfwidth.stats.variance.accumulator import Products
from halfwidth.stats.variance.bootstrap import Bootstrap
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.units import Units

_PARAMETERS_PER_WINDOW_ROW = 10


class Weighted(NamedTuple):
    unit: float
    squares: Floats  # sum_i w_i x_i^2
    powers: PowerSums  # of w x
    backdrop: Backdrop  # of x


class Clusters(NamedTuple):
    units: Units
    sums: Floats  # for each group, of the series up to its weights, or its ones


class State(NamedTuple):
    shift: Floats  # an early median of each column. All the sums are of the rows less this
    powers: PowerSums  # of the rows that have any weight
    bootstrap_sums: Floats  # for each copy, the sums of draw * the series
    products: Products
    path: path_sums.State
    stretches: Stretches  # of the series up to its mass
    weighted: Weighted | None
    clusters: Clusters | None


class Mean(Estimator[State]):
    """The series that is summed has the columns (x, 1), or (w x, w, 1). So the one after x is always a row's mass."""

    spec: MeanSpec
    has_sd = takes_long_blocks = True

    def __init__(self, spec: MeanSpec, features: Sequence[Column], among: int) -> None:
        """The whole model has `among` parameters."""
        self.spec, self._roles, self._among = spec, Roles(spec), among
        self.columns = (*features, *self._roles.columns)
        self._design = Design(features, intercept=False, every_level=True)
        self.names = self._design.names
        self._accumulator = self._roles.accumulator(spec.laser, cancels=self._roles.weighted)
        self._path = spec.batch_means.build(self.known_width)
        self.copies, self.batches = self._roles.copies(spec.copies), self._path.batches
        self._bootstrap = Bootstrap(seed=spec.seed, copies=self.copies, by_label=self._roles.clustered)
        self.declare(spec)
        bootstrap = ("conb",) if spec.copies else ()
        self.methods = self._roles.methods(
            ("laser", *bootstrap, "sandwich", "batch_means", "random_scaling", "anytime")
        )

    @property
    def reading_cost(self) -> int:
        return max(self.known_width, len(self.names) // 2)

    @property
    def shortest_window(self) -> int:
        """A shorter one would begin a wide state afresh too often."""
        return self._among // _PARAMETERS_PER_WINDOW_ROW

    def init(self) -> State:
        width, roles = len(self.names), self._roles
        summed, no_powers = width + roles.weighted, PowerSums.empty(width)
        clusters = Clusters(units=Units.none(groups.MOST_GROUPS), sums=np.zeros((groups.MOST_GROUPS, width + 1)))
        return State(
            shift=np.zeros(width),
            powers=no_powers,
            bootstrap_sums=np.zeros((self.copies, summed + 1)),
            products=self._accumulator.init(summed),
            path=self._path.init(summed),
            stretches=Stretches.none(width + 1),
            weighted=Weighted(unit=0.0, squares=np.zeros(width), powers=no_powers, backdrop=Backdrop.none(width))
            if roles.weighted
            else None,
            clusters=clusters if roles.clustered else None,
        )

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        shift = state.shift if seen else self._design.centre(rows)
        x, weights, labels = self._design.matrix(rows, shift), self._roles.weights(rows), self._roles.labels(rows)
        series, gauge, weighted, clusters = laser.with_ones(x), None, state.weighted, state.clusters
        if weighted and weights is not None:
            unit = weight_unit(weighted.unit, weights) or 0.0
            weights = weights / (unit or 1.0)
            series, backdrop = laser.with_ones(series, weights), weighted.backdrop.plus(x[weights > 0])
            x, gauge = x * (weights > 0)[:, None], _scores_so_far(series, state.products.lag_zero[-1])
            weighted = Weighted(
                unit=unit,
                squares=weighted.squares + weights @ x**2,
                powers=weighted.powers.plus(series),
                backdrop=backdrop,
            )
        if clusters and labels is not None:
            units = clusters.units.meet(labels)
            clusters = Clusters(units=units, sums=groups.plus_rows(clusters.sums, series, units.groups(labels)))
        return State(
            shift=shift,
            powers=state.powers.plus(x),
            bootstrap_sums=state.bootstrap_sums + self._bootstrap.sums(series, seen, labels),
            products=self._accumulator.update(state.products, series, seen, labels, gauge),
            path=self._path.update(state.path, series, seen),
            stretches=state.stretches.plus(series),
            weighted=weighted,
            clusters=clusters,
        )

    def fit(self, state: State, n: int) -> Fit:
        width, lag_zero = len(self.names), state.products.lag_zero
        identity, totals, mass = products.identity(width), lag_zero[-1, :width], lag_zero[-1, width]
        mean, meat, projection = totals / mass, state.products.squares, None
        if state.weighted:
            projection = np.column_stack([identity, -mean])
            meat = projection @ meat @ projection.T
        else:
            meat = meat - totals[:, None] * mean

        def centred(sums: Floats) -> Floats:
            """Sums of the series become sums of the scores."""
            return sums[:, :width] - sums[:, width, None] * mean

        scores = Scores(
            accumulator=self._accumulator,
            state=state.products,
            n=n,
            bread=identity / mass,
            meat=meat,
            projection=projection,
            timeline=_timeline(state.stretches, centred, n),
            crowding=state.weighted and _crowding(state.weighted, lag_zero),
        )
        group_sums, chains = _group_sums(state), None
        if isinstance(state.products, laser_chains.State) and group_sums is not None:
            chains = Chains(
                sums=state.products.sums, scores=scores, among=self._among, totals=partial(centred, group_sums)
            )
        return Fit(
            # In this order the mean of whole numbers is their sum over n, to the last bit.
            point=(state.shift * mass + totals) / mass,
            readout=identity,
            offset=np.zeros(width),
            warming_up=warm_up.mean_is_warming_up(n, is_plain=not self._roles.columns),
            assess=partial(_assess, state, scores),
            remarks=partial(self._remarks, state, scores),
            scores=scores,
            path=AveragedPath(
                summary=self._path,
                state=state.path,
                n=n,
                transform=identity if projection is None else projection * (n / mass),
            ),
            copies=Copies(deviations=lambda: centred(state.bootstrap_sums) / mass),
            groups=None
            if group_sums is None
            else cache(lambda: groups.jackknife_of_means(centred(group_sums), group_sums[:, width])),
            chains=chains,
            among=self._among,
            unsettled_start=partial(self._unsettled_start, state, scores),
            confine=partial(_confine_shares, is_share)
            if np.count_nonzero(is_share := state.powers.is_share(state.shift))
            else None,
            sd=lambda: np.sqrt(
                state.weighted.squares / mass - mean**2 if state.weighted else meat.diagonal() / (n - 1)
            ),
        )

    def count_units(self, state: State) -> int | None:
        return state.clusters.units.how_many() if state.clusters else None

    def _remarks(self, state: State, scores: Scores) -> Remarks:
        # Units come in no particular order, and have no long run.
        return Remarks() if state.clusters else Remarks(diagnostics={"multivariate_ess": _multivariate_ess(scores)})

    def _unsettled_start(self, state: State, scores: Scores, contrasts: Floats) -> Mask | bool:
        path = state.path
        if state.clusters:
            return False
        if scores.projection is not None:
            path = path._replace(mean=scores.projection @ path.mean, marks=path.marks @ scores.projection.T)
        variance = np.maximum(scores.meat.diagonal() / scores.n, 0.0)
        wildest = (state.weighted or state).powers.wildest(scores.n) * np.sqrt(variance)
        disagrees = self._path.start_disagrees(path, scores.n, self._among, variance, wildest)
        return np.asarray((contrasts[:, disagrees] != 0).any(axis=1)) if np.count_nonzero(disagrees) else False


def _scores_so_far(series: Floats, totals: Floats) -> Floats:
    """Weights that change slowly give (w x, w) a memory that the scores do not have, and that LASER must not follow."""
    totals = totals + series.sum(axis=0)
    return series - series[:, -2, None] * np.nan_to_num(totals / totals[-2])


def _timeline(stretches: Stretches, centred: Callable[[Floats], Floats], n: int) -> Timeline | None:
    if not warm_up.stretches_cover(stretches.rows, n):
        return None
    mass = stretches.sums[:, -1:]
    shares = mass / mass.sum()
    return Timeline(
        lengths=stretches.lengths,
        sums=centred(stretches.sums),
        shares=lambda loadings: shares,
        means=stretches.sums[:, :-1] / mass,
    )


def _crowding(weighted: Weighted, lag_zero: Floats) -> Crowding:
    """A row's share of the information is its share of the weight, whatever the combination."""
    mass, squared_weights = lag_zero[-1, -2], lag_zero[-2, -2]
    return Crowding(
        pairs=lambda loadings, estimate: np.full(len(loadings), 2 * estimate.lag_products[-2, -2] / mass**2),
        rows=lambda loadings: np.full(len(loadings), mass**2 / squared_weights),
        inflation=lambda loadings: ((loadings != 0) * weighted.backdrop.inflation()).max(axis=1),
    )


def _confine_shares(is_share: Mask, weights: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A combination of shares alone lies between the sums of its negative and of its positive weights."""
    is_bounded = ~weights[:, ~is_share].any(axis=1)
    least, most = np.minimum(weights, 0.0).sum(axis=1), np.maximum(weights, 0.0).sum(axis=1)
    return np.where(is_bounded, np.maximum(lower, least), lower), np.where(is_bounded, np.minimum(upper, most), upper)


def _group_sums(state: State) -> Floats | None:
    """For each chain, or each group of units: the sums of x and of the mass."""
    if isinstance(state.products, laser_chains.State):
        sums = state.products.sums
        return sums.totals if state.weighted else np.column_stack([sums.totals, sums.lengths])
    return state.clusters.sums if state.clusters else None


def _multivariate_ess(scores: Scores) -> float | None:
    if len(scores.meat) == 1 and scores.n > 2:  # the determinants are the variances
        ess = float(scores.n * scores.meat[0, 0] / scores.long_run.total[0, 0])
        return ess if 0 < ess < np.inf else None
    if not np.isfinite(scores.meat).all():  # no row has any weight yet
        return None
    basis = linalg.independent_columns(scores.meat)
    if not 0 < 2 * len(basis) < scores.n:
        return None
    inner = np.ix_(basis, basis)
    own, long_run = (np.linalg.slogdet(matrix[inner]).logabsdet for matrix in (scores.meat, scores.long_run.total))
    ess = float(scores.n * np.exp((own - long_run) / len(basis)))
    return ess if 0 < ess < np.inf else None


@kernel
def _of_terms(
    contrasts: StridedMatrix, meat: StridedMatrix, varied: Vector, excess_kurtosis: Vector
) -> tuple[Floats, Floats, Floats]:
    """For each combination: the most that a term has varied, and the variance and kurtosis of independent ones."""
    most, variance, excess = np.zeros(len(contrasts)), np.zeros(len(contrasts)), np.zeros(len(contrasts))
    for k, weights in enumerate(contrasts):
        for j in np.flatnonzero(weights):
            most[k], variance[k] = max(most[k], varied[j]), variance[k] + weights[j] ** 2 * meat[j, j]
        for j in np.flatnonzero(weights):
            excess[k] += (
                (weights[j] ** 2 * meat[j, j] / variance[k]) ** 2 * excess_kurtosis[j] if variance[k] > 0 else 0.0
            )
    return most, variance, excess


def _assess(state: State, scores: Scores, contrasts: Floats) -> Assessment:
    n, powers = scores.n, state.weighted.powers if state.weighted else state.powers
    varied, variance_of_terms, excess_kurtosis = _of_terms(
        contrasts, scores.meat, state.powers.varied(n), powers.excess_kurtosis(n)
    )
    evidence = DataEvidence(
        rows=n,
        varied=varied,
        variance=linalg.quadratic_forms(contrasts, scores.meat),
        variance_of_terms=variance_of_terms,
    )
    # A sample variance has 2n / (kurtosis - 1) degrees of freedom: few when events are rare or tails heavy.
    inverse_dof, rows = excess_kurtosis * ((not warm_up.too_short_for_lags(n)) / (2 * n)), float(n)
    if state.weighted:
        # Kish's count. A row that outweighs the rest draws the mean to itself, so no kurtosis would show it.
        mass, squared_weights = state.products.lag_zero[-1, -2], state.products.lag_zero[-2, -2]
        rows = float(np.nan_to_num(mass**2 / squared_weights))
        evidence = evidence._replace(effective_rows=rows, has_weight=bool(mass > 0))
        inverse_dof = np.maximum(inverse_dof, 1 / max(rows - 1, 1) - 1 / (n - 1))
    return Assessment(evidence=evidence, inverse_dof=inverse_dof, leverage_bias=1 / max(rows - 1, 1))
