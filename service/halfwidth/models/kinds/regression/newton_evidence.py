"""The measures of what a `newton` regression's data support, for each combination of its parameters."""

import numpy as np

from halfwidth.models.fit import Assessment
from halfwidth.models.kinds.regression.newton_state import State
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.solvers import bandwidth
from halfwidth.stats.solvers.families import LINEAR, POISSON, QUANTILE, Family
from halfwidth.stats.solvers.newton_course import Course
from halfwidth.stats.solvers.newton_reading import Solution, Support
from halfwidth.stats.variance import few_events

_CLEARLY_NOISIER = 2.0  # times the variance of all residuals
# In a sample with few excursions, the density at a quantile is too high, as well as the scores' variance too low.
_SKEW_OF_A_QUANTILE = 1.2
_LARGE_RESIDUAL = 0.9  # the quantile of their sizes; the sample favours small ones
_TIE_ERROR = 0.75  # how far a smoothed quantile can be from the tied value, in steps


def assess(family: Family, state: State, course: Course, contrasts: Floats) -> Assessment:
    solution, n = course.solution, course.n
    support = solution.support(contrasts)
    rows, borrowed = support.rows, np.zeros(len(contrasts))
    if _has_usual_noise(family, state, n):
        count, powers = state.backdrop.rows, state.backdrop.powers
        ratios = support.dispersion / powers.variance(count)
        borrowed = few_events.borrowed(ratios, rows / powers.excess_kurtosis(count))
        if (is_noisier := ratios > _CLEARLY_NOISIER).any():
            rows = np.where(is_noisier, course.rows_behind_variance(contrasts @ -solution.bread, ratios), rows)
    if family.follows_the_fit:  # a quantile's curvature rests on those rows too, and enters squared
        rows = (rows + 1) / 2
    return Assessment(
        evidence=_evidence(family, state, solution, support, n, contrasts),
        inverse_dof=np.maximum(1 / np.maximum(rows - 1, 1.0) - 1 / (n - 1), 0.0),
        leverage_bias=support.leverage_bias,
        slack=_smoothing_error(state, solution, contrasts) if family.code == QUANTILE else 0.0,
        borrowed=borrowed,
        skew_if_dependent=_SKEW_OF_A_QUANTILE if family.follows_the_fit else 1.0,
    )


def _smoothing_error(state: State, solution: Solution, contrasts: Floats) -> Floats:
    """A smoothed fit lies between tied values, and keeps its distance from a value or a line that many rows share."""
    gram, spikes = state.newton.gram, bandwidth.spikes(solution.sample.rows.y)
    # If every fitted value is off by at most e, a combination is off by at most e times this.
    amplification = np.sqrt(linalg.quadratic_forms(contrasts, gram.inverse) * gram.rows)
    return _TIE_ERROR * state.smoothing.tie_step * amplification + solution.smoothing_offset(contrasts, spikes)


def _has_usual_noise(family: Family, state: State, n: int) -> bool:
    """Whether all the residuals are a yardstick for those of one combination."""
    is_free = family.code in (LINEAR, POISSON)  # the others' variance follows from the fit
    return is_free and state.weight_unit is None and warm_up.stretches_cover(state.backdrop.rows, n)


def _lost_columns(family: Family, state: State, n: int) -> int:
    """The basis made the columns independent, so only rounding can have undone that. Format 1 had no basis."""
    if state.score_stretches.rows < n:
        return 0
    # The Gram matrix leaves out some blocks, and a linear model's Hessian has them all.
    matrix = state.newton.hessian if family.code == LINEAR else state.newton.gram.matrix
    return int(np.count_nonzero(linalg.correlation(matrix)[1])) - len(linalg.independent_columns(matrix))


def _evidence(
    family: Family, state: State, solution: Solution, support: Support, n: int, contrasts: Floats
) -> DataEvidence:
    target, gram = state.target_powers, state.newton.gram
    shared = DataEvidence(
        identified=linalg.estimable(
            gram.matrix, state.basis.without_leaks(contrasts, gram.matrix.diagonal() / gram.rows)
        ),
        lost_columns=_lost_columns(family, state, n),
        has_weight=state.weight_unit != 0,
        varied=target.varied(n).item(),
        effective_rows=support.rows,
        target_level=state.usual_target,
        target_mean_square=target.squares.item() / n,
        mean_squared_residual=solution.residual_squares / n,
    )
    if family.code == LINEAR:
        return shared._replace(residual_variance=support.dispersion)
    if family.code == QUANTILE:
        rows = solution.rows_in_design(contrasts)
        deviations = np.abs(solution.sample.rows.y)
        return shared._replace(
            tail_rows=rows * min(family.tau, 1 - family.tau),
            imbalance=solution.imbalance(contrasts),
            overall_imbalance=solution.imbalance(gram.matrix[:1] / gram.rows).item(),
            confirmed_information=support.confirmed,
            bandwidth=state.smoothing.bandwidth,
            large_residual=float(np.quantile(np.abs(solution.residuals()), _LARGE_RESIDUAL)),
            # A quantile is not touched by a wild value, so neither is the yardstick for its rounding.
            target_mean_square=float(np.median(deviations)) ** 2 or shared.target_mean_square,
        )
    return shared._replace(
        effective_events=support.events,
        dispersion=support.dispersion,
        outcome_variance=target.variance(n).item(),
        fewest_events=lambda: solution.support(np.eye(len(solution.point))[solution.basis]).events.min(),
    )
