"""Columns of values become a block: every value checked, and incomplete rows skipped and counted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from halfwidth.ingest.cells import labels, nested, times, values
from halfwidth.ingest.cells.matrix import side_by_side
from halfwidth.ingest.cells.names import Header
from halfwidth.ingest.cells.numbers import BadValueError, Notation
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.columns import Block, Column, Word
from halfwidth.models.encoding.intake import DomainError, Intake
from halfwidth.models.errors import InvalidError, shown
from halfwidth.models.limits import FREQUENCY, MAGNITUDE
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Vector, kernel
from halfwidth.stats.lazy import lazy

_DEFAULTS = {"exposure": 1.0, "offset": 0.0}
_DECLARE_LEVELS = (
    ' If the column is categorical, create the model with {"name": ..., "levels": [...]} for this feature, or with '
    '{"name": ..., "max_levels": 50} to have its levels learnt.'
)


@dataclass
class Layout:
    """What to read of each row."""

    columns: Sequence[Column]
    skip_missing: bool = True
    notation: Notation = field(default_factory=Notation)
    first_row: int = 1  # the number by which errors call the first row
    labels: Mapping[str, object] = field(default_factory=dict)  # the `chain` and `segment` of rows that have none
    intake: Intake | None = None  # if the model stores other columns than it reads
    has_order: bool = True  # that a plain array could follow
    notes_booleans: bool = False  # a mean bounds a share with no event, if it knows that it is one
    given_names: Sequence[str] | None = None  # of a text table that has no header

    @classmethod
    def of(cls, estimator: Estimator[Any], notation: Notation | None = None, **labels: object) -> "Layout":
        columns, has_order = estimator.intake.inputs, not getattr(estimator.spec, "formula", None)
        if labels := {what: _checked(columns, what, label) for what, label in labels.items() if label is not None}:
            columns = tuple(replace(c, optional=True) if c.domain in labels else c for c in columns)
        skip_missing = estimator.spec.missing == "skip"
        intake = None if estimator.intake.is_plain else estimator.intake
        return cls(
            columns,
            skip_missing,
            notation or Notation(),
            labels=labels,
            intake=intake,
            has_order=has_order,
            notes_booleans=estimator.has_sd,
        )

    @classmethod
    def to_predict(cls, estimator: Estimator[Any]) -> "Layout":
        """As in statsmodels, the exposure is 1 and the offset 0 unless they are given."""
        intake, has_order = estimator.predictor().factors, cls.of(estimator).has_order
        intake += Intake.of([column for column in estimator.roles.columns if column.domain == "segment"])
        columns = [replace(column, optional=column.domain in _DEFAULTS) for column in intake.inputs]
        return cls(columns, skip_missing=False, intake=None if intake.is_plain else intake, has_order=has_order)

    @property
    def wanted(self) -> list[str]:
        return [column.name for column in self.columns if not column.optional]

    @lazy
    def objects(self) -> set[str]:
        return nested.holders(self.columns, ".")

    @lazy
    def lists(self) -> set[str]:
        return nested.holders(self.columns, "[")

    @property
    def stored_columns(self) -> Sequence[Column]:
        return self.intake.columns if self.intake else self.columns

    @lazy
    def width(self) -> int:
        return sum([column.width for column in self.columns])

    def empty(self) -> Block:
        return Block.complete(np.zeros((0, len(self.intake.columns) if self.intake else self.width)))

    def refusal(self, column: Column, error: BadValueError) -> InvalidError:
        where = f"Row {error.row + self.first_row}, column {shown(column.name)}"
        hint = _DECLARE_LEVELS if column.is_feature and error.is_a_word else ""
        return InvalidError(f"{where}: {shown(error.value)} {error.why}.{hint}")


def _checked(columns: Sequence[Column], what: str, label: object) -> object:
    if not any(column.domain == what for column in columns):
        name, example = ("chain", "run") if what == "chain" else ("by", "scenario")
        raise InvalidError(
            f"The rows were labelled as {what} {shown(label)}, but this model has no {what}s. Create it with a "
            f'`{name}` field, such as "{name}": "{example}".'
        )
    try:
        if not labels.spellings([label], labels.codes([label])):
            raise BadValueError(0, label, "stands for a missing value. Use a label such as 3")
    except BadValueError as error:
        raise InvalidError(f"{what}: {shown(error.value)} {error.why}.") from None
    return label


def _label_codes(given: Sequence[Any], default: object, count: int, spelled: dict[float, str]) -> Floats:
    """Each row's code. The labels of those codes are added to `spelled`."""
    codes = labels.codes(given[0]) if given else np.full(count, np.nan)
    spelled |= labels.spellings(given[0], codes) if given else {}
    if default is None:
        return codes
    spelled |= labels.spellings([default], code := labels.codes([default]))
    return np.where(np.isnan(codes), code, codes)


