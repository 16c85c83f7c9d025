"""A name with dots, such as `request.bytes`, reaches into objects and structs."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa


def flat_record(record: Mapping[Any, Any]) -> dict[Any, Any]:
    flat: dict[Any, Any] = {}
    for name, value in record.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{path}": inner for path, inner in flat_record(value).items()}
        else:
            flat[name] = value
    return flat


def flat_table(table: Any) -> Any:
    table = pa.Table.from_batches([table]) if isinstance(table, pa.RecordBatch) else table
    while any(pa.types.is_struct(kind) and kind.num_fields for kind in table.schema.types):
        table = table.flatten()
    return table
