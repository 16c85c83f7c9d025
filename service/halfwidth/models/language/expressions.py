"""Arithmetic on named values, with Python's operators and their precedence."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from halfwidth.models.errors import listed, shown, suggestion
from halfwidth.models.language import functions
from halfwidth.models.language.tokens import Cursor

MOST_PARTS = 300
# From the loosest to the tightest. A sign binds more tightly than these, and a power more tightly still.
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINARY = (_COMPARISONS, ("|",), ("&",), ("+", "-"), ("*", "/", "//", "%"))
_TIGHTNESS = {symbol: tightness for tightness, symbols in enumerate(_BINARY) for symbol in symbols}
# These would need all the rows at once.
_SPLINE = "Choose the knots yourself, as in x + I(x ** 2) + I(x ** 3) + I(maximum(x - 5, 0) ** 3) for one at 5."
_INSTEAD = {"poly": "Write the powers out, as in x + I(x ** 2)."} | dict.fromkeys(("bs", "cr", "cc", "ns"), _SPLINE)
_INSTEAD |= dict.fromkeys(("center", "scale", "standardize"), "Give the numbers yourself, as in I((x - 50) / 10).")
_CONSTANTS = {"np.pi": math.pi, "np.e": math.e, "True": 1.0, "False": 0.0}


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str  # text is a level to compare with


@dataclass(frozen=True)
class Call:
    function: str  # of `functions.ALL`
    arguments: tuple["Expression", ...]


Expression = Name | Constant | Call


def parse(text: str, what: str) -> Expression:
    cursor = Cursor(text, what)
    expression = Parser(cursor).expression()
    cursor.expect_end()
    return expression


class Parser:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor, self._parts = cursor, 0

    def expression(self, loosest: int = 0) -> Expression:
        cursor, left, has_compared = self._cursor, self._signed(), False
        while cursor.sees(*_TIGHTNESS) and (tightness := _TIGHTNESS[cursor.peek().source]) >= loosest:
            if has_compared:
                raise cursor.refusal("put each comparison in parentheses, as in (x > 0) & (x < 5).")
            symbol = cursor.next().source
            left, has_compared = Call(symbol, (left, self.expression(tightness + 1))), symbol in _COMPARISONS
        return left

    def _signed(self) -> Expression:
        cursor, self._parts = self._cursor, self._parts + 2
        if self._parts > MOST_PARTS:
            raise cursor.refusal(f"an expression has more than {MOST_PARTS // 2} names, numbers and functions.")
        with cursor.nested():
            if sign := cursor.takes("-", "+", "~"):
                operand = self._signed()
                return operand if sign == "+" else Call(functions.NEGATIVE if sign == "-" else sign, (operand,))
            base = self.value()
            return Call("**", (base, self._signed())) if cursor.takes("**") else base

    def value(self) -> Expression:
        """A name, a constant, a function's call or anything in parentheses."""
        cursor = self._cursor
        if cursor.takes("("):
            inner = self.expression()
            cursor.expect(")")
            return inner
        if cursor.peek().kind in ("symbol", "end"):
            raise cursor.unexpected("a name or a number")
        token = cursor.next()
        if token.kind != "name":
            return Constant(token.value if token.kind == "text" else float(token.source))
        if cursor.takes("("):
            return self._call(token.value)
        return Constant(_CONSTANTS[token.source]) if token.source in _CONSTANTS else Name(token.value)

    def _call(self, spelling: str) -> Expression:
        cursor, name = self._cursor, spelling.removeprefix("np.").removeprefix("numpy.")
        if name == "C":
            raise cursor.refusal("C() can only be a whole factor of a formula's right side.")
        if name not in (*functions.FUNCTIONS, "I", "Q"):
            known = list(functions.FUNCTIONS)
            raise cursor.refusal(
                f"there is no function {shown(spelling)}. "
                + _INSTEAD.get(name, f"There are {listed(known)}.{suggestion(name, known)}")
            )
        arguments = [self.expression()]
        while cursor.takes(","):
            arguments.append(self.expression())
        cursor.expect(")")
        wanted = functions.FUNCTIONS[name].arguments if name in functions.FUNCTIONS else 1
        if len(arguments) != wanted:
            raise cursor.refusal(f"{name}() takes {wanted} argument{'s' * (wanted > 1)}, and has {len(arguments)}.")
        if name != "Q":
            return arguments[0] if name == "I" else Call(name, tuple(arguments))
        if not (isinstance(quoted := arguments[0], Constant) and isinstance(quoted.value, str) and quoted.value):
            raise cursor.refusal("Q() takes a name in quotes.")
        return Name(quoted.value)