def from_table(layout: Layout, names: Sequence[str], get: Callable[[int], Any], count: int) -> Block:
    """`get(j)` gives the `count` values under `names[j]`."""
    header = Header(names, layout.columns)
    return from_columns(layout, [[get(at) for at in header.locate(column)] for column in layout.columns], count)


def from_columns(layout: Layout, sources: Sequence[Sequence[Any]], count: int) -> Block:
    """Each of the model's columns has one source, one for each element, or none if it is optional."""
    return checked(layout, unchecked(layout, sources, count))


def unchecked(layout: Layout, sources: Sequence[Sequence[Any]], count: int) -> Block:
    """Every row, with its values as numbers, and NaN for a missing one."""
    if count == 0:
        return Block.complete(np.zeros((0, layout.width)))
    parts: list[tuple[Column, Any]] = []
    spelled: dict[float, str] = {}
    words: dict[str, list[Word]] = {}
    finished: list[Any] = []
    try:
        for column, given in zip(layout.columns, sources, strict=True):
            if column.is_spelled:
                parts.append((column, _label_codes(given, layout.labels.get(column.domain), count, spelled)))
            elif column.domain == "unit":
                parts += [(column, labels.codes(source)) for source in given]
            elif column.domain == "time":
                parts.append((column, times.seconds(given[0], layout.notation.of(column.name))))
            elif not given:
                parts += [(column, np.full(count, _DEFAULTS.get(column.domain, np.nan)))] * column.width
            elif column.length and len(given) == 1:
                parts += [(column, part) for part in values.vectors(given[0], column.length, layout.notation).T]
            elif column.levels:
                codes, brought = values.codes(given[0], column)
                parts.append((column, codes))
                words |= {column.name: brought} if brought else {}
            else:
                parts += [(column, values.numbers(source, layout.notation.of(column.name))) for source in given]
        for column, part in parts:  # noqa: B007 - `column` names the failure below
            finished.append(values.finish(part))
    except BadValueError as error:
        raise layout.refusal(column, error) from None
    block = Block(rows=side_by_side(finished, count), skipped=0, missing={}, labels=spelled, words=words)
    return with_booleans(layout, block, sources)


def with_booleans(layout: Layout, block: Block, sources: Sequence[Sequence[Any]]) -> Block:
    """A column's first value tells."""
    if not layout.notes_booleans:
        return block
    (places,) = ((block.rows[0] == 0) | (block.rows[0] == 1) | np.isnan(block.rows[0])).nonzero()
    found = (layout.columns[at] for at in places.tolist() if sources[at] and values.begins_as_boolean(sources[at][0]))
    return block._replace(booleans=frozenset(c.name for c in found if c.is_feature)) if len(places) else block


@kernel
def _all_within(values: Vector, bound: float) -> bool:
    """NaN is not."""
    within = True
    for at in range(len(values)):
        within &= abs(values[at]) <= bound
    return within


