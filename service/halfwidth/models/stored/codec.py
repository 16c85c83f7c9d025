"""A stream as named little-endian arrays and two JSON records. Never pickle.

Shapes and types are not stored. They follow from the spec, and every field is checked against them. A cell's fields
begin with `cell`, and `@` and its part's number for each partition. One that follows a change begins with `recent`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
import orjson
from pydantic import BaseModel, Field, RootModel

from halfwidth.models import limits
from halfwidth.models.build import as_stored, build
from halfwidth.models.cells.cell import Cell
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cells.partitions import SinceChange
from halfwidth.models.cells.tally import Tally
from halfwidth.models.encoding.columns import Word
from halfwidth.models.encoding.labels import Encoder, Labels
from halfwidth.models.errors import listed, shown
from halfwidth.models.results.history import Trace
from halfwidth.models.rules.stopping import Stop, Watch
from halfwidth.models.spec.fields import Count, Name, Strict, validate
from halfwidth.models.spec.rule import Rule
from halfwidth.models.stored import migrations
from halfwidth.models.stored.form import LABELS, PROGRESS, FormatError, Stored
from halfwidth.models.stored.names import flatten, unflatten
from halfwidth.models.stream import Stream
from halfwidth.stats.arrays import Floats
from halfwidth_client.results import Parameter

_HISTORY, _TALLY, _CELL, _RECENT = "history", "tally", "cell", "recent"
_OF_A_CELL = re.compile(rf"({_CELL}|{_RECENT})(@(0|[1-9][0-9]{{0,15}}))*")
_NUMBER_BYTES = 8
_Record = TypeVar("_Record", bound=BaseModel)


class _Stop(Strict):
    at: Count
    reason: str = Field(max_length=20)
    best: Name | None = None
    parameters: list[Parameter]
    rows: Count | None = None
    since: Count | None = None
    bases: list[tuple[Name, float]] = Field(default_factory=list)


class _Progress(Strict):
    folded: Count
    failure: Annotated[str, Field(max_length=1000)] | None
    rule: Rule | None
    due: int = Field(ge=0, le=limits.NEVER)
    stop: _Stop | None
    unit: tuple[Count, float] | None = None
    eliminated: list[Name] = Field(default_factory=list, max_length=limits.SEGMENTS)
    changes: Count = 0
    change: tuple[Count, Count] | None = None  # the row count at which it was seen, and that after any burn-in
    burnt: list[Count] = Field(max_length=limits.CHAINS)
    booleans: list[Name] = Field(default_factory=list, max_length=limits.WIDE_FEATURES)
    declared: dict[str, Any] | None = None
    warnings: list[Annotated[str, Field(max_length=1000)]] = Field(
        default_factory=list, max_length=limits.WIDE_FEATURES
    )


class _Learnt(Strict):
    words: list[tuple[str, Name]] = Field(max_length=limits.SEGMENTS)
    has_other: bool


def to_bytes(leaf: Any) -> bytes:
    array = np.asarray(leaf)
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _records(stream: Stream) -> dict[str, Any]:
    """The cells, their tally and the history, by the first word of their fields' names."""
    both = {_CELL: stream.cells.by_key, _RECENT: stream.cells.recent.by_key if stream.cells.recent else {}}
    cells = {"@".join([word, *map(str, key)]): cell for word, by_key in both.items() for key, cell in by_key.items()}
    return cells | {_HISTORY: stream.history, _TALLY: stream.cells.tally}


def counts(stream: Stream) -> Iterator[tuple[str, Any]]:
    """The fields of whole numbers. Each is a count, a place or a code."""
    for prefix, record in _records(stream).items():
        yield from (pair for pair in flatten(record or (), prefix).items() if np.asarray(pair[1]).dtype.kind == "i")


def _name(encoder: Encoder) -> str:
    return f"{encoder.column.domain if encoder.column.is_spelled else 'level'}:{encoder.column.name}"


class Change(NamedTuple):
    new: bytes | None  # None for a field that is gone
    old: bytes = b""  # of an array that was there before


