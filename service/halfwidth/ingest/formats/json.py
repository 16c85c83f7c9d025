"""JSON and NDJSON."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from halfwidth.ingest import limits
from halfwidth.ingest.formats import long_json
from halfwidth.ingest.formats.long_json import BACKSLASH, CLOSE, COMMA, OPEN, QUOTE
from halfwidth.models.errors import InvalidError, TooLargeError
from halfwidth.stats.kernels.compile import Bytes, kernel

_COMMENTS = re.compile(rb"(?:\s*#[^\n]*\n)++")
LONGEST_SLICE = 2**22
_BETWEEN_LINES, _BETWEEN_OBJECTS = re.compile(rb"(\n)"), re.compile(rb"\}\s*(,)\s*\{")
_COLON = ord(":")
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
            quotes = np.uint8(quotes + (part[at] == QUOTE))
            commas = np.uint8(commas + (part[at] == COMMA))
            special = np.uint8(special | (np.uint8((part[at] | 32) - OPEN) <= 2))
        values += commas  # with those in strings, which only errs on the safe side
        if values >= most_values:
            return _TOO_MANY_VALUES
        if not (special or escaped):  # no bracket or backslash, so only the quotes' parity matters
            quoted ^= quotes % 2 == 1
            continue
        for byte in part:
            if escaped:
                escaped = False
            elif byte == QUOTE:
                quoted = not quoted
            elif quoted:
                escaped = byte == BACKSLASH
            elif byte | 32 == OPEN:
                depth, containers = depth + 1, containers + 1
                if depth > most_depth:
                    return _TOO_DEEP
            elif byte | 32 == CLOSE:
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
    """By a quick guess. An array's slices are arrays, and parse only if they were cut between rows."""
    low, (between, begin, end) = 0, (_BETWEEN_LINES, b"", b"") if lines else (_BETWEEN_OBJECTS, b"[", b"]")
    while cut := between.search(data, low + long_json.SLICE_BYTES, low + LONGEST_SLICE):
        yield begin * bool(low) + data[low : cut.start(1)] + end
        low = cut.end(1)
    yield begin + data[low:] if low else data


def _refusal(error: json.JSONDecodeError, first_line: int = 1) -> InvalidError:
    where = f"line {error.lineno + first_line - 1}, column {error.colno}"
    return InvalidError(f"The JSON does not parse at {where}: {error.msg.removesuffix(' at')}.")


def _lenient(data: bytes) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:  # Python's own writer spells NaN and Infinity, and its reader takes them
        return json.loads(data.decode())


def _loads(data: bytes, first_line: int = 1) -> Any:
    try:
        return long_json.parsed(data, _lenient)
    except json.JSONDecodeError as error:
        raise _refusal(error, first_line) from None
    except (ValueError, RecursionError):
        raise InvalidError("The JSON has a number too long, or a nesting too deep, to read.") from None


def document(data: bytes) -> Any:
    """One strict JSON value, such as a spec."""
    check_size(data)
    try:
        return long_json.parsed(data, orjson.loads)
    except json.JSONDecodeError as error:
        raise _refusal(error) from None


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


@kernel
def _outer_keys(data: Bytes) -> int:
    """Of an object, and of the objects that are its values."""
    count, depth, quoted, escaped = 0, 0, False, False
    for byte in data:
        if quoted or byte == QUOTE:
            quoted, escaped = quoted ^ (byte == QUOTE and not escaped), byte == BACKSLASH and not escaped
        else:
            depth += (byte | 32 == OPEN) - (byte | 32 == CLOSE)
            count += byte == _COLON and depth <= 2
    return count


def _require_distinct_keys(data: bytes, record: dict[str, Any]) -> None:
    """A decoder keeps only the last of each. In an object of columns, that would lose rows."""
    if all(isinstance(value, list | dict) for value in record.values()):
        kept = len(record) + sum(len(value) for value in record.values() if isinstance(value, dict))
        if _outer_keys(np.frombuffer(data, np.uint8)) > kept:
            raise InvalidError(
                "The JSON repeats a column's name or a row's label, as pandas does when it rounds times. "
                'Send each row as an object, as to_json(orient="records") does.'
            )


def records(data: bytes, *, lines: bool, first_line: int = 1) -> list[Any]:
    """The rows of an object, an array of objects or a line for each. Either label is taken for the other.

    A body from outside passes `check_size` first.
    """
    if lines and not data[:100].lstrip().startswith(b"["):
        return _lines(data, first_line)
    try:
        parsed = _loads(data, first_line)
    except InvalidError as error:
        if "Extra data" not in str(error):
            raise
        return _lines(data, first_line)
    if isinstance(parsed, dict):
        _require_distinct_keys(data, parsed)
    return parsed if isinstance(parsed, list) else [parsed]
