"""A column of times: numbers stay as they are, and timestamps or ISO 8601 text become Unix seconds."""

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from halfwidth.ingest.cells import levels, values
from halfwidth.ingest.cells.numbers import BadValueError, Notation, is_number

_DATE = re.compile(r"\s*[0-9]{4}(-[0-9W]|[0-9]{4}T)")
_NOT_A_TIME = 'is not a time. Send a number, such as Unix seconds, or ISO 8601 text, such as "2026-03-01T12:00:00Z"'


def seconds(given: Any, notation: Notation) -> Any:
    """As `values.numbers` gives them. A time with no zone is in UTC."""
    if isinstance(given, list) and np.datetime64 in set(map(type, given)):  # which could pass for nanoseconds
        given = list(map(str, given))
    try:
        return values.finish(values.numbers(given, notation))
    except BadValueError as error:
        if isinstance(error.value, str) and is_number(error.value):
            raise
    if isinstance(given, pa.Array | pa.ChunkedArray):
        given = given.to_pylist()
    return np.array([_seconds(row, value) for row, value in enumerate(given)])


def _seconds(row: int, value: Any) -> float:
    text = str(value).strip()
    try:
        if _DATE.match(text):
            moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return np.nan if levels.is_missing(value) else float(text)
    except ValueError:
        raise BadValueError(row, value, _NOT_A_TIME) from None
