"""A name such as `request.bytes` reaches into objects and structs, and one such as `theta[0]` into lists."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from halfwidth.ingest import limits
from halfwidth.models.encoding.columns import Column


def holders(columns: Iterable[Column], mark: str) -> set[str]:
    """The names within which these may lie: objects for the mark ".", and lists for "["."""
    return {column.name.partition(mark)[0] for column in columns if mark in column.name}


def flat_record(record: Mapping[Any, Any], lists: Collection[str] = (), path: str = "") -> dict[Any, Any]:
    flat: dict[Any, Any] = {}
    for key, value in record.items():
        name = f"{path}{key}" if path else key
        if isinstance(value, Mapping):
            flat |= flat_record(value, lists, f"{name}.")
        elif lists and isinstance(value, list | tuple | np.ndarray) and str(name).partition("[")[0] in lists:
            flat |= flat_record({f"[{k}]": element for k, element in enumerate(value)}, lists, name)
        else:
            flat[name] = value
    return flat


def flat_table(table: Any, lists: Collection[str] = ()) -> Any:
    table = pa.Table.from_batches([table]) if isinstance(table, pa.RecordBatch) else table
    while any(pa.types.is_struct(kind) and kind.num_fields for kind in table.schema.types):
        table = table.flatten()
    for name, column in zip(table.schema.names, table.columns, strict=True) if lists else ():
        if name.partition("[")[0] in lists and hasattr(column.type, "value_field"):
            spread = flat_table(_elements(name, column), lists)
            table = pa.table(table.columns + spread.columns, table.schema.names + spread.schema.names)
    return table


def _elements(name: str, column: Any) -> Any:
    """Those that the first list has. A shorter one lacks some."""
    lengths, flat = pc.fill_null(pc.list_value_length(column), 0).to_numpy(), pc.list_flatten(column)
    starts, width = (
        lengths.cumsum() - lengths,
        min(lengths[lengths.astype(bool).argmax()] if len(flat) else 0, limits.COLUMNS),
    )
    limits.check_cells(len(lengths), int(width))
    return pa.table({f"{name}[{k}]": flat.take(pa.array(starts + k, mask=lengths <= k)) for k in range(width)})
