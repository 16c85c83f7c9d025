"""The usual JSON rows, decoded straight into the model's columns with no dict for each row."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import starmap
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from halfwidth.ingest import block, limits
from halfwidth.ingest.formats import json
from halfwidth.models.encoding.columns import Block

_AT_ONCE = 5000  # rows, after which other threads have a turn


@lru_cache(256)
def _decoders(names: tuple[str, ...]) -> tuple[Any, Any]:
    fields = {f"field{k}": name for k, name in enumerate(names)}
    row: Any = msgspec.defstruct("Row", list(fields), rename=fields, gc=False)
    return msgspec.json.Decoder(list[row] | row), msgspec.json.Decoder(row)


def from_json(layout: block.Layout, data: bytes, *, lines: bool) -> Block | None:
    """None unless it is strict JSON in which every row has every column under its exact name."""
    try:
        whole, by_line = _decoders(tuple([column.name for column in layout.columns]))
        rows: list[Any] = []
        for part in json.slices(data, lines=lines):
            if len(part) > json.LONGEST_SLICE:
                return None
            decoded = by_line.decode_lines(part) if lines else whole.decode(part)
            rows += decoded if isinstance(decoded, list) else [decoded]
    except (msgspec.MsgspecError, ValueError):
        return None
    limits.check_cells(len(rows), layout.width)
    if not rows:
        return layout.empty()
    if not any(column.levels or column.length or column.is_label for column in layout.columns) and (
        flat := _packed(rows, layout.width)
    ):
        numbers = Block.complete(np.frombuffer(flat).reshape(len(rows), -1))
        return block.checked(layout, block.with_booleans(layout, numbers, [[[value]] for value in astuple(rows[0])]))
    if len(rows) == 1 and any(isinstance(value, list | dict) for value in astuple(rows[0])):  # perhaps whole columns
        return None
    columns = [[list(map(attrgetter(field), rows))] for field in rows[0].__struct_fields__]
    return block.from_columns(layout, columns, len(rows))


def _packed(rows: Sequence[Any], width: int) -> bytearray | None:
    """None unless all values are numbers."""
    pack, parts = struct.Struct(f"{width}d").pack, (rows[low : low + _AT_ONCE] for low in range(0, len(rows), _AT_ONCE))
    try:
        return bytearray().join([b"".join(starmap(pack, map(astuple, part))) for part in parts])
    except (struct.error, OverflowError):
        return None
