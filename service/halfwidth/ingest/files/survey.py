"""A first look through a file: what its columns are called, which are categorical, and with what levels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from halfwidth.ingest import body
from halfwidth.ingest.cells import levels
from halfwidth.ingest.cells.names import Header, fold
from halfwidth.ingest.cells.numbers import FALSE, TRUE
from halfwidth.ingest.files.pieces import Piece
from halfwidth.ingest.formats import csv, json
from halfwidth.ingest.formats.dialect import sniff
from halfwidth.ingest.formats.records import keys_of
from halfwidth.models import limits
from halfwidth.models.columns import Column
from halfwidth.models.errors import InvalidError, shown

# Row labels, and a Stan sampler's own diagnostics.
_NOT_A_FEATURE = re.compile(r"|Unnamed: \d+|__index_level_\d+__|(?!lp__)\w+__")
_DIGITS = re.compile(r"-?\d[\d.,]*")
_NUMERAL = re.compile(r"[-+\u2212]?(inf(inity)?|[\d.,'\u2019\s]*\d[\d.,]*(e[-+]?\d+)?)", re.IGNORECASE)


def _open(piece: Piece, wanted: Sequence[str]) -> tuple[list[str], Callable[[list[int]], list[Counter[Any]]]]:
    """A piece's names, and a way to count the values under some of them."""
    if piece.media_type == body.CSV:
        dialect = sniff(piece.content, wanted)
        rows = piece.content[dialect.start :]
        return dialect.names, lambda places: list(map(_tally, csv.read(dialect, rows, places, []).columns))
    if piece.media_type == body.ARROW:
        table = pa.ipc.open_stream(piece.content).read_all()
        return table.schema.names, lambda places: [_tally(table.column(at)) for at in places]
    records = [
        row for row in json.records(piece.content, lines=piece.media_type == body.NDJSON) if isinstance(row, dict)
    ]
    keys = keys_of(records)
    return keys, lambda places: [
        Counter(value for row in records if not isinstance(value := row.get(keys[at]), list | dict)) for at in places
    ]


def _tally(values: Any) -> Counter[Any]:
    if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
        return Counter()
    counts = pc.value_counts(values)
    return Counter(dict(zip(counts.field("values").to_pylist(), counts.field("counts").to_pylist(), strict=True)))


def _one_spelling(names: list[str], piece: Piece) -> list[str]:
    """Keys that differ only in case or spaces are one column, unless the first row has both."""
    first = next(iter(json.records(piece.content, lines=piece.media_type == body.NDJSON)), None)
    kept = [key.strip() for key in first] if isinstance(first, dict) else []
    taken = set(map(fold, kept))
    return kept + list({fold(name): name for name in names if fold(name) not in taken}.values())


def feature_names(piece: Piece, target: str | None) -> list[str]:
    """Every column but the target."""
    names = [name.strip() for name in _open(piece, [target] if target else [])[0]]
    if piece.media_type in (body.JSON, body.NDJSON):
        names = _one_spelling(names, piece)
    if names and all(_NUMERAL.fullmatch(name) for name in names) and any(not name.isdecimal() for name in names):
        raise InvalidError("The file has no header: its first line is numbers. Add a line that names the columns.")
    return [name for name in names if not _NOT_A_FEATURE.fullmatch(name) and (not target or fold(name) != fold(target))]


def distinct_values(piece: Piece, name: str, target: str | None) -> list[Any]:
    """Those of one column that are not missing."""
    names, count = _open(piece, [target] if target else [])
    tallies = count([at for at, found in enumerate(names) if found.strip() == name])
    return [value for tally in tallies for value in tally if not levels.is_missing(value)]


def is_from_cmdstan(piece: Piece) -> bool:
    return piece.media_type == body.CSV and "lp__" in sniff(piece.content, []).names


def _is_text(counts: Counter[Any]) -> bool:
    """A few bad cells among numbers are errors to report, and do not make a column categorical."""
    words = {
        value: count
        for value, count in counts.items()
        if isinstance(value, str) and not _NUMERAL.fullmatch(value.strip())
    }
    if all(word.strip().lower() in TRUE + FALSE for word in words):
        return False
    if (
        len(words) > 20
        and len({_DIGITS.sub("0", word) for word in words}) == 1
        and any(" " in w or "." in w or "%" in w for w in words)
    ):
        return False  # numbers with a unit, such as "12 km" or "$3.50"
    return 2 * sum(words.values()) > counts.total()


def find_levels(pieces: Iterable[Piece], features: Sequence[str], forced: Sequence[str]) -> list[Any]:
    """The features as a spec lists them. It reads on only while some column is categorical or still empty."""
    watched: dict[str, Counter[Any]] = {name: Counter() for name in features}
    columns = [Column(name) for name in features]
    for piece in pieces:
        names, count = _open(piece, features)
        header = Header(names, columns)
        places = {at: name for name in watched for at in header.candidates(name)}
        for name, counts in zip(places.values(), count(list(places)) if places else (), strict=True):
            known = bool(watched[name])
            watched[name].update({value: n for value, n in counts.items() if not levels.is_missing(value)})
            if name not in forced and not known and watched[name] and not _is_text(watched[name]):
                watched[name] = Counter({None: 1})
        watched = {name: counts for name, counts in watched.items() if None not in counts}
        for name, counts in watched.items():
            if len(counts) > 4 * limits.LEVELS:
                raise _too_many(name)
        if not watched:
            break
    return [{"name": name, "levels": _levels(name, watched[name])} if watched.get(name) else name for name in features]


def _too_many(name: str) -> InvalidError:
    return InvalidError(f"The column {shown(name)} has more than {limits.LEVELS} levels. Leave it out with --features.")


def _levels(name: str, counts: Counter[Any]) -> list[Any]:
    """Spellings that differ only in case or spaces are one level, under the commonest. Sorted, as statsmodels sorts."""
    spellings: dict[object, Any] = {}
    for value, _ in counts.most_common():
        key = levels.loose(value)
        number = int(key) if isinstance(key, float) and key.is_integer() else key
        spellings.setdefault(
            key, number if isinstance(key, float) else unicodedata.normalize("NFC", str(value).strip())
        )
    if len(spellings) > limits.LEVELS:
        raise _too_many(name)
    if len(spellings) == 1:
        raise InvalidError(
            f"The column {shown(name)} is always {shown(*spellings.values())}. Leave it out with --features."
        )
    return sorted(spellings.values(), key=lambda level: (isinstance(level, str), level))
