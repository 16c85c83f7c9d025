"""JSON and NDJSON."""

import json
from typing import Any

import numpy as np
import orjson

from halfwidth.ingest import limits
from halfwidth.models.errors import InvalidError, TooLargeError
from halfwidth.stats.arrays import kernel


@kernel("b1 i i i")
def _measure(data: Any, most_depth: int, most_containers: int, most_values: int) -> int:
    """Which limit the text passes first, counting from 1, or 0 for none."""
    depth = containers = values = at = 0
    while at < len(data):
        byte = data[at]
        at += 1
        if byte == 34:  # a string
            while at < len(data) and data[at] != 34:
                at += 2 if data[at] == 92 else 1
            at += 1
        elif byte == 44:
            values += 1
            if values >= most_values:
                return 3
        elif byte | 32 == 123:  # [ or {
            depth += 1
            containers += 1
            if depth > most_depth:
                return 1
            if containers > most_containers:
                return 2
        elif byte | 32 == 125:
            depth = max(depth - 1, 0)
    return 0


def _check_size(data: bytes) -> None:
    passed = _measure(np.frombuffer(data, np.uint8), limits.JSON_DEPTH, limits.JSON_CONTAINERS, limits.JSON_VALUES)
    if passed == 1:
        raise InvalidError(f"The JSON is nested more than {limits.JSON_DEPTH} deep. Send flat rows.")
    if passed:
        what = f"{limits.JSON_CONTAINERS:,} objects and arrays" if passed == 2 else f"{limits.JSON_VALUES:,} values"
        raise TooLargeError(f"The JSON has more than {what}. Send the rows in several requests, or as Arrow or CSV.")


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
    _check_size(data)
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
        return list(map(orjson.loads, filter(bytes.strip, lines)))
    except orjson.JSONDecodeError:
        return [_loads(line, at) for at, line in enumerate(lines, first_line) if line.strip()]


def records(data: bytes, *, lines: bool, first_line: int = 1) -> list[Any]:
    """The rows of an object, an array of objects or a line for each. Either label is taken for the other."""
    _check_size(data)
    if lines and not data[:100].lstrip().startswith(b"["):
        return _lines(data, first_line)
    try:
        parsed = _loads(data, first_line)
    except InvalidError as error:
        if "Extra data" not in str(error):
            raise
        return _lines(data, first_line)
    return parsed if isinstance(parsed, list) else [parsed]
