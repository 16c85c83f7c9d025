"""The usual JSON rows, decoded straight into the model's columns with no dict for each row."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import starmap
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from halfwidth.ingest import block, limits
from halfwidth.models.encoding.columns import Block


@lru_cache(256)
def _decoders(names: tuple[str, ...]) -> tuple[Any, Any]:
    fields = {f"field{k}": name for k, name in enumerate(names)}
    row: Any = msgspec.defstruct("Row", list(fields), rename=fields, gc=False)
    return msgspec.json.Decoder(list[row] | row), msgspec.json.Decoder(row)


def from_json(layout: block.Layout, data: bytes, *, lines: bool) -> Block | None:
    """None unless it is strict JSON in which every row has every column under its exact name."""
    try:
        whole, by_line = _decoders(tuple([column.name for column in layout.columns]))
        decoded = by_line.decode_lines(data) if lines else whole.decode(data)
    except (msgspec.MsgspecError, ValueError):
        return None
    rows = decoded if isinstance(decoded, list) else [decoded]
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
    return block.from_columns(layout, [[list(values)] for values in zip(*map(astuple, rows), strict=True)], len(rows))


def _packed(rows: Sequence[Any], width: int) -> bytearray | None:
    """None unless all values are numbers."""
    try:
        return bytearray().join(starmap(struct.Struct(f"{width}d").pack, map(astuple, rows)))
    except (struct.error, OverflowError):
        return None
