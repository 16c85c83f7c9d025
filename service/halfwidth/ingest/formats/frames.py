"""Data that is already in memory: dicts, NumPy, pandas, polars and Arrow."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa

from halfwidth.ingest.block import Layout, from_table
from halfwidth.ingest.cells import nested
from halfwidth.ingest.cells.names import Header
from halfwidth.ingest.formats.records import from_records, keys_of
from halfwidth.models.encoding.columns import VALUE, Block
from halfwidth.models.errors import InvalidError, listed, shown


def from_frame(layout: Layout, data: Any) -> Block:
    if isinstance(data, Number | np.bool_):
        return from_records(layout, [data])
    if isinstance(data, Mapping):
        return _from_mapping(layout, data, _holders(layout, data))
    if isinstance(data, np.ndarray):
        return _from_array(layout, data.A if isinstance(data, np.matrix) else data)
    if hasattr(data, "iloc"):
        frame = data.to_frame(*[VALUE] * (data.name is None)) if data.ndim == 1 else data
        if holders := _holders(layout, frame.columns):
            return _from_mapping(layout, {name: frame[name] for name in frame.columns}, holders)
        return from_table(layout, list(map(str, frame.columns)), lambda at: _values(frame.iloc[:, at]), len(frame))
    if hasattr(data, "__arrow_c_stream__") or isinstance(data, pa.RecordBatch):
        return from_arrow(layout, pa.table(data))
    if isinstance(data, Iterable) and not isinstance(data, str | bytes):
        return from_records(layout, list(data))
    raise InvalidError(
        f"{shown(data)} is not data. Pass a dict, a list of dicts, or a NumPy, pandas, polars or Arrow table."
    )


def from_arrow(layout: Layout, table: Any) -> Block:
    table = nested.flat_table(table, layout.lists) if layout.objects or layout.lists else table
    return from_table(layout, table.schema.names, table.column, table.num_rows)


def _values(column: Any) -> Any:
    """One column as a list, a NumPy array or an Arrow array."""
    if isinstance(column, np.ma.MaskedArray):
        return column.tolist()
    if isinstance(column, np.ndarray):
        return _usual(column)
    if isinstance(column, list | pa.Array | pa.ChunkedArray):
        return column
    if hasattr(column, "iloc"):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
            return _usual(column.to_numpy())
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # mixed types
            return column.tolist()
    if hasattr(column, "to_arrow"):
        return column.to_arrow()
    return _usual(np.asarray(column)) if hasattr(column, "__array__") else list(column)


def _usual(array: Any) -> Any:
    """In a type that Arrow has too, so that an array is read as a frame of it would be."""
    kind = array.dtype.kind
    if kind == "f" and array.itemsize > np.dtype(float).itemsize:
        return array.astype(float)
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if kind == "m" and array.ndim == 1:
        return pa.array(array.astype(np.promote_types(array.dtype, "m8[s]")))
    return np.strings.decode(array, errors="replace") if kind == "S" else array


def _depth(value: Any) -> int:
    """0 for a single value, 1 for a column of them, 2 for a column of vectors."""
    if isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return 0
    if hasattr(value, "ndim") and value.dtype != object:
        return value.ndim
    return 1 + _depth(next(iter(value), None)) if not isinstance(value, Mapping) else 0


def _holders(layout: Layout, names: Iterable[Any]) -> set[Any]:
    """The names within which the model's own may lie."""
    outer = layout.objects | layout.lists
    return outer.intersection(names) if outer else outer


def _opened(data: Mapping[Any, Any], holders: Collection[Any], layout: Layout) -> dict[Any, Any]:
    """With each of those objects or vectors, or columns of them, spread over names of their own."""
    flat = dict(data)
    for name in holders:
        levels = max(column.name.count("[") * column.name.startswith(f"{name}[") for column in layout.columns)
        if _depth(value := data[name]) <= levels:
            flat |= nested.flat_record({name: value}, layout.lists)
        elif isinstance(value, np.ndarray) and levels:
            flat |= {name + "".join(f"[{k}]" for k in at): value[:, *at] for at in np.ndindex(value.shape[1:])}
        else:
            items = value.to_pylist() if hasattr(value, "to_pylist") else value
            rows = [nested.flat_record({name: item}, layout.lists) for item in items]
            flat |= {key: [row.get(key) for row in rows] for key in keys_of(rows)}
    return flat


def _from_mapping(layout: Layout, data: Mapping[Any, Any], holders: Collection[Any] = ()) -> Block:
    """One row, or whole columns: the depth of the values tells which."""
    data = _opened(data, holders, layout) if holders else data
    names, given = list(map(str, data)), list(data.values())
    header = Header(names, layout.columns)
    used = {at: column for column in layout.columns for at in header.locate(column)}
    whole = {at: _depth(given[at]) > (bool(c.length) and "[" not in names[at]) for at, c in used.items()}
    for at, column in used.items():
        whole[at] |= column.length == 1 and _depth(given[at]) == 1 and len(given[at]) != 1
    if not any(whole.values()):
        return from_records(layout, [dict(zip(names, given, strict=True))])
    lengths = {names[at]: len(given[at]) if _depth(given[at]) else "a single value" for at in used}
    if len(set(lengths.values())) > 1:
        raise InvalidError(f"The columns must have one length, but have {shown(lengths)}.")
    return from_table(layout, names, lambda at: _values(given[at]), len(given[next(iter(used))]))


def _from_array(layout: Layout, data: Any) -> Block:
    """A plain array's columns are the features in order, and then any target, weight and label."""
    if data.dtype.names:
        return _from_mapping(layout, {name: data[name] for name in data.dtype.names})
    if not layout.has_order:
        raise InvalidError("A formula's columns have no order, so a plain array will not do. Pass a dict or a frame.")
    names = [
        c.name if not c.length else f"{c.name}[{k}]" for c in layout.columns if not c.optional for k in range(c.width)
    ]
    names = list(dict.fromkeys(names))
    data = data.reshape(len(data), -1) if data.ndim > 2 and layout.lists else data
    if data.ndim == 1:
        data = data[:, None] if len(names) == 1 else data[None, :]
    if data.ndim != 2 or data.shape[1] != len(names):
        raise InvalidError(f"The array has shape {data.shape}, but needs {len(names)} columns: {listed(names)}.")
    return from_table(layout, names, lambda at: _values(data[:, at]), len(data))
