"""CUPED (Deng, Xu, Kohavi and Walker): a comparison, less what the covariates' chance imbalance explains.

Segment s gets f_s - beta' (x_s - x), for its estimate f_s, its covariates' means x_s and their pooled mean x. That is
written as an expression in both segments' parameters, so a lift's variance includes that of the pooled mean.
"""

from collections.abc import Sequence

import numpy as np

from halfwidth.models.covariance.dependence import Units
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.results.fitted import Fitted
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg

_ROWS_PER_COEFFICIENT = 10  # with fewer, beta's own error would matter
_NEVER_TOGETHER = 1e-9  # the mean of a product, over the product of the means


def _covariance(segment: Fitted, functions: Sequence[Expression]) -> tuple[Floats, float]:
    """Of some functions' estimates, and the number of rows or units that they rest on."""
    fit, names, values = segment.fit(), list(segment.parameters.places), _values(segment)
    assert fit.dependence is not None
    contrasts = np.array([expressions.value_and_gradient(each, names, values)[1] for each in functions])
    contrasts = contrasts @ fit.matrix[list(segment.parameters.places.values())]
    if isinstance(fit.dependence, Units):
        units = segment.estimator.count_units(segment.cell.state) or 0
        return contrasts @ fit.dependence.scores.jackknife.covariance @ contrasts.T, units
    return contrasts @ fit.sandwich().matrix @ contrasts.T, fit.n


def _values(segment: Fitted) -> Floats:
    return segment.fit().parameters[list(segment.parameters.places.values())]


def coefficients(
    own: Expression, segments: Sequence[Fitted], covariates: Sequence[Expression]
) -> tuple[Floats, float] | None:
    """Beta, from the pooled covariance within two segments, and the first one's share of both."""
    (first, size), (second, other_size) = (_covariance(segment, [own, *covariates]) for segment in segments)
    pooled = first * size**2 + second * other_size**2
    if size + other_size < _ROWS_PER_COEFFICIENT * len(pooled) or not np.isfinite(pooled).all():
        return None
    of_covariates = np.ascontiguousarray(pooled[1:, 1:])
    beta = linalg.inverse(of_covariates, linalg.independent_columns(of_covariates)) @ pooled[1:, 0]
    return beta, size / (size + other_size)


def plus_multiples(expression: Expression, factors: Floats, terms: Sequence[Expression]) -> Expression:
    for factor, term in zip(factors.tolist(), terms, strict=True):
        expression = Call("+", (expression, Call("*", (Constant(factor), term))))
    return expression


def mark_of_events(own: Expression, segment: Fitted) -> str | None:
    """The denominator of a ratio such as revenue / exposed, if no row has had both."""
    match own:
        case Call("/", (Name(top), Name(bottom))):
            fit, places = segment.fit(), [segment.parameters.places[name] for name in (top, bottom)]
            if not fit.are_means(places):
                return None
            contrasts, product = fit.matrix[places], fit.parameters[places].prod()
            covariance = fit.n * contrasts[0] @ fit.sandwich().matrix @ contrasts[1]
            return bottom if abs(covariance + product) <= _NEVER_TOGETHER * abs(product) else None
    return None
