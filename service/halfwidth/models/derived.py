"""Intervals for functions of the parameters.

The interval of f is its range over the ellipsoid (theta - estimate)' inverse(S) (theta - estimate) <= u^2, where u is
the reach in standard errors that the combination along f's gradient has. That is Fieller's interval for a ratio, and
for a monotone function of one combination it is that function of the combination's own. At the far end of the range,
the gradient g is normal to the ellipsoid. So that end is the fixed point of

    theta = estimate + u S g / sqrt(g' S g)

`std_error` is the delta method's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from halfwidth.models.estimates import Estimates
from halfwidth.models.fit import Fit
from halfwidth.models.language import expressions, functions
from halfwidth.models.language.expressions import Call, Constant, Expression
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import intervals
from halfwidth.models.safeguards.flags import Flag
from halfwidth.stats.arrays import Floats

_MOST_STEPS, _SETTLED = 50, 1e-8  # in standard errors
Estimator = Callable[[Floats], tuple[Estimates, Spread | None]]  # of the combinations with these weights


class _Range(NamedTuple):
    lower: float
    upper: float


@dataclass(frozen=True)
class _Function:
    """Of the few parameters that an expression names."""

    expression: Expression
    names: list[str]
    centre: Floats

    def at(self, point: Floats) -> tuple[float, Floats]:
        unit = np.eye(len(point))
        values = {name: (point[j], unit[j]) for j, name in enumerate(self.names)}
        value, gradient = expressions.differentiate(self.expression, values)
        return float(value), gradient

    def end(self, covariance: Floats, move: float) -> float:
        """Where the range ends, if it were to move by so much along a straight line. NaN if it turns back."""
        value, first = self.at(self.centre)
        gradient, error = first, np.sqrt(first @ covariance @ first)
        for _ in range(_MOST_STEPS):
            direction = covariance @ gradient / np.sqrt(gradient @ covariance @ gradient)
            last, (value, gradient) = value, self.at(self.centre + move / error * direction)
            if not gradient.any() or abs(value - last) <= _SETTLED * error:  # the first is where it has levelled off
                return value if not gradient.any() or first @ covariance @ gradient > 0 else np.nan
            gradient = gradient / np.abs(gradient).max()
            if not first @ covariance @ gradient > 0:
                return np.nan
        return value

    def move_to_zero(self, covariance: Floats) -> float:
        """The straight move that reaches as many standard errors as the nearest point where the function is 0."""
        (start, first), point, distance = self.at(self.centre), self.centre, 0.0
        for _ in range(_MOST_STEPS):
            value, gradient = self.at(point)
            error = np.sqrt(gradient @ covariance @ gradient)
            last, distance = distance, float((value + gradient @ (self.centre - point)) / error)
            if not distance * start > 0:  # it never gets there, or is there already
                return -np.copysign(np.inf, start) if start else 0.0
            point = self.centre - distance * covariance @ gradient / error
            if abs(distance - last) <= _SETTLED:
                break
        return float(-distance * np.sqrt(first @ covariance @ first))


def _edges(expression: Expression) -> Iterator[tuple[Expression, float]]:
    """The parts that must keep away from some value, and that value."""
    for part in expressions.parts(expression):
        if isinstance(part, Call) and not _is_whole_power(part):
            for edge in functions.ALL[part.function].edges:
                if expressions.names(argument := part.arguments[edge.argument]):
                    yield argument, edge.value


def _is_whole_power(call: Call) -> bool:
    exponent = call.arguments[-1]
    return call.function == "**" and isinstance(exponent, Constant) and float(exponent.value).is_integer()


def estimate(
    expression: Expression, place: Callable[[str], int | None], fit: Fit | None, along: Estimator
) -> Estimates:
    names = expressions.names(expression)
    which = [at for at in map(place, names) if at is not None]
    if fit is None or len(which) < len(names):
        return Estimates.withholding(1, Flag.NOT_IDENTIFIED if fit else Flag.UNKNOWN)
    edges = list(dict.fromkeys(_edges(expression)))
    parts = [_Function(part, names, fit.parameters[which]) for part in (expression, *(part for part, _ in edges))]
    values, gradients = map(np.array, zip(*(part.at(part.centre) for part in parts), strict=True))
    if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
        return Estimates.withholding(1, Flag.UNDEFINED)
    weights = np.zeros((len(parts), len(fit.readout)))
    weights[:, which] = gradients
    linear, spread = along(weights)
    own = replace(linear.picked(np.array([0])), values=values[:1], tails=None).withheld()
    if spread is None or own.flags[0]:
        return own
    covariance = fit.readout[which] @ spread.covariance @ fit.readout[which].T

    def span(k: int) -> _Range:
        moves = linear.lower[k] - linear.values[k], linear.upper[k] - linear.values[k]
        return _Range._make(parts[k].end(covariance, move) for move in moves)

    for k, (_, edge) in enumerate(edges, 1):
        is_constant = linear.flags[k] == Flag.NO_VARIATION and values[k] != edge
        if not is_constant and intervals.may_reach_an_edge(*span(k), edge):
            return replace(own, flags=np.array([Flag.NEAR_AN_EDGE])).withheld()
    lower, upper = span(0)
    if intervals.turns_back(lower, values[0], upper):
        return replace(own, flags=np.array([Flag.TURNS_BACK])).withheld()

    def tails(nulls: Floats) -> Floats:
        assert linear.tails is not None and not nulls.any()
        return linear.tails(linear.values + parts[0].move_to_zero(covariance))[:1]

    half_width = (upper - lower) / 2 or linear.half_widths[0]
    return replace(
        own, lower=np.array([lower]), upper=np.array([upper]), half_widths=np.array([half_width]), tails=tails
    )
