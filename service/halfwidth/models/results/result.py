"""The one result. Intervals, p-values, contrasts, derived parameters, regions and rules all come from it.

A method (`covariance.methods`) gives a combination's variance v, and a reference distribution. The standard error is
sqrt(v), the method's own. Its known biases widen only the interval. On each side, that reaches

    u * sqrt(v (1 + leverage) (1 + unseen_events) / (1 - downward_bias) + gap^2) + bias_bound

where u is the distribution's critical value, and more on the side to which the estimate is skewed
(`stats.variance.skew`). `Assessment` and `Covariance` say what each term is. The bounds of a quantile or a share then
go to its own scale (`Fit.bounds`), and the diagnostics decide whether the interval is given.

Two things replace the formula's own terms. Where the batch variance has not levelled off, the variance is what
`covariance.slow_components` extrapolates. A share with few events has the bounds of `rare_events`.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from halfwidth import turns
from halfwidth.models.covariance import slow_components
from halfwidth.models.covariance.dependence import Dependence, Series
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Assessment, Fit, RareEvents
from halfwidth.models.covariance.methods import METHODS, Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, Reason
from halfwidth.models.results import rare_events
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import products
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import skew
from halfwidth.stats.variance.chain_ranks import Ranks
from halfwidth.stats.variance.critical_values import NORMAL, Distribution
from halfwidth.stats.variance.scores import FEWEST_ROWS, Influence, Scores

CONFIRMED_FROM, _ROWS_TO_CONFIRM = 10_000, 1.8  # rows, and a factor on them
_ESS_OF_BURSTS = 0.5  # of n. Below it, even a few events show that they come together
_DOF_OF_EXTRAPOLATION = 8
_UNDERFLOW = 1e-300  # a variance below this has lost digits
_FEW_UNITS = Reason.FEW_UNITS.value  # which explains a variance of 0 better


class Result:
    """Of the combinations of one cell's parameters that the lines of `weights` give. NaN stands for unknown.

    `reasons` says which of them have no interval. Their numbers mean nothing, and `summary` hides them.
    """

    batch_influence: Influence | None = None  # of the stream's batches, if that has been needed
    covariance: Covariance | None = None
    skewness: Floats | None = None
    terms: Sequence["Result"] = ()  # if its first combination is of several segments
    # In place of the tests in `assumptions`, which are for one cell. It is told how many combinations are shown.
    tests: Callable[[int], list[Check]] | None = None
    tested: list[Check] | None = None  # those of `assumptions` that it fails, once they have been run

    def __init__(self, fit: Fit, weights: Floats, context: Context) -> None:
        turns.give_way()
        self.fit, self.weights, self.context = fit, weights, context
        self.contrasts = products.combined(weights, fit.matrix)
        self.estimate = self.contrasts @ fit.point + weights @ fit.offset
        unknown = np.full(len(weights), np.nan)
        self.std_error = self.lower = self.upper = self.half_width = self.dof = self.ess = self.error = unknown
        self.to_confirm = products.ones(len(weights))  # the factor on a half-width that a stop must allow for
        self.checks: list[Check] = []
        self.reasons = np.zeros(len(weights), np.int64)
        self.find()

    def find(self) -> None:
        self.assessment = self.assess()
        self.require([*self.fit.warm_up, *self.assessment.checks])
        if not self.fit.is_warming_up:
            self.covariance = self.by_method()
            self.find_interval(self.covariance)

    def assess(self) -> Assessment:
        return self.fit.assess(self.contrasts)

    def by_method(self) -> Covariance:
        return METHODS[self.context.method](self.fit, self.contrasts, self.context)

    def require(self, checks: Iterable[Check]) -> None:
        for check in checks:
            self.checks.append(check)
            if (fails := check.fails("withholds")) is not False:
                self.reasons = np.maximum(self.reasons, np.multiply(fails, check.diagnostic.reason.value))

    def find_interval(self, covariance: Covariance) -> None:
        rows, contrasts = self.assessment, self.contrasts
        if rows.inflation is not None:
            covariance = covariance.inflated(rows.inflation)
        if covariance.is_by_units:
            rows = rows._replace(inverse_dof=0.0, leverage=0.0)
        variance = covariance.variances(contrasts)
        mean_squared_error = variance * (
            (1 + rows.leverage) * (1 + rows.unseen_events) / (1 - covariance.downward_bias)
        )
        if covariance.gap is not None:
            mean_squared_error += (contrasts @ covariance.gap) ** 2
        self.std_error, self.error = np.sqrt(variance), np.sqrt(mean_squared_error)
        self.inverse_dof = rows.inverse_dof + covariance.inverse_dof
        self.ess = self.ess if covariance.ess is None else products.ones(len(variance)) * covariance.ess
        efficiency = np.fmin(self.ess / self.fit.n, 1.0)  # what a row is worth, in independent ones
        self.skewness = self._skewness(covariance, variance, efficiency)
        if isinstance(self.fit.dependence, Series) and not covariance.assumes_independence:
            self._allow_for_a_slow_component(self.fit.dependence.scores)
        self.dof = products.ones(len(variance)) / (1 / covariance.distribution.dof + self.inverse_dof)
        self.reach(covariance.distribution)
        checks = [*covariance.checks, *([covariance.ess_check] if covariance.ess_check else ())]
        self.require(self._with_rare_events(rows.rare, covariance, checks) if rows.rare else checks)
        if rows.tail_rows is not None:
            self.require([table.TAIL_EVENTS(rows.tail_rows * efficiency)])
        if self.context.finds_warm_up and self.fit.dependence:
            self.require(self._after_a_warm_up(self.fit.dependence))
        self.require_width()
        if bounds := self.fit.bounds(self.weights, self.lower, self.upper):
            is_exact = (bounds[0] == self.lower) & (bounds[1] == self.upper)  # even below the bounds' last digits
            self.lower, self.upper = bounds
            self.half_width = np.where(is_exact, self.half_width, (self.upper - self.lower) / 2)
            self.require([table.WITHIN_SAMPLE(~(np.isinf(self.lower) | np.isinf(self.upper)))])

    def _after_a_warm_up(self, dependence: Dependence) -> list[Check]:
        left_out, is_of_chains = self.context.n - self.fit.n, len(self.context.chain_labels) > 1
        return [
            table.TESTABLE(dependence.typical_length, where=is_of_chains),
            table.SETTLED(dependence.transient(self.contrasts, left_out / max(len(self.context.chain_labels), 1))),
            table.ESS_AFTER_WARM_UP(self.ess, where=self.context.has_just_settled(self.fit.n) & ~np.isnan(self.ess)),
        ]

    def reach(self, distribution: Distribution) -> None:
        below = above = distribution.critical(1 - self.context.level, self.inverse_dof)
        if self.skewness is not None:
            below, above = skew.reaches(below, self.skewness)
        bias_bound = self.assessment.bias_bound
        below, above = below * self.error + bias_bound, above * self.error + bias_bound
        self.lower, self.upper, self.half_width = self.estimate - below, self.estimate + above, (below + above) / 2

    def _skewness(self, covariance: Covariance, variance: Floats, efficiency: Floats) -> Floats | None:
        """None if no combination has any."""
        dependence, rows = self.fit.dependence, self.assessment
        if dependence is None or self.fit.n < FEWEST_ROWS or covariance.is_symmetric:
            return None
        influence = dependence.influence(self.contrasts)
        self.batch_influence = influence if type(dependence) is Series else None
        if influence is None or not np.count_nonzero(skewness := skew.skewness(*influence, variance)):
            return None
        return skewness * (efficiency * rows.skew_if_independent + (1 - efficiency) * rows.skew_if_dependent)

    def _allow_for_a_slow_component(self, scores: Scores) -> None:
        """A clear one widens the interval. A suspected one only asks a margin of a stop, and so does a short series."""
        if self.context.n < CONFIRMED_FROM:
            self.to_confirm = self.to_confirm * _ROWS_TO_CONFIRM**0.5
        if (found := self.slow_component(scores)) and found.variances is not None:
            self.widen(found.check, found.variances)

    def slow_component(self, scores: Scores) -> slow_components.SlowComponent | None:
        assert self.covariance is not None
        loadings = scores.loadings(self.contrasts)
        if scores.has_batches and self.batch_influence is None:
            self.batch_influence = scores.batch_influence(loadings)
        return slow_components.examine(
            scores, loadings, self.batch_influence, self.ess, self.context.family_size, self.covariance.is_by_batches
        )

    def widen(self, check: Check, variances: Floats) -> None:
        """To those that a slow component would give."""
        self.require([check])
        widened, is_clear = np.fmax(self.error, np.sqrt(variances)), check.fails("warns")
        self.error = np.where(is_clear, widened, self.error)
        self.inverse_dof = self.inverse_dof + is_clear / _DOF_OF_EXTRAPOLATION
        self.to_confirm = np.fmax(self.to_confirm, widened / self.error)

    def _with_rare_events(self, rare: RareEvents, covariance: Covariance, checks: list[Check]) -> list[Check]:
        """Takes their bounds, and gives the method's checks that still apply."""
        robust = None if covariance.assumes_independence else self.fit.robust(self.contrasts)
        own, at_all_n, trials = rare_events.bounds(rare, robust, self.fit.n, self.context)
        half_width, has_none = np.diff(own, axis=0)[0] / 2, rare.where & (rare.shares == 0)
        self.lower, self.upper = np.where(rare.where, own, (self.lower, self.upper))
        self.half_width = np.where(rare.where, half_width, self.half_width)
        self.to_confirm = np.where(rare.where, np.diff(at_all_n, axis=0)[0] / 2 / half_width, self.to_confirm)
        # With no event there is no variance, so these are the ones that the interval implies.
        self.std_error = np.where(has_none, half_width / NORMAL.critical(1 - self.context.level, 0.0), self.std_error)
        self.ess, self.dof = np.where(has_none, trials, self.ess), np.where(rare.where, self.fit.n, self.dof)
        moot = {table.BURSTS: rare.where & ~(self.ess < _ESS_OF_BURSTS * self.fit.n), table.ESS: has_none}
        return [
            check._replace(where=check.where & ~moot[check.diagnostic]) if check.diagnostic in moot else check
            for check in checks
        ]

    @lazy
    def ranks(self) -> Ranks | None:
        """Of the chains' draws. A quantile has those of its column."""
        dependence = self.fit.dependence if self.covariance and self.covariance.rhat is not None else None
        return dependence.ranks(self.fit.sources(self.contrasts)) if dependence else None

    def convergence(self) -> Floats:
        """A line of R-hat, and one of the tails' effective sample size."""
        if self.ranks:
            return np.array([self.ranks.rhat(), self.ranks.tail_ess(self.ess)])
        unknown = np.full(len(self.ess), np.nan)
        return np.array(
            [unknown if self.covariance is None or self.covariance.rhat is None else self.covariance.rhat, unknown]
        )

    def require_width(self) -> None:
        """The last line of defence: no interval is ever NaN, infinite or of zero width."""
        usable = self.std_error**2 * (self.half_width / self.half_width)  # which is NaN for 0 and for infinity
        self.require([table.VARIANCE(usable, _UNDERFLOW, where=self.reasons != _FEW_UNITS)])

    def p_values(self) -> Floats:
        """Against 0: the alpha at which each interval would just reach it."""
        found = self.tail(self.fit.linearised(self.weights, np.zeros(len(self.weights))) - self.estimate)
        rare = self.assessment.rare  # one event rules out a share of 0
        return found if rare is None else np.where(rare.where, self.estimate == 0, found)

    def tail(self, moves: Floats) -> Floats:
        """The formula at the top, backwards."""
        if self.covariance is None:
            return np.full(len(moves), np.nan)
        reaches = np.maximum(np.abs(moves) - self.assessment.bias_bound, 0.0) / self.error
        if self.skewness is not None:
            reaches = skew.critical_value(np.copysign(reaches, moves), self.skewness)
        return self.covariance.distribution.tail(reaches, self.inverse_dof)

    def cov(self) -> Floats:
        """Between the combinations, with the squares of their standard errors on the diagonal."""
        assert self.covariance is not None
        matrix = self.contrasts @ self.covariance.matrix @ self.contrasts.T
        scale = self.std_error / np.sqrt(matrix.diagonal())
        matrix = np.nan_to_num((matrix + matrix.T) / 2 * np.outer(scale, scale))  # a share may have had no event
        np.fill_diagonal(matrix, self.std_error**2)
        return matrix
