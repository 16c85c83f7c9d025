"""From the columns that a row has to those that a model stores. Without a formula or an exposure they are the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.encoding.columns import Column, Word
from halfwidth.models.errors import shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.language.functions import TRUTH
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.lazy import lazy

_ONLY_TRUTH = ". The logical &, | and ~ take only 0 and 1. For the last bit of i, write i % 2"


class DomainError(Exception):
    """A row for which a term has no usable value. The caller knows the row's number."""

    def __init__(self, row: int, term: str, why: str) -> None:
        self.row, self.term, self.why = row, term, why


class Step(NamedTuple):
    column: Column
    expression: Expression | None = None  # None if the column is read as it is


@dataclass(frozen=True)
class Intake:
    inputs: tuple[Column, ...]
    steps: tuple[Step, ...]
    products: tuple[tuple[str, list[int]], ...] = ()  # each interaction's name, and the stored numbers in it

    @classmethod
    def of(cls, columns: Sequence[Column]) -> "Intake":
        return cls(inputs=tuple(columns), steps=tuple(map(Step, columns)))

    def __add__(self, other: "Intake") -> "Intake":
        known = set(self.inputs)
        inputs = (*self.inputs, *(column for column in other.inputs if not (column.is_feature and column in known)))
        return Intake(inputs=inputs, steps=self.steps + other.steps, products=self.products)

    @lazy
    def columns(self) -> tuple[Column, ...]:
        return tuple(step.column for step in self.steps)

    @lazy
    def is_plain(self) -> bool:
        return not self.products and not any(step.expression for step in self.steps)

    @lazy
    def comparisons(self) -> frozenset[str]:
        return frozenset(column.name for column, made in self.steps if made and expressions.is_boolean(made))

    def stored(self, rows: Floats, words: Mapping[str, Sequence[Word]]) -> Floats:
        """`words` has the levels that these rows have brought for each column that learns them."""
        given = dict(zip(self.inputs, rows.T, strict=True))
        scope, stored = _Scope(given, words), np.empty((len(rows), len(self.steps)), order="F")
        with np.errstate(all="ignore"):
            for at, (column, expression) in enumerate(self.steps):
                if expression is None:
                    stored[:, at] = given[column]
                    continue
                stored[:, at] = expressions.evaluate(expressions.rewritten(expression, scope.with_codes), scope)
                inputs = {name: scope.shown(name) for name in expressions.names(expression)}
                has_logic = any(getattr(part, "function", "") == TRUTH for part in expressions.parts(expression))
                _require_usable(stored[:, at], column.name, inputs, _ONLY_TRUTH * has_logic)
            for term, places in self.products:
                _require_usable(np.abs(stored[:, places]).clip(1).prod(axis=1), term, {})
        return stored


class _Scope(dict[str, Floats]):
    """Each input's numbers by its name."""

    def __init__(self, given: Mapping[Column, Floats], words: Mapping[str, Sequence[Word]]) -> None:
        self._columns, self._words = {column.name: column for column in reversed(list(given))}, words
        self._given = given

    def __missing__(self, name: str) -> Floats:
        column = self._columns[name]
        values = self._given[column]
        return np.array(column.levels, float)[values.astype(np.int64)] if column.levels else values

    def _is_level(self, column: Column, text: str) -> Mask:
        """For each of the column's codes. A learnt level may be written in any case."""
        learnt = [word.spelling.casefold() == text.casefold() for word in self._words.get(column.name, ())]
        return np.array([str(level) == text for level in column.levels[: column.declared]] + learnt, dtype=bool)

    def with_codes(self, part: Expression) -> Expression | None:
        """A comparison with a level becomes the name of its result."""
        match part:
            case Call("==" | "!=" as test, (Name(name), Constant(str(text))) | (Constant(str(text)), Name(name))):
                column, key = self._columns[name], repr(part)
                is_level = self._is_level(column, text)
                self[key] = 1.0 * (is_level[self._given[column].astype(np.int64)] == (test == "=="))
                return Name(key)
        return None

    def shown(self, name: str) -> Any:
        column = self._columns[name]
        return None if column.levels else self._given[column]


def _require_usable(values: Floats, term: str, inputs: Mapping[str, Any], hint: str = "") -> None:
    if (is_usable := np.abs(values) <= limits.MAGNITUDE).all():
        return
    row = int(is_usable.argmin())
    where = " and ".join(f"{shown(name)} is {column[row]:g}" for name, column in inputs.items() if column is not None)
    why = f"is larger than {limits.MAGNITUDE:g}" if np.isfinite(values[row]) else "has no finite value"
    raise DomainError(row, term, (f"{why} where {where}" if where else why) + hint)
