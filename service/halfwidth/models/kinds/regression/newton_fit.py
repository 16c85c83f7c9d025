"""A `newton` regression's fit, and the measures of what its rows support."""

from typing import Any

import numpy as np

from halfwidth.models.covariance.fit import Assessment, Dispersion, Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, warnings_of
from halfwidth.models.diagnostics.tails import tail_checks
from halfwidth.models.kinds.regression.newton_state import State
from halfwidth.models.kinds.regression.spec import Regression
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers.families import LINEAR, POISSON, QUANTILE
from halfwidth.stats.solvers.newton_scores import NewtonScores
from halfwidth.stats.solvers.newton_solution import Solution, Support
from halfwidth.stats.solvers.ties import Ties
from halfwidth.stats.variance import few_events
from halfwidth.stats.variance.path_sums import AveragedPath, Path
from halfwidth.stats.variance.scores import covers
from halfwidth.stats.variance.tails import Shape

_INTERCEPT = 0
_CLEARLY_NOISIER = 2.0  # times the variance of all residuals
# In a sample with few excursions, the density at a quantile is too high, as well as the scores' variance too low.
_SKEW_OF_A_QUANTILE = 1.2
_LARGE_RESIDUAL = 0.9  # the quantile of their sizes; the sample favours small ones
_TIE_ERROR = 0.75  # how far a smoothed quantile can be from the tied value, in steps
_NEARLY_PERFECT_FIT = 0.01  # the share of the outcome's variance that is left
_OF_THE_MODEL = (table.IDENTIFIED, table.LOST_COLUMNS, table.HAS_WEIGHT, table.EFFECTIVE_EVENTS, table.SEPARATION)
_TIED = "The target is tied near this quantile, in steps of {:g}. The intervals cannot be much narrower than a step."

# What is no more than rounding. Each is a ratio of variances, but for the last.
_EXACT_IN_A_GROUP = 1e-11  # a group's residuals, to all residuals
_EXACT_OVERALL = 1e-26  # the residuals, to the target
_EXACT_QUANTILE = 1e-22  # the bandwidth, to the target
_EXACT_NEAR_QUANTILE = 1e-16  # the bandwidth, to a large residual
_EXACT_OUTCOMES = 1e-12  # the residuals, to what the family expects
_LAST_DIGIT = 2e-16  # of a number


