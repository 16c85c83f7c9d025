"""Looks through data before it is fitted: for its columns, their levels and their decimal marks."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from halfwidth.infer.guesses import Sample
from halfwidth.ingest.cells import levels
from halfwidth.ingest.cells.names import Header
from halfwidth.ingest.cells.numbers import Mark, Notation, Numerals
from halfwidth.ingest.files.pieces import Piece
from halfwidth.models import limits
from halfwidth.models.encoding.columns import Column
from halfwidth.models.errors import shown

SAMPLE_ROWS = 1000
_REMEMBERED_LABELS = 10_000
# Row labels, and a Stan sampler's own diagnostics.
_NEVER_A_FEATURE = re.compile(r"|Unnamed: \d+|__index_level_\d+__|(?!lp__)\w+__")


def _named(piece: Piece, names: Sequence[str] | None) -> dict[str, Any]:
    """The piece's columns, under the names that were asked for. By default, all that could be features."""
    if names is None:
        places = {
            name.strip(): at for at, name in enumerate(piece.names) if not _NEVER_A_FEATURE.fullmatch(name.strip())
        }
    else:
        header = Header(piece.names, [Column(name) for name in names])
        places = {name: found[0] for name in names if (found := header.candidates(name))}
    return dict(zip(places, piece.columns(list(places.values())), strict=True))


def samples(pieces: Iterable[Piece], names: Sequence[str] | None = None) -> dict[str, Sample]:
    """Of the same first rows, however the file is cut. A column that was asked for is read on until it has values."""
    parts, rows = defaultdict[str, list[Any]](list), 0
    for piece in pieces:
        columns = _named(piece, names)
        count = max(map(len, columns.values()), default=0)
        for name, column in columns.items():
            if names is not None and (had := sum(map(len, parts[name]))) < SAMPLE_ROWS:
                parts[name].append(_present(column)[: SAMPLE_ROWS - had])
            elif names is None:  # JSON's rows may lack a key
                lacking = rows - sum(map(len, parts[name]))
                parts[name] += [pa.nulls(lacking, column.type), column[: SAMPLE_ROWS - rows]]
        rows += count
        if rows >= SAMPLE_ROWS and all(sum(map(len, parts[name])) >= SAMPLE_ROWS for name in names or ()):
            break
    rows = min(rows, SAMPLE_ROWS) if names is None else 0
    return {name: Sample(name, _joined(arrays, rows)) for name, arrays in parts.items() if arrays}


def _present(column: Any) -> Any:
    return column.filter(pc.not_equal(column, "")) if pa.types.is_string(column.type) else column.drop_null()


def _joined(arrays: list[Any], rows: int) -> Any:
    """Of the type that the column first had, and filled up to so many rows."""
    kind = next((array.type for array in arrays if array.null_count < len(array)), arrays[-1].type)
    chunks = [chunk for array in arrays if array.type == kind for chunk in getattr(array, "chunks", [array])]
    return pa.chunked_array([*chunks, pa.nulls(max(rows - sum(map(len, chunks)), 0), kind)], kind)


def count_values(pieces: Iterable[Piece], names: Sequence[str]) -> dict[str, Counter[Any]]:
    """It stops counting a column once that has far too many for levels."""
    counts = {name: Counter[Any]() for name in names}
    for piece in pieces if names else ():
        watched = [name for name in names if len(counts[name]) <= 4 * limits.LEVELS]
        for name, column in _named(piece, watched).items():
            if not (pa.types.is_nested(column.type) or pa.types.is_null(column.type)):
                tally = pc.value_counts(column)
                counts[name].update(
                    dict(zip(*(tally.field(key).to_pylist() for key in ("values", "counts")), strict=True))
                )
    return counts


def first_with_repeats(pieces: Iterable[Piece], names: Sequence[str]) -> str | None:
    """The first column found to have a value twice. Only its first values are looked for again, however far on."""
    seen = {name: pa.array([], pa.string()) for name in names}
    for piece in pieces if names else ():
        for name, column in _named(piece, names).items():
            if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
                continue
            labels = _present(column.cast(pa.string()))
            is_seen_again = pc.any(pc.is_in(labels, seen[name])).as_py()
            if is_seen_again or len(distinct := pc.unique(labels)) < len(labels):
                return name
            seen[name] = pa.concat_arrays([seen[name], distinct[: _REMEMBERED_LABELS - len(seen[name])]])
    return None


def levels_of(counts: Counter[Any], most: int | None = None) -> list[Any]:
    """Spellings that differ only in case or spaces are one level, under the commonest. Sorted, as statsmodels sorts."""
    spellings: dict[str, str] = {}
    for value, _ in counts.most_common():
        if levels.is_an_answer(value) or not levels.is_missing(value):
            spellings.setdefault(*levels.word(value))
    spellings = dict(list(spellings.items())[:most])
    # A number stays text where two would otherwise be one, as the versions 3.1 and 3.10 would.
    values = [levels.loose(spelling) for spelling in spellings.values()]
    are_distinct = len(set(values)) == len(values)
    found = [
        (int(value) if value.is_integer() else value) if are_distinct and isinstance(value, float) else spelling
        for value, spelling in zip(values, spellings.values(), strict=True)
    ]
    return sorted(found, key=lambda level: (isinstance(level, str), level))


def taken_for_missing(name: str, counts: Counter[Any], *, are_labels: bool = False) -> list[str]:
    """Among levels, a word such as NA may well be one. `none` is a level, but no label."""
    return [
        f"{count:,} rows have {shown(value)} in the column {shown(name)}, and were skipped as missing. If it is a "
        "level, declare it in --spec."
        for value, count in counts.items()
        if isinstance(value, str)
        and value.strip()
        and value != "nan"
        and levels.is_missing(value)
        and (are_labels or not levels.is_an_answer(value))
    ]


def decimal_marks(pieces: Iterable[Piece], names: Sequence[str]) -> dict[str, Mark]:
    """Of the columns that show theirs anywhere in the file."""
    marks: dict[str, Mark] = {}
    for piece in pieces:
        for name, column in _named(piece, names).items():
            if pa.types.is_string(column.type) and (mark := Numerals(column, Notation()).mark):
                # Where a column has both, the point wins, as it does within one request. The others are then refused.
                marks[name] = "." if "." in (mark, marks.get(name)) else mark
    return marks
