"""CSV. A clean file is parsed straight to floats; any other is read as text and then interpreted."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from halfwidth.ingest import limits
from halfwidth.ingest.block import Layout, from_columns
from halfwidth.ingest.cells.names import Header
from halfwidth.ingest.formats.dialect import Dialect, sniff
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError, shown
from halfwidth.stats.kernels.compile import Bytes, kernel

# Quoted fields are matched only to be passed over. "#N/A" and "#12" begin rows, not comments.
_NOT_A_ROW = re.compile(rb'("[^"]*")|^(?:#+(?: [^\n]*)?|[,; \t]+)\r?$', re.MULTILINE)
_TOTAL = re.compile(rb'(\n"?(?:grand )?(?:totals?|sum|summe|gesamt)"?[,;\t])[^\n]*\s*\Z', re.IGNORECASE)
_NEWLINE, _HASH, _COMMA, _SEMICOLON, _SPACE, _TAB = b"\n#,; \t"


@kernel
def _has_odd_start(data: Bytes) -> bool:
    """Whether some line after the first starts with one of `#,; ` or a tab."""
    found = False
    for at in range(len(data) - 1):
        byte = data[at + 1]
        is_odd = (byte == _HASH) | (byte == _COMMA) | (byte == _SEMICOLON) | (byte == _SPACE) | (byte == _TAB)
        found |= (data[at] == _NEWLINE) & is_odd
    return found


def from_csv(layout: Layout, data: bytes) -> Block:
    if not data[:1000].strip() and len(data) <= 1000:
        return layout.empty()
    dialect = sniff(data, [column.name for column in layout.columns if not column.optional])
    body = data[dialect.start :]
    if len(body) // len(dialect.names) * layout.width > limits.CELLS:  # a field takes a byte at least
        limits.check_cells(body.count(b"\n") or body.count(b"\r"), layout.width)
    return from_rows(layout, dialect, body)


def from_rows(layout: Layout, dialect: Dialect, body: bytes) -> Block:
    """Read whole lines from after the header."""
    header = Header(dialect.names, layout.columns)
    places = [header.locate(column) for column in layout.columns]
    located = [(column, at) for column, found in zip(layout.columns, places, strict=True) for at in found]
    text = [at for column, at in located if column.levels or column.is_label]
    numeric = [at for found in places for at in found if at not in text]
    starts_with_levels = any(column.levels and at == 0 for column, at in located)
    if not starts_with_levels and (total := _TOTAL.search(body[-2000:])) and body.count(total[1]) == 1:
        raise InvalidError(f"The last row, {shown(total[0].decode(errors='replace').strip())}, is a total. Remove it.")
    notation = layout.notation
    notation.semicolons = dialect.delimiter == ";"
    table = None
    if not notation.semicolons and "," not in (notation.stated, notation.seen):
        table = read(dialect, body, text, numeric, layout.first_row)
    if table is None:
        table = read(dialect, body, text + numeric, [], layout.first_row)
    return from_columns(layout, [[table.column(str(at)) for at in found] for found in places], table.num_rows)


def read(dialect: Dialect, body: bytes, text: Sequence[int], numeric: Sequence[int], first_row: int = 1) -> Any:
    """The fields at these positions, named by position. None if a `numeric` one is not plainly a number."""
    if _has_odd_start(np.frombuffer(body, np.uint8)) or body[:1] in b"#,; \t":
        body = _NOT_A_ROW.sub(rb"\1", body)
    if body.endswith(b"\x1a"):  # DOS's end of file
        body = body[:-1]
    quoted = b'"' in body
    if quoted and body.count(b'"') % 2:
        _check_quotes(body, dialect.delimiter, first_row)
    ragged: list[Any] = []

    def judge(row: Any) -> str:
        if row.text.startswith("#") and not row.text.upper().startswith("#N"):
            return "skip"
        ragged.append(row)
        return "error"

    types = {str(at): pa.string() for at in text} | {str(at): pa.float64() for at in numeric}
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(body or b"\n"),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(len(dialect.names)))), use_threads=False, block_size=2**21
            ),
            arrow_csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=quoted, invalid_row_handler=judge),
            arrow_csv.ConvertOptions(column_types=types, include_columns=list(types) or ["0"], null_values=["", "NA"]),
        )
    except pa.ArrowInvalid as error:
        if ragged:
            row = ragged[0]
            raise InvalidError(
                f"Row {row.number + first_row - 1}, {shown(row.text)}, has {row.actual_columns} fields, but the header "
                f"has {row.expected_columns}. Give every row all fields, and quote any that holds the delimiter."
            ) from None
        if numeric:
            return None
        raise InvalidError(f"The CSV does not parse: {shown(str(error))}.") from None


def _check_quotes(body: bytes, delimiter: str, first_row: int) -> None:
    """Arrow would take all that follows an unclosed quote for one field, and lose those rows silently."""
    row = first_row
    try:
        for _ in csv.reader(io.StringIO(body.decode(errors="replace"), newline=""), delimiter=delimiter, strict=True):
            row += 1
    except csv.Error:
        raise InvalidError(f'Row {row} has a quote that is not closed. Write a quote inside a field as "".') from None
