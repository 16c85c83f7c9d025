"""A text table's rows become columns. Clean ones are parsed straight to floats, and any others as text first."""

import csv
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from halfwidth import turns
from halfwidth.ingest import block, limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.names import Header, fold
from halfwidth.ingest.cells.numbers import is_number
from halfwidth.ingest.formats.text import header
from halfwidth.ingest.formats.text.dialect import Dialect
from halfwidth.ingest.formats.text.sieve import Sieve
from halfwidth.ingest.formats.text.totals import Totals
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError, shown

_DIVERGENT = "divergent__"


def from_text(layout: Layout, data: bytes) -> Block:
    if not data[:1000].strip() and len(data) <= 1000:
        return layout.empty()
    reader = Reader(header.find(data, layout.wanted, layout.given_names), data)
    body = turns.copied(memoryview(data)[reader.dialect.start :])
    if len(body) // len(reader.dialect.names) * layout.width > limits.CELLS:  # a field takes a byte at least
        limits.check_cells(body.count(b"\n") or body.count(b"\r"), layout.width)
    found = reader.parse(reader.rows(body, is_last=True), layout).block
    reader.finish()
    return found._replace(notes=tuple(reader.notes()))


class Parsed(NamedTuple):
    block: Block
    columns: dict[str, Any]  # those that the model reads, with their numbers as numbers


class Reader:
    """Of one table, in as many runs of whole lines as it comes. Each run's `rows` are then read once."""

    def __init__(self, dialect: Dialect, head: bytes) -> None:
        self.dialect, self.sieve = dialect, Sieve(dialect, head[: dialect.start])
        self._totals, self._levels = Totals(self.sieve.delimiter), set[str]()
        self._count = self._divergent = 0

    def rows(self, run: bytes, *, is_last: bool) -> bytes:
        self._totals.see_text(rows := self.sieve.rows(run, self._count + 1, is_last=is_last))
        return rows

    def finish(self) -> None:
        self._totals.check(self._count, self._levels)

    def notes(self) -> list[str]:
        divergent = f"{self._divergent:,} of the {self._count:,} transitions were divergent"
        warning = f"{divergent}. The sampler may then have missed part of the posterior, which no interval allows for."
        return self.sieve.notes() + (
            [warning if self._divergent else f"{divergent}."] if _DIVERGENT in self.dialect.names else []
        )

    def texts(self, rows: bytes, places: Sequence[int]) -> list[Any]:
        table = self._read(rows, places, [])
        self._count += table.num_rows
        return [table.column(str(at)) for at in places]

    def parse(self, rows: bytes, layout: Layout) -> Parsed:
        names, notation = self.dialect.names, layout.notation
        found = Header(names, layout.columns)
        places = [found.locate(column) for column in layout.columns]
        is_text = [bool(column.levels) or column.is_label for column in layout.columns]
        text = [at for some, wanted in zip(places, is_text, strict=True) if wanted for at in some]
        text += [names.index(_DIVERGENT)] if _DIVERGENT in names else []
        numeric = [at for some in places for at in some if at not in text]
        notation.semicolons = self.dialect.delimiter == ";"
        table = self._read(rows, text, numeric) if notation.may_be_plain else None
        if table is None:
            table = self._read(rows, text + numeric, [])
        raw = block.unchecked(layout, [[table.column(str(at)) for at in some] for some in places], table.num_rows)

        self._count += table.num_rows
        self._levels = {fold(str(level)) for column in layout.columns for level in column.levels[: column.declared]}
        self._totals.see_numbers(
            raw.rows,
            [not each for each, column in zip(is_text, layout.columns, strict=True) for _ in range(column.width)],
        )
        if _DIVERGENT in names:
            self._divergent += sum(
                value.strip() in ("1", "1.0") for value in table.column(str(names.index(_DIVERGENT))).to_pylist()
            )
        firsts = np.cumsum([0, *(column.width for column in layout.columns)])
        columns = {
            names[at]: table.column(str(at)) if at in text else raw.rows[:, first + k]
            for some, first in zip(places, firsts, strict=False)
            for k, at in enumerate(some)
        }
        for column, some in zip(layout.columns, places, strict=True):
            if column.name in raw.booleans and some[0] not in text:  # as numbers, they would not say that they are
                columns[names[some[0]]] = _as_booleans(columns[names[some[0]]])
        return Parsed(block=block.checked(layout, raw), columns=columns)

    def _read(self, rows: bytes, text: Sequence[int], numeric: Sequence[int], block_size: int = 2**21) -> Any:
        """The fields at these places, named by place. None if a `numeric` one is not plainly a number."""
        types = {str(at): pa.string() for at in text} | {str(at): pa.float64() for at in numeric} or {"0": pa.string()}
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(rows or b"\n"),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(len(self.dialect.names)))),
                    use_threads=False,
                    block_size=block_size,
                ),
                arrow_csv.ParseOptions(delimiter=self.sieve.delimiter, newlines_in_values=b'"' in rows),
                arrow_csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=["", "NA"]),
            )
        except pa.ArrowInvalid as error:
            if "straddl" in str(error) and block_size <= len(rows):  # a row is longer than a block
                return self._read(rows, text, numeric, len(rows) + 1)
            if numeric:
                return None
            raise self._uneven_row(rows) or InvalidError(f"The table does not parse: {shown(str(error))}.") from None

    def _uneven_row(self, rows: bytes) -> InvalidError | None:
        width, lines = len(self.dialect.names), io.StringIO(rows.decode(errors="replace"), newline="")
        try:
            parsed = enumerate(filter(None, csv.reader(lines, delimiter=self.sieve.delimiter)), self._count + 1)
            row, fields = next((row, fields) for row, fields in parsed if len(fields) != width)
        except (csv.Error, StopIteration):
            return None
        line = shown((" " if self.sieve.delimiter == "\t" else self.sieve.delimiter).join(fields))
        uneven = f"Row {row}, {line}, has {len(fields)} fields, but the header has {width}."
        if self.dialect.share_of_width < 0.5 or (0 in self.dialect.numeric and not is_number(fields[0])):
            return InvalidError(
                f"{uneven} So this is not one plain table. If it is a log or a report, copy the table out of it, with "
                "its header and without the text around it."
            )
        return InvalidError(
            f"{uneven} Give every row all fields, and quote any that holds the delimiter. Is the file cut short?"
        )


def _as_booleans(numbers: Any) -> Any:
    """If they can all be."""
    is_missing = np.isnan(numbers)
    return pa.array(numbers == 1, mask=is_missing) if (is_missing | (numbers == 0) | (numbers == 1)).all() else numbers
