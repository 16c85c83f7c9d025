"""Everything that an expression can compute."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Edge(NamedTuple):
    """A value of one argument at which a function has a pole, a kink or the end of its domain."""

    argument: int
    value: float


class Function(NamedTuple):
    compute: Callable[..., Any]
    arguments: int = 1
    slopes: Callable[..., tuple[Any, ...]] | None = None  # by each argument. Without them, it is for formulas only
    edges: tuple[Edge, ...] = ()
    is_boolean: bool = False


def _boolean(test: Callable[..., Any], arguments: int = 2) -> Function:
    return Function(lambda *values: 1.0 * test(*values), arguments, is_boolean=True)


def _logarithm(compute: Callable[..., Any], base: float) -> Function:
    return Function(compute, slopes=lambda x: (1 / (x * np.log(base)),), edges=_AT_ZERO)


_AT_ZERO = (Edge(argument=0, value=0.0),)
NEGATIVE, TRUTH = "unary -", "0 or 1"
LOGIC = ("&", "|", "~")
OPERATORS = {
    "+": Function(np.add, 2, lambda x, y: (1.0, 1.0)),
    "-": Function(np.subtract, 2, lambda x, y: (1.0, -1.0)),
    "*": Function(np.multiply, 2, lambda x, y: (y, x)),
    "/": Function(np.divide, 2, lambda x, y: (1 / y, -x / y / y), edges=(Edge(argument=1, value=0.0),)),
    "**": Function(np.power, 2, lambda x, y: (y * x ** (y - 1), x**y * np.log(x)), edges=_AT_ZERO),
    "//": Function(np.floor_divide, 2),
    "%": Function(np.mod, 2),
    NEGATIVE: Function(np.negative, slopes=lambda x: (-1.0,)),
    "<": _boolean(np.less),
    "<=": _boolean(np.less_equal),
    ">": _boolean(np.greater),
    ">=": _boolean(np.greater_equal),
    "==": _boolean(np.equal),
    "!=": _boolean(np.not_equal),
    "&": _boolean(np.logical_and),
    "|": _boolean(np.logical_or),
    "~": _boolean(np.logical_not, 1),
    TRUTH: Function(lambda x: np.where((x == 0) | (x == 1), x, np.nan), is_boolean=True),
}
FUNCTIONS = {
    "log": _logarithm(np.log, np.e),
    "log2": _logarithm(np.log2, 2),
    "log10": _logarithm(np.log10, 10),
    "log1p": Function(np.log1p, slopes=lambda x: (1 / (1 + x),), edges=(Edge(argument=0, value=-1.0),)),
    "exp": Function(np.exp, slopes=lambda x: (np.exp(x),)),
    "expm1": Function(np.expm1, slopes=lambda x: (np.exp(x),)),
    "expit": Function(special.expit, slopes=lambda x: (special.expit(x) * special.expit(-x),)),
    "logit": Function(special.logit, slopes=lambda x: (1 / (x * (1 - x)),), edges=(*_AT_ZERO, Edge(0, 1.0))),
    "sqrt": Function(np.sqrt, slopes=lambda x: (0.5 / np.sqrt(x),), edges=_AT_ZERO),
    "abs": Function(np.abs, slopes=lambda x: (np.sign(x),), edges=_AT_ZERO),
    "power": OPERATORS["**"],
    "square": Function(np.square, slopes=lambda x: (2 * x,)),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "floor": Function(np.floor),
    "minimum": Function(np.minimum, 2),
    "maximum": Function(np.maximum, 2),
}
ALL = OPERATORS | FUNCTIONS
