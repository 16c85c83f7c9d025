"""A model's parameters as its users know them: those whose levels have appeared, and then the derived ones."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.columns import STAND_IN
from halfwidth.models.encoding.labels import Labels
from halfwidth.models.errors import InvalidError, listed, shown, suggestion
from halfwidth.models.language import expressions, functions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.stats.lazy import lazy


def _fits(name: str, form: tuple[str, ...]) -> bool:
    first, *middle, last = form
    rest = name[len(first) : len(name) - len(last)]
    for text in middle:
        rest = rest[1:].partition(text)[2]
    return bool(rest) and name.startswith(first) and name.endswith(last)


def _loose(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold())


@dataclass(frozen=True)
class Parameters:
    estimator: Estimator[Any]
    labels: Labels
    derived: dict[str, Expression]  # each in terms of the estimator's own parameters
    booleans: frozenset[str] = frozenset()  # the features that have come as true and false
    awaits_rows: bool = False  # which may yet bring other names

    @classmethod
    def of(cls, estimator: Estimator[Any], *, awaits_rows: bool = True) -> "Parameters":
        most_segments = estimator.most_segments if estimator.roles.by else 0
        parameters = cls(
            estimator, Labels.none(estimator.columns, estimator.most_chains, most_segments), {}, awaits_rows=awaits_rows
        )
        for name, text in (estimator.spec.derived or {}).items():
            parameters = parameters.defining(name, text)
        return parameters

    def defining(self, name: str, text: str) -> "Parameters":
        if replace(self, awaits_rows=False).has(name):
            raise InvalidError(f"derived: the model already has a parameter {shown(name)}. Use another name.")
        return replace(self, derived=self.derived | {name: self.parse(text, f"derived {shown(name)}")})

    @lazy
    def places(self) -> dict[str, int]:
        """Of the estimator's own parameters, among all that it has room for."""
        spelled = (
            (self._spelled(name) if self.labels.levels else name, at) for at, name in enumerate(self.estimator.names)
        )
        return {name: at for name, at in spelled if name is not None}

    @lazy
    def _loose_places(self) -> dict[str, int]:
        return {_loose(name): at for name, at in self.places.items()} if self.labels.levels else {}

    def place(self, name: str) -> int | None:
        """Which spelling names a learnt level is chance, so a name that was given beforehand may have another."""
        return self.places.get(name, self._loose_places.get(_loose(name)) if self._loose_places else None)

    @property
    def references(self) -> dict[str, str]:
        """Of the columns whose levels are learnt: the level that the others are compared with."""
        found = {}
        for name, encoder in self.labels.levels.items():
            if (code := self.estimator.references.get(name)) is not None:
                found[name] = str(encoder.column.levels[code]) if code < encoder.first else encoder.spelling(code)
        return {name: level for name, level in found.items() if level is not None}

    def reference_in(self, name: str) -> str | None:
        """The level that a name has, if that has become its column's reference, and so will never have a parameter."""
        references = (
            (each.column.levels[0] if each.first else each.spelling(0)) for each in self.labels.levels.values()
        )
        found = (str(level) for level in references if level is not None and _loose(f"[T.{level}]") in _loose(name))
        return next(found, None) if self.place(name) is None else None

    @lazy
    def names(self) -> list[str]:
        return [*self.places, *self.derived]

    @lazy
    def slots(self) -> dict[str, int]:
        """The column of each name that the history follows."""
        return self.places | {name: slot for slot, name in enumerate(self.derived, len(self.estimator.names))}

    def _spelled(self, name: str) -> str | None:
        found = [self.labels.levels[column].spelling(int(code)) for code, column in STAND_IN.findall(name)]
        return None if None in found else STAND_IN.sub(lambda _: str(found.pop(0)), name)

    @lazy
    def _forms(self) -> set[tuple[str, ...]]:
        """The text around the levels, of each name that has some still to be learnt."""
        return {tuple(STAND_IN.split(name)[::3]) for name in self.estimator.names if STAND_IN.search(name)}

    def has(self, name: str) -> bool:
        """Now, or perhaps once more levels have appeared."""
        if name in self.places or name in self.derived or any(_fits(name, form) for form in self._forms):
            return True
        return self.awaits_rows and self.estimator.may_come_to_have(name)

    def checked(self, names: Sequence[str] | None, what: str = "") -> list[str]:
        """All of them for None."""
        for name in names or ():
            if not self.has(name):
                raise InvalidError(
                    f"{what}There is no parameter {shown(name)}. The model has {listed(self.examples)}."
                    + suggestion(name, self.examples)
                )
        return list(dict.fromkeys(names)) if names else self.names

    @property
    def examples(self) -> list[str]:
        return self.names

    def chosen(self, names: Sequence[str] | None, segments: Sequence[Any] | None, what: str = "") -> list[str]:
        """Those among the names that are of these segments."""
        if segments is not None:
            raise InvalidError('This model has no segments. Create it with a `by` field, such as "by": "scenario".')
        return self.checked(names, what)

    def parsed(self, text: str, what: str) -> Expression:
        return Name(text) if text in self.places else expressions.parse(text, what)  # such as log(x)

    def parse(self, text: str, what: str) -> Expression:
        expression = self.parsed(text, what)
        if not expressions.names(expression):
            raise InvalidError(f"{what}: it has no parameter in it.")
        self.checked(expressions.names(expression), f"{what}: ")
        for part in expressions.parts(expression):
            if isinstance(part, Constant) and isinstance(part.value, str):
                raise InvalidError(f"{what}: {shown(part.value)} is text. A parameter's name goes in backticks.")
            if isinstance(part, Call) and functions.ALL[part.function].slopes is None:
                raise InvalidError(f"{what}: {shown(part.function)} is only for formulas. It gives no interval here.")
        return self.expanded(expression, what)

    def expanded(self, expression: Expression, what: str) -> Expression:
        """With each derived parameter written out."""
        return self.written_out(expression, self.derived, what)

    @staticmethod
    def written_out(expression: Expression, meanings: Mapping[str, Expression], what: str) -> Expression:
        whole = expressions.with_names(expression, meanings.get)
        if sum(1 for _ in expressions.parts(whole)) > expressions.MOST_PARTS:
            raise InvalidError(f"{what}: it is too long, once the derived parameters in it are written out.")
        return whole
