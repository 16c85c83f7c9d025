"""From a method's variance to an interval.

A method gives the variance v of a combination, and a law. The standard error is sqrt(v), the method's own. Its
known biases widen only the interval. On each side, that reaches

    u * sqrt(v (1 + leverage_bias) (1 + borrowed) / (1 - shortfall) + gap^2) + slack

where u is the law's critical value, and more on the side to which the estimate is skewed (`stats.variance.skew`).
`Assessment` and `Spread` say what each term is. The safeguards then decide whether the interval is given.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from halfwidth.models.estimates import Caution, Estimates
from halfwidth.models.fit import Assessment, Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import intervals, stops
from halfwidth.models.safeguards.flags import Flag, raise_flag
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.lazy import once
from halfwidth.stats.variance import skew


def with_intervals(
    fit: Fit,
    weights: Floats,
    contrasts: Floats,
    values: Floats,
    flags: Ints,
    assessment: Assessment,
    spread: Spread,
    level: float,
    cautions: Callable[[Ints], list[Caution]],
) -> Estimates:
    if spread.evidence.units < np.inf:  # the jackknife over units has seen all that single rows could show of these
        assessment = assessment._replace(inverse_dof=0.0, leverage_bias=0.0)
    variance = linalg.quadratic_forms(contrasts, spread.covariance) * (spread.inflation * assessment.inflation)
    inverse_dof = assessment.inverse_dof + spread.inverse_dof
    mean_squared_error = variance * (
        (1 + assessment.leverage_bias) * (1 + assessment.borrowed) / (1 - spread.shortfall)
    )
    if spread.gap is not None:
        mean_squared_error += (contrasts @ spread.gap) ** 2
    ess = np.full(len(values), np.nan) if spread.ess is None else spread.ess / assessment.inflation
    worth = np.fmin(ess / fit.scores.n, 1.0) if fit.scores else 1.0  # a row's, in independent ones
    evidence = spread.evidence._replace(
        effective_size=spread.evidence.effective_size / assessment.inflation,
        tail_events=assessment.evidence.tail_rows * worth,
    )

    critical, error = spread.law.critical(1 - level, inverse_dof), np.sqrt(mean_squared_error)
    below = above = half_widths = critical * error + assessment.slack
    pieces = None if spread.is_of_a_path else fit.pieces(contrasts)
    skewness = skew.skewness(*pieces, variance) if pieces else np.zeros(len(values))
    if is_skewed := np.count_nonzero(skewness):
        skewness *= worth * assessment.skew_if_independent + (1 - worth) * assessment.skew_if_dependent
        below, above = (reach * error + assessment.slack for reach in skew.reaches(critical, skewness))
        half_widths = (below + above) / 2
    lower, upper, is_degenerate = values - below, values + above, intervals.width_is_degenerate(variance, half_widths)
    if fit.confine:
        unconfined, (lower, upper) = (lower, upper), fit.confine(weights, lower, upper)
        half_widths = np.where((lower == unconfined[0]) & (upper == unconfined[1]), half_widths, (upper - lower) / 2)
        flags = raise_flag(flags, intervals.bound_is_beyond_the_rows(lower, upper), Flag.FEW_ROWS)

    flags = intervals.with_flags_from_method(flags, evidence)
    if np.count_nonzero(is_degenerate):
        flags = raise_flag(flags, is_degenerate & (flags != Flag.FEW_UNITS), Flag.NO_VARIATION)

    def tails(nulls: Floats) -> Floats:
        """All of the above, backwards."""
        moves = (fit.unconfine(weights, nulls) if fit.unconfine else nulls) - values
        reaches = np.maximum(np.abs(moves) - assessment.slack, 0.0) / error
        return spread.law.tail(
            skew.critical_value(np.copysign(reaches, moves), skewness) if is_skewed else reaches, inverse_dof
        )

    return Estimates(
        level=level,
        tails=tails,
        values=values,
        std_errors=np.sqrt(variance),
        lower=lower,
        upper=upper,
        half_widths=half_widths,
        dof=products.ones(len(values)) / (1 / spread.law.dof + inverse_dof),
        ess=ess,
        flags=flags,
        rhat=spread.comparison and spread.comparison.rhat,
        settled=lambda: (flags == Flag.OK) & stops.data_allow(assessment.evidence) & stops.method_allows(evidence),
        cautions=once(partial(cautions, flags)),
    ).withheld()