def encode(stream: Stream, stored: Stream | None = None) -> dict[str, Change]:
    """The fields that may differ from those of `stored`. Waiting rows are kept apart."""
    fields: dict[str, Change] = {}
    records, before = _records(stream), _records(stored) if stored else {}
    for prefix in (prefix for prefix in records | before if records.get(prefix) is not before.get(prefix)):
        new, old = (flatten(each.get(prefix) or (), prefix) for each in (records, before))
        fields |= dict.fromkeys(old.keys() - new.keys(), Change(None))
        for name in (name for name, leaf in new.items() if leaf is not old.get(name)):
            fields[name] = Change(to_bytes(new[name]), to_bytes(old[name]) if name in old else b"")
    if stored is None or stream.labels is not stored.labels:
        learnt = {
            _name(e): {"words": list(map(tuple, e.words)), "has_other": e.has_other} for e in stream.labels.encoders
        }
        fields[LABELS] = Change(orjson.dumps(learnt))
    watch, change = stream.watch, stream.cells.change
    progress = orjson.dumps(
        {
            "folded": stream.folded,
            "failure": stream.failure,
            "rule": watch.rule and watch.rule.to_dict(),
            "due": watch.due,
            "unit": watch.unit,
            "eliminated": watch.eliminated,
            "changes": watch.changes,
            "change": change and (watch.changed_at, change.first_row),
            "burnt": stream.burnt_by_chain,
            "booleans": sorted(stream.parameters.booleans),
            "stop": watch.stop,
            "declared": stream.declared,
            "warnings": stream.warnings,
        }
    )
    return fields | {PROGRESS: Change(progress)}


def _grows(template: Any) -> bool:
    """An array that starts empty may have any length."""
    return np.ndim(template) > 0 and len(template) == 0


