"""Intervals for functions of the parameters.

The interval of f is its range over the ellipsoid (theta - estimate)' inverse(S) (theta - estimate) <= u^2, where u is
the reach in standard errors that the combination along f's gradient has. That is Fieller's interval for a ratio, and
for a monotone function of one combination it is that function of the combination's own. At the far end of the range,
the gradient g is normal to the ellipsoid. So that end is the fixed point of

    theta = estimate + u S g / sqrt(g' S g)

`std_error` is the delta method's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from halfwidth.models.cells.estimator import Predictor
from halfwidth.models.covariance.fit import Fit, NoFit
from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, Reason
from halfwidth.models.language import expressions, functions
from halfwidth.models.language.expressions import Call, Constant, Expression
from halfwidth.models.results.result import Result
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import NORMAL

_MOST_STEPS, _SETTLED = 50, 1e-8  # in standard errors


@dataclass(frozen=True)
class _Function:
    """Of the few parameters that an expression names."""

    expression: Expression
    names: list[str]
    centre: Floats

    def at(self, point: Floats) -> tuple[float, Floats]:
        return expressions.value_and_gradient(self.expression, self.names, point)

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


class Derived(Result):
    """The first combination is the function's linear approximation. The others are those of its edges' arguments."""

    def __init__(self, linear: Result, parts: list[_Function], edges: list[float], which: list[int]) -> None:
        vars(self).update(vars(linear))
        moves = np.array([self.lower, self.upper]).T - self.estimate[:, None]
        self._function, self.estimate = parts[0], np.array([part.at(part.centre)[0] for part in parts])
        if self.covariance is None or self.reasons[0]:
            return
        self._matrix = self.fit.matrix[which] @ self.covariance.matrix @ self.fit.matrix[which].T
        ends = [[part.end(self._matrix, move) for move in both] for part, both in zip(parts, moves, strict=True)]
        lower, upper = np.array(ends).T
        is_constant = (self.reasons[1:] == Reason.NO_VARIATION.value) & (self.estimate[1:] != edges)
        # A denominator that drifts has no interval of its own, but may still be far from 0.
        is_clear = (self.reasons[1:] <= Reason.DEPENDENT.value) & ((lower[1:] > edges) | (upper[1:] < edges))
        is_monotone = bool(-np.inf < lower[0] <= self.estimate[0] <= upper[0] < np.inf)
        self.require([table.CLEAR_OF_EDGES(bool((is_constant | is_clear).all())), table.MONOTONE(is_monotone)])
        self.lower, self.upper = lower, upper
        self.half_width = np.where(upper > lower, (upper - lower) / 2, self.half_width)

    def p_values(self) -> Floats:
        if self.reasons[0]:
            return np.full(1, np.nan)
        linear = self.weights @ self.fit.parameters
        return self.tail(self.fit.linearised(self.weights, linear + self._function.move_to_zero(self._matrix)) - linear)


class Recovered(Result):
    """For a function of shares with few events: the method of variance estimates recovery (Zou and Donner).

    Each parameter's error is read from the end of its own interval that moves the function down, or up. For a
    difference of two shares that gives Newcombe's interval, and for a ratio Donner and Zou's.
    """

    def __init__(self, linear: Result, parts: list[_Function], edges: list[float], which: list[int]) -> None:
        vars(self).update(vars(linear))
        fit, context, self.estimate = self.fit, self.context, np.array([parts[0].at(parts[0].centre)[0]])
        terms = type(linear)(fit, np.eye(len(fit.matrix))[which], context)
        if terms.covariance is None:
            return
        # The function stands or falls with its parameters, and is a constant only if they have all varied.
        rare = terms.assessment.rare
        have_varied = rare is None or bool((rare.shares[rare.where] > 0).all())
        constancy = [check for check in self.assessment.checks if check.diagnostic is table.VARIANCE and have_varied]
        self.checks, self.reasons = [], np.zeros(1, np.int64)
        self.require([*constancy, *(check.entry(at, len(which)) for check in terms.checks for at in range(len(which)))])
        correlation = terms.cov() / np.outer(terms.std_error, terms.std_error)
        lower, upper = np.array([_recovered(part, terms, correlation) for part in parts]).T
        is_clear = bool(((lower[1:] > edges) | (upper[1:] < edges)).all())
        self.require([table.CLEAR_OF_EDGES(is_clear), table.MONOTONE(bool(-np.inf < lower[0] < upper[0] < np.inf))])
        self.lower, self.upper, self.half_width = lower[:1], upper[:1], (upper[:1] - lower[:1]) / 2
        self.std_error = np.where(
            self.std_error > 0, self.std_error, self.half_width / NORMAL.critical(1 - context.level, 0.0)
        )
        self.to_confirm, self.dof = terms.to_confirm.max(keepdims=True), terms.dof.min(keepdims=True)
        self.assessment = self.assessment._replace(rare=rare and rare.as_one())

    def p_values(self) -> Floats:
        reach = np.where(self.estimate > 0, self.estimate - self.lower, self.upper - self.estimate)
        z = NORMAL.critical(1 - self.context.level, 0.0) * np.abs(self.estimate) / reach
        return np.where(self.estimate == 0, 1.0, NORMAL.tail(z, 0.0))


def _recovered(function: _Function, terms: Result, correlation: Floats) -> tuple[float, float]:
    """The function's range over the ellipsoid whose axes reach to the ends of the parameters' own intervals."""
    centre, ends = function.centre, []
    for direction in (-1, 1):
        value, gradient = function.at(centre)
        farthest = value
        for _ in range(_MOST_STEPS):
            reach = np.where(direction * gradient > 0, terms.upper - centre, centre - terms.lower)
            slopes = direction * gradient * reach
            if not (size := np.sqrt(slopes @ correlation @ slopes)) > 0:
                break
            point = np.clip(centre + reach * (correlation @ slopes) / size, terms.lower, terms.upper)
            last, (value, gradient) = value, function.at(point)
            farthest = direction * np.maximum(direction * farthest, direction * value)
            if not abs(value - last) > _SETTLED * size:
                break
        ends.append(float(farthest))
    return ends[0], ends[1]


def result(
    expression: Expression,
    place: Callable[[str], int | None],
    fit: Fit,
    context: Context,
    linear: type[Result] = Result,
) -> Result:
    """`linear` gives the results of the fit's linear combinations."""
    names = expressions.names(expression)
    which = [at for at in map(place, names) if at is not None]
    check = fit.warm_up[0] if isinstance(fit, NoFit) else table.IDENTIFIED(len(which) == len(names))
    if not check.fails("withholds"):
        edges = list(dict.fromkeys(_edges(expression)))
        parts = [_Function(part, names, fit.parameters[which]) for part in (expression, *(part for part, _ in edges))]
        values, gradients = map(np.array, zip(*(part.at(part.centre) for part in parts), strict=True))
        if not (check := table.DEFINED(np.isfinite(values).all() and np.isfinite(gradients).all())).fails("withholds"):
            weights = np.zeros((len(parts), len(fit.matrix)))
            weights[:, which] = gradients
            kind, weights = (Recovered, weights[:1]) if fit.has_rare_events(which) else (Derived, weights)
            return kind(linear(fit, weights, context), parts, [edge for _, edge in edges], which)
    return unknown(check, context)


def unknown(check: Check, context: Context) -> Result:
    return Result(NoFit(1, check), np.ones((1, 1)), context)


class Prediction(Result):
    """The linear predictor's interval is carried through the link, so a probability's stays within (0, 1)."""

    def __init__(self, fit: Fit, predictor: Predictor, rows: Floats, context: Context) -> None:
        super().__init__(fit, predictor.contrasts(rows), context)
        offsets = predictor.offsets(rows)
        self.estimate, slope = predictor.response(self.estimate + offsets)
        self.lower, self.upper = (predictor.response(bound + offsets).mean for bound in (self.lower, self.upper))
        self.half_width = np.where(self.upper > self.lower, (self.upper - self.lower) / 2, np.spacing(abs(self.lower)))
        self.std_error = self.std_error * slope

    def p_values(self) -> Floats:
        return np.full(len(self.estimate), np.nan)
