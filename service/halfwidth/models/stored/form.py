"""A model as it is stored, in Redis or in a snapshot, and in any format."""

from typing import Any, NamedTuple

from halfwidth.models.errors import InvalidError

PROGRESS, LABELS = "progress", "labels"


class FormatError(InvalidError):
    """State that this version cannot read."""


class Stored(NamedTuple):
    format: int
    spec: dict[str, Any]
    fields: dict[str, bytes]  # little-endian arrays by their stored names, and JSON under `PROGRESS` and `LABELS`
    pending: bytes  # the rows that wait for their block to fill