def parts(expression: Expression) -> Iterator[Expression]:
    """Itself, and then all that is in it, from the left."""
    waiting = [expression]
    while waiting:
        yield (part := waiting.pop())
        waiting += reversed(part.arguments) if isinstance(part, Call) else ()


def names(expression: Expression) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts(expression) if isinstance(part, Name)))


def is_boolean(expression: Expression) -> bool:
    return isinstance(expression, Call) and functions.ALL[expression.function].is_boolean


def rewritten(expression: Expression, change: Callable[[Expression], Expression | None]) -> Expression:
    """From the outside in. Where `change` gives None, the part stays and its own parts are asked about."""
    if (changed := change(expression)) is not None or not isinstance(expression, Call):
        return changed or expression
    return Call(expression.function, tuple(rewritten(argument, change) for argument in expression.arguments))


def with_checked_logic(expression: Expression) -> Expression:
    """On whole numbers, NumPy's & and | work bit by bit. Ours do not, so they take only 0 and 1."""
    if not isinstance(expression, Call):
        return expression
    arguments = tuple(map(with_checked_logic, expression.arguments))
    if expression.function in functions.LOGIC:
        arguments = tuple(each if is_boolean(each) else Call(functions.TRUTH, (each,)) for each in arguments)
    return Call(expression.function, arguments)


def with_names(expression: Expression, meaning: Callable[[str], Expression | None]) -> Expression:
    """Each name gives way to its meaning, if it has one."""
    return rewritten(expression, lambda part: meaning(part.name) if isinstance(part, Name) else None)


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """NaN wherever any step on the way was not finite. The caller silences NumPy's warnings."""
    if not isinstance(expression, Call):
        return values[expression.name] if isinstance(expression, Name) else np.float64(expression.value)
    arguments = [evaluate(argument, values) for argument in expression.arguments]
    result = functions.ALL[expression.function].compute(*arguments)
    for inner, argument in zip(expression.arguments, arguments, strict=True):
        if not isinstance(inner, Name) and not np.isfinite(argument).all():
            result = np.where(np.isfinite(argument), result, np.nan)
    return result


def differentiate(expression: Expression, values: Mapping[str, tuple[Any, Any]]) -> tuple[Any, Any]:
    """The value and the gradient, from those of each name. A constant's gradient is None."""
    if not isinstance(expression, Call):
        return values[expression.name] if isinstance(expression, Name) else (np.float64(expression.value), None)
    function = functions.ALL[expression.function]
    assert function.slopes is not None
    arguments, gradients = zip(*(differentiate(argument, values) for argument in expression.arguments), strict=True)
    chained = [
        slope * gradient
        for slope, gradient in zip(function.slopes(*arguments), gradients, strict=True)
        if gradient is not None
    ]
    return function.compute(*arguments), sum(chained) if chained else None


def value_and_gradient(expression: Expression, names: Sequence[str], point: Any) -> tuple[float, Any]:
    """The point has a value for each name."""
    value, gradient = differentiate(
        expression, dict(zip(names, zip(point, np.eye(len(names)), strict=True), strict=True))
    )
    return float(value), gradient