def _from_bytes(name: str, data: bytes, template: Any) -> Any:
    like, grows = np.asarray(template), _grows(template)
    line = _NUMBER_BYTES * int(np.prod(like.shape[1:]))
    if (len(data) % line if grows else len(data) != like.nbytes) or len(data) > limits.STATE_BYTES:
        raise FormatError(f"The array {shown(name)} has {len(data)} bytes, which does not fit its shape {like.shape}.")
    array = np.frombuffer(data, like.dtype.newbyteorder("<")).astype(like.dtype)
    if not np.isfinite(array).all():
        raise FormatError(f"The array {shown(name)} holds a number that is not finite.")
    if like.ndim == 0:
        return array.item()
    return array.reshape(len(data) // line, *like.shape[1:]) if grows else array.reshape(like.shape)


def rows_from_bytes(estimator: Estimator[Any], data: bytes) -> tuple[Floats, ...]:
    width = estimator.row_width
    if len(data) % (_NUMBER_BYTES * width):
        raise FormatError(f"The waiting rows have {len(data)} bytes, which is not whole rows of {width} numbers.")
    return (np.frombuffer(data, "<f8").astype(np.float64).reshape(-1, width),) if data else ()


def _read(fields: Mapping[str, bytes | None], known: Mapping[str, Any], templates: dict[str, Any]) -> dict[str, Any]:
    """One record's own leaves."""
    leaves = {
        name: known[name] if (data := fields.get(name)) is None else _from_bytes(name, data, like)
        for name, like in templates.items()
    }
    growing = [name for name, like in templates.items() if _grows(like)]
    if len({len(leaves[name]) for name in growing}) > 1:
        raise FormatError(f"The arrays {listed(growing)} must have one length.")
    return leaves


def _json(kind: type[_Record], fields: Mapping[str, bytes | None], name: str) -> _Record:
    try:
        return validate(kind, orjson.loads(fields.get(name) or b""))
    except ValueError as error:
        raise FormatError(f"The state's {name} record is damaged. {error}") from None


def _labels(none: Labels, fields: Mapping[str, bytes | None]) -> Labels:
    learnt, encoders = dict(_json(RootModel[dict[str, _Learnt]], fields, LABELS).root), []
    for encoder in none.encoders:
        words, has_other = dict(learnt.pop(_name(encoder), _Learnt(words=[], has_other=False))).values()
        encoders.append(replace(encoder, words=tuple(map(Word._make, words)), has_other=has_other))
    if learnt or not all(len({word.key for word in e.words}) == len(e.words) <= e.other - e.first for e in encoders):
        raise FormatError("The state's chains, segments or learnt levels do not agree with its spec.")
    return Labels(tuple(encoders))


def decode(stored: Stored, estimator: Estimator[Any] | None = None) -> Stream:
    """From any released format. An `estimator` saves building one, if it is of this spec."""
    if estimator is None or estimator.spec.to_dict() != stored.spec:
        estimator = build(stored.spec if stored.format == migrations.FORMAT else as_stored(stored.spec))
    stored = migrations.upgrade(stored)
    return updated(Stream.begin(estimator), stored.fields, stored.pending, is_whole=True)


def _template(estimator: Estimator[Any], prefix: str) -> Any:
    if prefix == _HISTORY:
        return Trace.empty(estimator)
    return Tally.none(estimator) if prefix == _TALLY and estimator.roles.cells_wait else ()


def _holding(cells: Cells, records: Mapping[str, Any], word: str) -> Cells:
    parts = ((prefix.split("@"), cell) for prefix, cell in records.items())
    by_key = {tuple(map(int, numbers)): cell for (first, *numbers), cell in parts if first == word}
    if {len(key) for key in by_key} != {len(cells.partitions)}:
        raise FormatError("The state does not fit its spec: it has the wrong cells.")
    return cells.holding(by_key)


def updated(base: Stream, fields: Mapping[str, bytes | None], pending: bytes, *, is_whole: bool = False) -> Stream:
    """With the fields that `encode` found changed. Unless they are all of them, the other cells stay as they are."""
    estimator, records, changes = base.estimator, {} if is_whole else _records(base), defaultdict[str, list[str]](list)
    for name in fields.keys() - {PROGRESS, LABELS}:
        changes[name.partition(".")[0]].append(name)
    empty = cache(lambda word: base.cells.new_cell() if word == _CELL else Cell.empty(estimator))
    for prefix, names in changes.items():
        template = empty(match[1]) if (match := _OF_A_CELL.fullmatch(prefix)) else _template(estimator, prefix)
        known = flatten(records.pop(prefix, None) or (), prefix)
        if not (present := {name for name in (*known, *names) if fields.get(name, b"") is not None}):
            continue
        if odd := sorted(present ^ flatten(template, prefix).keys()):
            raise FormatError(f"The state does not fit its spec: it lacks, or should not have, {listed(odd)}.")
        records[prefix] = unflatten(template, prefix, partial(_read, fields, known))
    history, tally = records.pop(_HISTORY, None), records.pop(_TALLY, None) or _template(estimator, _TALLY) or None
    if history is None:
        raise FormatError("The state does not fit its spec: it lacks its history.")
    progress, rows = _json(_Progress, fields, PROGRESS), rows_from_bytes(estimator, pending)
    change = progress.change and SinceChange(progress.changes - 1, progress.change[1])
    cells = _holding(replace(base.cells, tally=tally).following(change), records, _CELL)
    cells = replace(cells, recent=cells.recent and _holding(cells.recent, records, _RECENT))
    if not change and any(prefix.startswith(_RECENT) for prefix in records):
        raise FormatError("The state has cells for the rows since a change, but no change.")
    labels = _labels(base.labels, fields) if is_whole or LABELS in fields else base.labels
    n = progress.folded + sum(map(len, rows))
    return Stream(
        parameters=replace(base.parameters, labels=labels, booleans=frozenset(progress.booleans), awaits_rows=not n),
        cells=cells,
        watch=Watch(
            rule=progress.rule,
            due=progress.due,
            stop=Stop(**dict(progress.stop)) if progress.stop else None,
            unit=progress.unit,
            eliminated=tuple(progress.eliminated),
            changes=progress.changes,
            changed_at=progress.change and progress.change[0],
        ),
        history=history,
        failure=progress.failure,
        folded=progress.folded,
        pending=rows,
        n=n,
        declared=progress.declared,
        warnings=tuple(progress.warnings),
        burnt_by_chain=tuple(progress.burnt),
    )
