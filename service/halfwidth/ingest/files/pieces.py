"""A file is read in pieces of bounded size. Whatever its format, a piece can do the same three things."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from halfwidth.ingest import body, limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells import nested, values
from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.formats import arrow, json
from halfwidth.ingest.formats.frames import from_arrow
from halfwidth.ingest.formats.records import as_objects, keys_of
from halfwidth.ingest.formats.text import header
from halfwidth.ingest.formats.text.reader import Reader
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError, listed
from halfwidth.stats.lazy import lazy

PIECE_BYTES = 2**22


class Body(NamedTuple):
    content: bytes
    media_type: str


class Piece(ABC):
    """One of the three is called, once."""

    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def columns(self, places: Sequence[int]) -> list[Any]:
        """As Arrow arrays, for a look at what they hold."""

    @abstractmethod
    def block(self, layout: Layout) -> Block: ...

    @abstractmethod
    def checked_body(self, layout: Layout) -> tuple[Block, Body]:
        """The block, and a request from which the service makes the same one."""


def _as_stream(table: Any) -> Body:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write(table)
    return Body(sink.getvalue().to_pybytes(), body.ARROW)


class TextPiece(Piece):
    def __init__(self, reader: Reader, rows: bytes) -> None:
        self._reader, self._rows = reader, rows

    @property
    def names(self) -> list[str]:
        return self._reader.dialect.names

    def columns(self, places: Sequence[int]) -> list[Any]:
        return self._reader.texts(self._rows, places)

    def block(self, layout: Layout) -> Block:
        return self._reader.parse(self._rows, layout).block

    def checked_body(self, layout: Layout) -> tuple[Block, Body]:
        """As Arrow, so that the service has nothing to judge from one piece alone."""
        block, columns = self._reader.parse(self._rows, layout)
        return block, _as_stream(pa.table(columns))


class ArrowPiece(Piece):
    def __init__(self, batch: Any) -> None:
        self._batch = batch

    @lazy
    def _flat(self) -> Any:
        return nested.flat_table(self._batch)

    @property
    def names(self) -> list[str]:
        return list(self._flat.schema.names)

    def columns(self, places: Sequence[int]) -> list[Any]:
        return [values.readable(self._flat.column(at)) for at in places]

    def block(self, layout: Layout) -> Block:
        return from_arrow(layout, self._batch)

    def checked_body(self, layout: Layout) -> tuple[Block, Body]:
        return self.block(layout), _as_stream(self._batch)


class JsonPiece(Piece):
    def __init__(self, content: bytes, media_type: str) -> None:
        self._body = Body(content, media_type)

    @lazy
    def _table(self) -> dict[str, list[Any]]:
        records = json.records(self._body.content, lines=self._body.media_type == body.NDJSON)
        records = as_objects(records)
        if len(records) == 1:
            columns = nested.flat_record(json.without_row_labels(records[0]))
            if within := [
                name for name, each in columns.items() if isinstance(each, list) and _are_records(each, len(columns))
            ]:
                raise InvalidError(f"This JSON is not a table, but a report with rows in {listed(within)}. {_ROWS}")
            has_labels = all(map(str.isdecimal, records[0])) or len(columns) > limits.COLUMNS
            if has_labels and not any(isinstance(each, list) for each in columns.values()):
                raise InvalidError(f"This JSON is not a table: it has row labels where the names should be. {_ROWS}")
            if columns and all(isinstance(column, list) for column in columns.values()):
                if len(set(map(len, columns.values()))) > 1:
                    raise InvalidError(f"This JSON is not a table: its lists are not columns of one length. {_ROWS}")
                return columns
        rows = list(map(nested.flat_record, records))
        # Keys that differ only in case or spaces are one column, unless the first row has both.
        first = {key: key for row in rows[:1] for key in row}
        spellings = {fold(key): key for key in reversed(keys_of(rows))}
        homes = {key: first.get(key) or spellings[fold(key)] for key in keys_of(rows)}
        rows = [{homes[key]: value for key, value in row.items()} for row in rows]
        return {name: [row.get(name) for row in rows] for name in dict.fromkeys(homes.values())}

    @property
    def names(self) -> list[str]:
        return list(self._table)

    def columns(self, places: Sequence[int]) -> list[Any]:
        table = list(self._table.values())
        return [_as_array(table[at]) for at in places]

    def block(self, layout: Layout) -> Block:
        return body.from_body(layout, *self._body)

    def checked_body(self, layout: Layout) -> tuple[Block, Body]:
        return self.block(layout), self._body


_ROWS = "Save it with one object for each row, or with one list for each column."


def of_body(
    data: bytes, content_type: str, wanted: Sequence[str], names: Sequence[str] | None, most_bytes: int
) -> list[Piece]:
    data, media = body.decoded(data, content_type)
    if media == body.ARROW:
        return list(map(ArrowPiece, arrow.tables(data, 1, most_bytes)))
    if media != body.CSV or not data.strip():
        return [JsonPiece(data, media)] if data.strip() else []
    reader = Reader(header.find(data, wanted, names), data)
    return [TextPiece(reader, reader.rows(data[reader.dialect.start :], is_last=True))]


def _are_records(values: list[Any], columns: int) -> bool:
    """One may be a part of a row that has other columns."""
    return len(values) > (columns > 1) and all(isinstance(value, dict) for value in values)


def _as_array(column: list[Any]) -> Any:
    if any(isinstance(value, list) for value in column):
        with contextlib.suppress(pa.ArrowException, OverflowError, UnicodeError):
            return pa.array(column)
        return pa.nulls(len(column), pa.list_(pa.null()))
    return pa.array([None if value is None else str(value).encode(errors="replace") for value in column], pa.string())
