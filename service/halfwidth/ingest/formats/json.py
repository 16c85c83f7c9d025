"""JSON and NDJSON."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from halfwidth.ingest import limits
from halfwidth.models.errors import InvalidError, TooLargeError
from halfwidth.stats.kernels.compile import Bytes, kernel

_COMMENTS = re.compile(rb"(?:\s*#[^\n]*\n)++")
_SLICE_BYTES, _BETWEEN_LINES, _BETWEEN_OBJECTS = 2**22, re.compile(rb"(\n)"), re.compile(rb"\}\s*(,)\s*\{")
# Setting bit 32 turns [ \ ] into { | }, which are neighbours.
_QUOTE, _COMMA, _BACKSLASH, _OPEN, _CLOSE = b'",\\{}'
_WITHIN_LIMITS, _TOO_DEEP, _TOO_MANY_CONTAINERS, _TOO_MANY_VALUES = range(4)


@kernel
def _measure(data: Bytes, most_depth: int, most_containers: int, most_values: int) -> int:
    """Which limit the text passes first."""
    depth = containers = 0
    values: Any = 0
    quoted = escaped = False
    for low in range(0, len(data), 64):
        part = data[low : low + 64]
        quotes = commas = special = np.uint8(0)
        for at in range(len(part)):
            quotes = np.uint8(quotes + (part[at] == _QUOTE))
            commas = np.uint8(commas + (part[at] == _COMMA))
            special = np.uint8(special | (np.uint8((part[at] | 32) - _OPEN) <= 2))
        values += commas  # with those in strings, which only errs on the safe side
        if values >= most_values:
            return _TOO_MANY_VALUES
        if not (special or escaped):  # no bracket or backslash, so only the quotes' parity matters
            quoted ^= quotes % 2 == 1
            continue
        for byte in part:
            if escaped:
                escaped = False
            elif byte == _QUOTE:
                quoted = not quoted
            elif quoted:
                escaped = byte == _BACKSLASH
            elif byte | 32 == _OPEN:
                depth, containers = depth + 1, containers + 1
                if depth > most_depth:
                    return _TOO_DEEP
            elif byte | 32 == _CLOSE:
                depth = max(depth - 1, 0)
        if containers > most_containers:
            return _TOO_MANY_CONTAINERS
    return _WITHIN_LIMITS


def check_size(data: bytes) -> None:
    passed = _measure(np.frombuffer(data, np.uint8), limits.JSON_DEPTH, limits.JSON_CONTAINERS, limits.JSON_VALUES)
    if passed == _TOO_DEEP:
        raise InvalidError(f"The JSON is nested more than {limits.JSON_DEPTH} deep. Send flat rows.")
    if passed != _WITHIN_LIMITS:
        containers, values = f"{limits.JSON_CONTAINERS:,} objects and arrays", f"{limits.JSON_VALUES:,} values"
        what = containers if passed == _TOO_MANY_CONTAINERS else values
        raise TooLargeError(f"The JSON has more than {what}. Send the rows in several requests, or as Arrow or CSV.")


def slices(data: bytes, *, lines: bool) -> Iterator[bytes]:
    """A decoder holds every thread up. An array's slices are arrays, and parse only if they were cut between rows."""
    low, (between, begin, end) = 0, (_BETWEEN_LINES, b"", b"") if lines else (_BETWEEN_OBJECTS, b"[", b"]")
    while cut := between.search(data, low + _SLICE_BYTES, low + 2 * _SLICE_BYTES):
        yield begin * bool(low) + data[low : cut.start(1)] + end
        low = cut.end(1)
    yield begin + data[low:] if low else data


def _loads(data: bytes, first_line: int = 1) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    try:  # Python's own writer spells NaN and Infinity, and its reader is the one that takes them
        return json.loads(data.decode())
    except json.JSONDecodeError as error:
        where = f"line {error.lineno + first_line - 1}, column {error.colno}"
        raise InvalidError(f"The JSON does not parse at {where}: {error.msg}.") from None
    except (ValueError, RecursionError):
        raise InvalidError("The JSON has a number too long, or a nesting too deep, to read.") from None


def document(data: bytes) -> Any:
    """One strict JSON value, such as a spec."""
    check_size(data)
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        raise InvalidError(
            f"The JSON does not parse at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None


def _lines(data: bytes, first_line: int) -> list[Any]:
    if data.count(b"\n") + data.count(b"\r") > 2 * limits.JSON_CONTAINERS:
        raise TooLargeError(f"The body has more than {limits.JSON_CONTAINERS:,} lines. Send them in several requests.")
    lines = data.splitlines()
    try:
        return [orjson.loads(line) for line in lines if line.strip()]  # `map` would give no other thread a turn
    except orjson.JSONDecodeError:
        return [_loads(line, at) for at, line in enumerate(lines, first_line) if line.strip()]


def without_comments(data: bytes) -> bytes:
    """Those above the rows. Their lines stay, and are blank."""
    return b"\n" * found[0].count(b"\n") + data[found.end() :] if (found := _COMMENTS.match(data)) else data


def without_row_labels(record: dict[str, Any]) -> dict[str, Any]:
    """pandas writes a table as {column: {row label: value}}. Any other object is returned as it is."""
    columns = list(record.values())
    if not columns or not all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns):
        return record
    if not all(label.lstrip("-")[:1].isdecimal() for label in columns[0]):
        return record
    return {name: [column[label] for label in columns[0]] for name, column in record.items()}


def records(data: bytes, *, lines: bool, first_line: int = 1) -> list[Any]:
    """The rows of an object, an array of objects or a line for each. Either label is taken for the other.

    A body from outside passes `check_size` first.
    """
    if lines and not data[:100].lstrip().startswith(b"["):
        return _lines(data, first_line)
    if len(data) > _SLICE_BYTES and data[:100].lstrip().startswith(b"["):
        with contextlib.suppress(InvalidError):
            return [row for part in slices(data, lines=False) for row in _loads(part)]
    try:
        parsed = _loads(data, first_line)
    except InvalidError as error:
        if "Extra data" not in str(error):
            raise
        return _lines(data, first_line)
    return parsed if isinstance(parsed, list) else [parsed]