def checked(layout: Layout, block: Block) -> Block:
    """Takes over the block's rows, and may change them."""
    if not len(rows := block.rows):
        return layout.empty()
    clean = _all_within(rows.ravel(order="K"), MAGNITUDE)
    holes, at = {}, 0
    for column in layout.columns:
        try:
            if not clean and (lacking := _screen(layout, column, rows[:, at : at + column.width])) is not None:
                holes[column.name] = lacking
            if not (column.is_unbounded or column.is_label):
                _check_domain(column, rows[:, at])
        except BadValueError as error:
            raise layout.refusal(column, error) from None
        at += column.width
    kept = None
    if holes:
        (kept,) = np.nonzero(~np.logical_or.reduce(list(holes.values())))
        missing = {name: int(mask.sum()) for name, mask in holes.items()}
        block = block._replace(rows=rows[kept], skipped=len(rows) - len(kept), missing=missing)
    return _computed(layout, layout.intake, block, kept) if layout.intake else block


def _computed(layout: Layout, intake: Intake, block: Block, kept: Ints | None) -> Block:
    """`kept` has each row's place among all, if some were skipped."""
    try:
        rows = intake.stored(block.rows, block.words)
        for at, (column, expression) in enumerate(intake.steps):
            try:
                if expression and not column.is_unbounded:
                    _check_domain(column, rows[:, at])
            except BadValueError as error:
                raise DomainError(error.row, column.name, f"is {error.value}, which {error.why}") from None
    except DomainError as error:
        row = layout.first_row + (error.row if kept is None else kept[error.row])
        raise InvalidError(f"Row {row}: the term {shown(error.term)} {error.why}.") from None
    return block._replace(
        rows=rows, booleans=block.booleans | intake.comparisons if layout.notes_booleans else block.booleans
    )


def _screen(layout: Layout, column: Column, part: Floats) -> Any:
    """Refuse what is too large, and say which rows lack the column."""
    if (large := np.abs(part) > MAGNITUDE).any():
        row, element = np.argwhere(large)[0]
        value = float(part[row, element])
        why = f"is too large; the limit is {MAGNITUDE:g}. Rescale the column"
        why = "is not a finite number. Send a finite one" if np.isinf(value) else why
        raise BadValueError(int(row), value, why + ", or send null to skip the row")
    lacking = np.isnan(part).any(axis=1)
    if (column.optional and column.domain not in _DEFAULTS) or not lacking.any():
        return None
    if not layout.skip_missing:
        raise BadValueError(
            int(lacking.argmax()),
            None,
            "is a missing value, which is refused here. Fill it in or drop the row",
        )
    return lacking


def _check_domain(column: Column, target: Floats) -> None:
    if len(target) == 1 and target[0] == 1.0:
        return
    if column.domain == "exposure":
        wrong, why = target <= 0, "is not above 0, as an exposure must be. Send null to skip a row that had none"
    elif column.domain == "count":
        wrong, why = target < 0, "is negative, but a Poisson target is a count. Send 0 or more"
    elif column.domain == "frequency":
        wrong = (target < 0) | (target % 1 > 0) | (target > FREQUENCY)
        why = f"is not a whole number from 0 to {FREQUENCY:.0e}, as a frequency is. Use `weight` for others"
    elif column.domain == "weight":
        wrong, why = target < 0, "is negative, but a weight is 0 or more"
    elif column.domain == "share" and not ((target == -1).any() and np.isin(target[~np.isnan(target)], (-1, 1)).all()):
        wrong, why = (target < 0) | (target > 1), "is not a binary outcome or a share. Send 0 to 1"
    else:
        copy = np.array(target)  # which lies together, and is read faster
        wrong, why = (copy != 0) & (copy != 1), "is not a binary outcome. Send 0/1, -1/+1 or true/false"
        if wrong.any():
            wrong &= ~np.isnan(target)
            # -1 is the other outcome, unless 0 already is.
            if not (target == 0).any():
                wrong &= target != -1
                target[target == -1] = 0.0
    if wrong.any():
        value = float(target[wrong.argmax()])
        raise BadValueError(int(wrong.argmax()), int(value) if value.is_integer() else value, why)
