"""Wilkinson and Rogers' formulas, as statsmodels reads them.

A *factor* is a column or an expression of columns, and a *term* is a product of factors. The operators work on lists
of terms: `+` joins them, `-` removes, `:` multiplies each by each, and `a * b` is `a + b + a:b`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from halfwidth.models import limits
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Constant, Expression
from halfwidth.models.language.tokens import Cursor, spelled

_MOST_FACTORS_IN_A_TERM = 6
_MOST_WORK = 400_000  # terms that all the operators may make between them
_EXAMPLE = 'A formula looks like "y ~ x + log(z)".'


@dataclass(frozen=True)
class Factor:
    name: str
    expression: Expression = field(compare=False)
    is_wrapped: bool = False  # in C()
    reference: float | str | None = None  # the level that C() names, if any


Term = tuple[Factor, ...]


class Formula(NamedTuple):
    target: Factor | None
    terms: tuple[Term, ...]
    intercept: bool


class _Terms(NamedTuple):
    terms: dict[frozenset[str], Term]  # by their factors' names, in order
    intercept: bool | None = None  # None if they say nothing of it


@lru_cache(64)
def parse(text: str, *, has_target: bool = True, strict: bool = True) -> Formula:
    """Unless it is `strict`, logic takes any number but 0 for true, and `x + (z - 1)` has no intercept."""
    cursor = Cursor(text, "formula")
    parser, target = _Parser(cursor, strict=strict), None
    if not has_target:
        if not cursor.takes("~") or cursor.peek().kind == "end":
            raise cursor.refusal('a mean has no target, so it looks like "~ x + I(x * y)".')
    elif not any(token.source == "~" for token in cursor.tokens):
        raise cursor.refusal(f"it has no ~ between the target and the terms. {_EXAMPLE}")
    elif (target := parser.factor()).is_wrapped or not cursor.takes("~"):
        raise cursor.refusal("the left side must be one column or function. Put arithmetic in I(), as in I(a / b).")
    right = parser.sum()
    cursor.expect_end()
    return Formula(target=target, terms=tuple(right.terms.values()), intercept=right.intercept is not False)


def has_changed(text: str) -> bool:
    """Whether `strict` makes a difference."""

    def meaning(formula: Formula) -> object:
        return formula.intercept, [
            each and each.expression for term in ((formula.target,), *formula.terms) for each in term
        ]

    return meaning(parse(text)) != meaning(parse(text, strict=False))


class _Parser:
    def __init__(self, cursor: Cursor, *, strict: bool) -> None:
        self._cursor, self._work, self._strict = cursor, 0, strict

    def _collected(self, terms: Iterable[Term]) -> dict[frozenset[str], Term]:
        collected: dict[frozenset[str], Term] = {}
        for term in terms:
            collected.setdefault(frozenset([factor.name for factor in term]), term)
            self._work += len(term) ** 2
            if len(collected) > limits.PARAMETERS or self._work > _MOST_WORK:
                raise self._cursor.refusal(f"it has too many terms. A model takes {limits.PARAMETERS} parameters.")
            if len(term) > _MOST_FACTORS_IN_A_TERM:
                raise self._cursor.refusal(f"a term has more than {_MOST_FACTORS_IN_A_TERM} factors.")
        return collected

    def _each_by_each(self, left: _Terms, right: _Terms) -> list[Term]:
        if left.intercept is not None or right.intercept is not None:
            raise self._cursor.refusal("0 and 1 stand for the intercept, and can only be added or taken away.")
        pairs = ((*one, *other) for one in left.terms.values() for other in right.terms.values())
        return list(self._collected(tuple(dict.fromkeys(factors)) for factors in pairs).values())

    def sum(self) -> _Terms:
        cursor, terms, intercept = self._cursor, dict[frozenset[str], Term](), None
        first = cursor.place
        sign: str | None = cursor.takes("+", "-") or "+"
        while sign:
            start, operand = cursor.place, self._product()
            is_a_sum = sum(token.source not in "()" for token in cursor.tokens[start : cursor.place]) > 1
            if (
                self._strict and is_a_sum and start > first and not operand.intercept
            ):  # as in patsy, its - 1 stays inside
                operand = operand._replace(intercept=None)
            if sign == "+":
                terms |= {key: term for key, term in operand.terms.items() if key not in terms}
            else:
                for key in operand.terms:
                    terms.pop(key, None)
            if operand.intercept is not None:
                intercept = operand.intercept == (sign == "+")
            sign = cursor.takes("+", "-")
        return _Terms(self._collected(terms.values()), intercept)

    def _product(self) -> _Terms:
        left = self._interaction()
        while symbol := self._cursor.takes("*", "/"):
            right = self._interaction()
            if symbol == "*":
                more = [*right.terms.values(), *self._each_by_each(left, right)]
            else:  # the right side within each combination of all that is on the left
                whole = tuple(dict.fromkeys(factor for term in left.terms.values() for factor in term))
                more = self._each_by_each(left._replace(terms=self._collected([whole])), right)
            left = _Terms(self._collected([*left.terms.values(), *more]))
        return left

    def _interaction(self) -> _Terms:
        left = self._power()
        while self._cursor.takes(":"):
            left = _Terms(self._collected(self._each_by_each(left, self._power())))
        return left

    def _power(self) -> _Terms:
        cursor = self._cursor
        base = highest = result = self._operand()
        if not cursor.takes("**"):
            return base
        order = cursor.next().source
        if len(base.terms) < 2 or order not in map(str, range(1, _MOST_FACTORS_IN_A_TERM + 1)):
            raise cursor.refusal("write a power as I(x ** 2). Outside I(), (a + b + c) ** 2 means their interactions.")
        for _ in range(int(order) - 1):
            highest = _Terms(self._collected(self._each_by_each(base, highest)))
            result = _Terms(self._collected([*result.terms.values(), *highest.terms.values()]))
        return result

    def _operand(self) -> _Terms:
        cursor = self._cursor
        if cursor.peek().kind == "number":
            if (number := cursor.next().source) not in ("0", "1"):
                raise cursor.refusal("the only numbers among the terms are 0 and 1. Put arithmetic in I().")
            return _Terms({}, intercept=number == "1")
        if not cursor.takes("("):
            return _Terms(self._collected([(self.factor(),)]))
        with cursor.nested():
            inner = self.sum()
        if cursor.sees("<", "<=", ">", ">=", "==", "!=", "%"):
            raise cursor.refusal("put a comparison or arithmetic in I(), as in I(x > 0).")
        cursor.expect(")")
        return inner

    def factor(self) -> Factor:
        cursor, start = self._cursor, self._cursor.place
        if cursor.peek().kind != "name":
            raise cursor.unexpected("a column or a function")
        is_wrapped, reference = cursor.peek().source == "C" and cursor.sees("(", ahead=1), None
        if is_wrapped:
            cursor.place += 2
            expression = expressions.Parser(cursor).expression()
            reference = self._reference() if cursor.takes(",") else None
            cursor.expect(")")
        else:
            expression = expressions.Parser(cursor).value()
        name = spelled(cursor.tokens[start : cursor.place])
        if not expressions.names(expression):
            raise cursor.refusal(f"{name[:60]} has no column in it.")
        expression = expressions.with_checked_logic(expression) if self._strict else expression
        return Factor(name=name, expression=expression, is_wrapped=is_wrapped, reference=reference)

    def _reference(self) -> float | str:
        cursor = self._cursor
        if cursor.next().source == "Treatment" and cursor.takes("("):
            if cursor.peek().source == "reference" and cursor.sees("=", ahead=1):
                cursor.place += 2
            level = expressions.Parser(cursor).value()
            if isinstance(level, Constant) and cursor.takes(")"):
                return level.value
        raise cursor.refusal('C() takes a column, and perhaps its reference level, as in C(arm, Treatment("A")).')
