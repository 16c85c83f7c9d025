"""Filling in a spec's features, and their levels, from the user's files."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Protocol

from halfwidth.infer import survey
from halfwidth.infer.guesses import Sample, is_named_as_an_id, measurements
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.files.pieces import Piece
from halfwidth.models import limits
from halfwidth.models.build import build, takes_features
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.errors import InvalidError, shown
from halfwidth.models.language import expressions, formulas
from halfwidth.models.language.expressions import Name
from halfwidth_client import like


class Source(Protocol):
    def pieces(self, label: str, wanted: Sequence[str], *, others: bool = False) -> Iterator[Piece]:
        """From the start. With `others`, they have all columns, and not only the wanted ones."""


def complete(
    spec: dict[str, Any], sources: Sequence[Source], categorical: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    """The spec with its features and their levels filled in, and notes on what was guessed."""
    if not takes_features(spec["kind"]):
        return spec, []
    finder = _Finder(spec, sources, list(categorical))
    return spec | {"features": finder.features()}, finder.notes


def repeated_id(estimator: Estimator[Any], source: Source) -> str | None:
    """A column of ids that repeat, which the model does not read."""
    read = Layout.of(estimator).wanted
    names = [name for piece in islice(source.pieces("Looking", read, others=True), 1) for name in piece.names]
    ids = [name.strip() for name in names if is_named_as_an_id(name) and fold(name) not in map(fold, read)]
    return survey.first_with_repeats(source.pieces("Looking", [*read, *ids]), ids)


def undeclared_units(estimator: Estimator[Any], source: Source, notes: Sequence[str]) -> list[str]:
    """A note on such a column, unless an earlier one has the same advice."""
    if any("--cluster" in note for note in notes) or (name := repeated_id(estimator, source)) is None:
        return []
    return [
        f"The column {shown(name)} has ids that repeat. Rows that share one are seldom independent, and the intervals "
        f"may then be too narrow: use --cluster {shown(name)}."
    ]


class _Finder:
    def __init__(self, spec: dict[str, Any], sources: Sequence[Source], categorical: list[str]) -> None:
        self._spec, self._sources, self._forced, self.notes = spec, sources, categorical, list[str]()
        self._target = [spec["target"]] if isinstance(spec.get("target"), str) else []
        self._is_guessing = spec.get("features") is None and "formula" not in spec

    def _pieces(self, label: str, names: Sequence[str], *, others: bool = False) -> Iterator[Piece]:
        wanted = [*names, *self._target]
        return (piece for source in self._sources for piece in source.pieces(label, wanted, others=others))

    def features(self) -> list[Any]:
        spec, given = self._spec, self._spec.get("features") or []
        if self._is_guessing:
            samples = self._guessed()
            return self._with_levels(list(samples), samples)
        if isinstance(spec.get("formula"), str):
            given = self._in_formula([feature for feature in given if isinstance(feature, dict)])
        else:  # a bad spec is refused before a long read. Some of its fields cannot be checked without the levels
            build({key: value for key, value in spec.items() if key not in ("stop", "start", "derived")})
        plain = [feature for feature in given if isinstance(feature, str)]
        found = self._with_levels(given, survey.samples(self._pieces("Looking", plain), plain) if plain else {})
        return [feature for feature in found if isinstance(feature, dict)] if "formula" in spec else found

    def _in_formula(self, declared: list[dict[str, Any]]) -> list[Any]:
        factors = [factor for term in formulas.parse(self._spec["formula"]).terms for factor in term]
        used = dict.fromkeys(name for factor in factors for name in expressions.names(factor.expression))
        plain = [name for name in used if name not in [feature.get("name") for feature in declared]]
        self._forced += [
            factor.expression.name
            for factor in factors
            if factor.is_wrapped and isinstance(factor.expression, Name) and factor.expression.name in plain
        ]
        return [*declared, *plain]

    def _guessed(self) -> dict[str, Sample]:
        """Every column but the target, the labels, and those that are no measurement."""
        if next(self._sources[0].pieces("Looking", []), None) is None:
            raise InvalidError("The file is empty.")
        found = survey.samples(self._sources[0].pieces("Looking", self._target, others=True))
        names = [name for name in found if fold(name) not in map(fold, self._target) and name not in self._forced]
        usable, self.notes, reasons = measurements({name: found[name] for name in names}, self._spec, "--{} {!r}")
        for name, why in reasons.items():
            self._leave_out(name, why)
        kept = {*usable, *self._forced}
        return {name: sample for name, sample in found.items() if name in kept}

    def _leave_out(self, name: str, why: str) -> None:
        self.notes.append(f"The column {shown(name)} {why}, so it was left out. Choose the columns with --features.")

    def _with_levels(self, features: Sequence[Any], samples: dict[str, Sample]) -> list[Any]:
        if strays := [name for name in self._forced if name not in features]:
            raise InvalidError(f"--categorical names {shown(strays[0])}, which is not one of the features.")
        for name, sample in samples.items():
            if name not in self._forced and (unit := sample.unit()):
                raise InvalidError(
                    f"Column {shown(name)}: {shown(sample.values[0])} is not a number, since it has the unit "
                    f"{shown(unit)}. Remove the unit, or name the column in --categorical if these are levels."
                )
        categorical = [name for name, sample in samples.items() if name in self._forced or sample.is_text]
        counts = survey.count_values(self._pieces("Finding levels", categorical), categorical)
        found = [
            self._declared(each, counts[each]) if isinstance(each, str) and each in counts else each
            for each in features
        ]
        if self._is_guessing and not (self._target or any(found)):
            raise InvalidError(" ".join(["No column holds measurements, so this may not be a table.", *self.notes]))
        vectors = {
            name: sample.elements for name, sample in samples.items() if sample.elements and "formula" not in self._spec
        }
        return [
            new for each in found if each for new in (vectors.get(each, [each]) if isinstance(each, str) else [each])
        ]

    def _declared(self, name: str, counts: Any) -> dict[str, Any] | None:
        levels = survey.levels_of(counts)
        if not 2 <= len(levels) <= limits.LEVELS:
            too_few = f"is always {shown(levels[0])}" if levels else "is empty"
            why = f"has more than {limits.LEVELS} levels" if len(levels) > 1 else too_few
            if self._is_guessing and name not in self._forced:
                self._leave_out(name, why)
                return None
            raise InvalidError(f"The column {shown(name)} {why}. Leave it out with --features.")
        self.notes += survey.taken_for_missing(name, counts)
        return {"name": name, "levels": levels if self._spec["kind"] == "mean" else like.reference_first(levels)}