class NewtonFit(Fit):
    def __init__(self, model: Regression[Any], state: State, solution: Solution, n: int, path: Path | None) -> None:
        super().__init__(solution.point, n, [model.warm_up(n, len(solution.basis))])
        self.known_width = model.known_width
        self.family, self._state, self._solution, gram = model.family, state, solution, state.newton.gram
        # Undo the shifts, all of which the intercept absorbed.
        self.matrix = self.matrix.copy()
        self.matrix[_INTERCEPT] -= state.shift
        self.matrix = self.matrix @ state.basis.transform if len(state.basis.scales) else self.matrix
        self.offset[_INTERCEPT] = state.usual_target if model.centres_target else 0.0
        self.scores = NewtonScores(
            n=n,
            accumulator=solution.solver.accumulator,
            products=state.newton.scores,
            batches=state.score_batches,
            shared=state.shared,
            is_ordered=not model.roles.counted,
            solution=solution,
            target_batches=state.target_batches,
            noise=state.noise,
            grouping=state.grouping,
        )
        self._roles, self._mean_row = model.roles, gram.matrix[None, _INTERCEPT] / gram.rows
        self.dependence = model.roles.dependence(self.scores, len(self.point), self._mean_row)
        if path and state.path:
            self.path = AveragedPath(path, state.path, n, n * self.scores.bread)

    def for_method(self, method: str) -> Fit:
        return _AsSpecified(self) if method == "model" else self

    def copies(self) -> tuple[Floats, Floats | None]:
        return self._solution.copies(), None

    def inverse_hessian(self) -> Floats:
        return self._solution.bread / (self._state.weight_unit or 1.0)

    def pearson(self) -> Dispersion | None:
        noise, dof = self._state.noise, self._state.noise.rows - len(self._solution.basis)
        if self.family.code != POISSON or self._roles.weighted or dof < 1:
            return None
        return Dispersion(ratio=noise.powers.squares.item() / dof, dof=dof)

    def tied(self) -> list[int]:
        return list(range(len(self.matrix))) if self._state.smoothing.tie_step > 0 else []

    def warnings(self) -> list[str]:
        step = self._state.smoothing.tie_step
        return warnings_of([table.TIES(step > 0, text=_TIED.format(step))])

    def assess(self, contrasts: Floats) -> Assessment:
        state, n, code, support = self._state, self.n, self.family.code, self._solution.support(contrasts)
        rows, unseen_events, gram = support.rows, np.zeros(len(contrasts)), state.newton.gram
        # The other families' variance follows from the fit, so all residuals are no yardstick for a few.
        if code in (LINEAR, POISSON) and not self._roles.weighted and covers(state.noise.rows, n):
            ratios = support.dispersion / state.noise.powers.variance(state.noise.rows)
            unseen_events = few_events.borrowed(ratios, rows / state.noise.powers.excess_kurtosis(state.noise.rows))
            if (is_noisier := ratios > _CLEARLY_NOISIER).any():
                rows = np.where(
                    is_noisier, self.scores.rows_behind_variance(self.scores.loadings(contrasts), ratios), rows
                )
        if self.family.follows_the_fit:  # a quantile's curvature rests on those rows too, and enters squared
            rows = (rows + 1) / 2
        in_basis = state.basis.without_leaks(contrasts, gram.matrix.diagonal() / gram.rows)
        checks = [
            table.IDENTIFIED(linalg.estimable(gram.matrix, in_basis)),
            table.LOST_COLUMNS(self._lost_columns()),
            table.HAS_WEIGHT(state.weight_unit != 0),
            table.VARIED(state.target_powers.varied(n).item()),
            table.EFFECTIVE_ROWS(support.rows),
            *tail_checks(self._tails, np.ones((1, 1)), has_weights=self._roles.weighted, withholds=False),
            *([table.WEIGHT_ESS(self._kish_size)] if self._roles.weighted else ()),
        ]
        assessment = Assessment(
            checks=checks,
            inverse_dof=np.maximum(1 / np.maximum(rows - 1, 1.0) - 1 / (n - 1), 0.0),
            leverage=support.leverage_bias,
            unseen_events=unseen_events,
        )
        if code == QUANTILE:
            return self._of_quantile(assessment, support, contrasts)
        return assessment._replace(checks=checks + (self._of_linear if code == LINEAR else self._of_events)(support))

    @lazy
    def _tails(self) -> Shape:
        """Where most targets are 0, the others alone are the tail."""
        return self._state.tails.shape(self._state.target_powers.varied(self.n))

    @lazy
    def _kish_size(self) -> float:
        """As the sample shows it."""
        sample = self._solution.sample
        assert sample.rows.weight is not None
        return float(
            np.nan_to_num((sample.weights @ sample.rows.weight) ** 2 / (sample.weights @ sample.rows.weight**2))
        )

    def statistics(self) -> dict[str, float | None]:
        found: dict[str, float | None] = {"weight_ess": self._kish_size} if self._roles.weighted else {}
        return found | ({"pareto_k": k} if (k := (self._tails.k * ~self._tails.is_clumped).item()) > 0 else {})

    def _lost_columns(self) -> int:
        """The basis made the columns independent, so only rounding can have undone that. Format 1 had no basis."""
        if self._state.score_batches.rows < self.n and self.scores.is_ordered:
            return 0
        # The Gram matrix leaves out some blocks, and a linear model's Hessian has them all.
        matrix = self._state.newton.hessian if self.family.code == LINEAR else self._state.newton.gram.matrix
        return int(np.count_nonzero(linalg.correlation(matrix)[1])) - len(linalg.independent_columns(matrix))

    def _of_linear(self, support: Support) -> list[Check]:
        """An exact fit, of all rows or of one group, leaves residuals that are only rounding."""
        rounding = max(
            _EXACT_IN_A_GROUP * self._solution.residual_squares / self.n,
            _EXACT_OVERALL * self._state.target_powers.squares.item() / self.n,
            (_LAST_DIGIT * self._state.usual_target) ** 2,
        )
        return [table.VARIANCE(support.dispersion, rounding)]

    def _of_events(self, support: Support) -> list[Check]:
        """When a separated fit is all but perfect, nothing but the boundary holds any parameter in place."""
        solution, events = self._solution, support.events
        if solution.residual_squares / self.n < _NEARLY_PERFECT_FIT * self._state.target_powers.variance(self.n).item():
            events = np.fmin(events, solution.support(np.eye(len(self.point))[solution.basis]).events.min())
        return [
            table.EFFECTIVE_EVENTS(support.events),
            table.SEPARATION(events),
            table.VARIANCE(support.dispersion, _EXACT_OUTCOMES),
        ]

    def _of_quantile(self, assessment: Assessment, support: Support, contrasts: Floats) -> Assessment:
        state, solution, tau, gram = self._state, self._solution, self.family.tau, self._state.newton.gram
        tail_rows, y = solution.rows_in_design(contrasts) * min(tau, 1 - tau), solution.sample.rows.y
        # A quantile is not touched by a wild value, so neither is the yardstick for its rounding.
        size = float(np.median(np.abs(y))) ** 2 or state.target_powers.squares.item() / self.n
        large_residual = float(np.quantile(np.abs(solution.residuals()), _LARGE_RESIDUAL))
        checks = [
            table.TAIL_ROWS(tail_rows),
            # A line that is too high or too low throughout has no right slope either.
            table.IMBALANCE(np.maximum(solution.imbalance(contrasts), solution.imbalance(self._mean_row))),
            table.CONFIRMED_INFORMATION(support.confirmed),
            table.VARIANCE(
                state.smoothing.bandwidth**2, max(_EXACT_QUANTILE * size, _EXACT_NEAR_QUANTILE * large_residual**2)
            ),
        ]
        # A smoothed fit lies between tied values, and keeps its distance from a value or a line that many rows share.
        # If every fitted value is off by at most e, a combination is off by at most e times the amplification.
        in_gram = self.n if self._roles.counted else gram.rows
        amplification = np.sqrt(linalg.quadratic_forms(contrasts, gram.inverse) * in_gram)
        between_ties = _TIE_ERROR * state.smoothing.tie_step * amplification
        return assessment._replace(
            checks=[*assessment.checks, *checks],
            tail_rows=tail_rows,
            bias_bound=between_ties
            + solution.smoothing_offset(
                contrasts, Ties(y, solution.sample.rows.weight if self._roles.counted else None).atoms()
            ),
            skew_if_dependent=_SKEW_OF_A_QUANTILE if self.family.follows_the_fit else 1.0,
        )


class _AsSpecified(Fit):
    """If the family's variance is true, a row with a large count is many events, and no residual is needed."""

    def __init__(self, fit: NewtonFit) -> None:
        super().__init__(fit.point, fit.n, [table.WARM_UP(fit.n, fit.known_width)])
        self._fit, self.matrix, self.offset, self.dependence = fit, fit.matrix, fit.offset, fit.dependence

    def assess(self, contrasts: Floats) -> Assessment:
        return Assessment([check for check in self._fit.assess(contrasts).checks if check.diagnostic in _OF_THE_MODEL])

    def inverse_hessian(self) -> Floats:
        return self._fit.inverse_hessian()

    def pearson(self) -> Dispersion | None:
        return self._fit.pearson()
