"""Users' data becomes request bodies. No frame library is needed, and each is used only if it is there."""

import json
import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from importlib.util import find_spec
from numbers import Number
from typing import Any, NamedTuple

from halfwidth_client import draws, label_columns

JSON, ARROW = "application/json", "application/vnd.apache.arrow.stream"
# Values in one request: well inside the service's limits.
_ARROW_CELLS, _JSON_CELLS = 4_000_000, 500_000
MOST_LEVELS = 500
_VALUE = "value"  # the column of bare numbers


_AFTER_THE_FEATURES = ("target", "exposure", "offset", "weight", "frequency", "time", "units", "by", "cluster", "chain")


class Body(NamedTuple):
    content: bytes
    media_type: str
    rows: int
    is_part: bool = False  # of a frame that takes several requests


class Fields(NamedTuple):
    """The columns that a spec reads."""

    names: list[str]
    dimension: int | None  # of each one's vector, for the kinds that take vectors
    optional: tuple[str, ...] = ()  # read if they are there
    have_order: bool = True  # that a plain array could follow

    @classmethod
    def of(cls, spec: Mapping[str, Any], chain: object = None, segment: object = None) -> "Fields":
        """With a `chain` or a `segment` for rows that have no label, they need no such column."""
        compare = spec.get("compare", {})
        names = [f if isinstance(f, str) else f["name"] for f in spec.get("features", ())] + compare.get("adjust", [])
        names += filter(None, map({**spec, **compare}.get, _AFTER_THE_FEATURES))
        if "formula" in spec:  # only the service can read it, and says what it needs
            names = list(spec.get("columns", ()))
        elif spec.get("kind") == "mean" and "features" not in spec:  # its first rows will say
            names = []
        given = (role for role, label in (("by", segment), ("chain", chain)) if label is not None)
        optional = tuple(spec[role] for role in given if role in spec)
        required = [name for name in dict.fromkeys(names) if name not in optional]
        return cls(required, spec.get("dimension"), optional, "formula" not in spec)

    @classmethod
    def to_predict(cls, spec: Mapping[str, Any]) -> "Fields":
        if "formula" in spec:
            return cls([], None, have_order=False)
        optional = tuple(spec[role] for role in ("exposure", "offset") if role in spec)
        return cls.of({name: spec[name] for name in ("features", "by") if name in spec})._replace(optional=optional)


def plain(value: Any) -> Any:
    """For what `json` does not know: NumPy's scalars and arrays, pandas' nulls, times and decimals."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "tolist"):
        return _as_microseconds(value).tolist()
    if isinstance(value, datetime):  # with no zone it is in UTC, as it is in a frame
        value = value.replace(tzinfo=value.tzinfo or UTC)
    return value.timestamp() if hasattr(value, "timestamp") else str(value)


def _as_microseconds(values: Any) -> Any:
    """In a finer unit, NumPy's times would become plain integers."""
    return values.astype("M8[us]") if str(getattr(values, "dtype", "")) == "datetime64[ns]" else values


def to_json(data: Any) -> bytes:
    """NaN and Infinity are written as Python spells them. The service skips the one and refuses the other."""
    return json.dumps(data, default=plain, separators=(",", ":")).encode()


def is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0


def _depth(value: Any) -> int:
    return 1 + _depth(next(iter(value), None)) if is_sequence(value) else 0


def _is_row(data: Mapping[str, Any], fields: Fields) -> bool:
    levels = {name.partition("[")[0]: name.count("[") for name in fields.names} | dict.fromkeys(fields.names, 0)
    used = {name: value for name, value in data.items() if name in levels} or data
    columns = [value for value in used.values() if is_sequence(value)]
    if fields.dimension is None:  # a vector beside a single value is in a row too
        return not all(_depth(value) > levels.get(name, 0) for name, value in used.items())
    nested = any(getattr(value, "ndim", 1) > 1 or is_sequence(next(iter(value), None)) for value in columns)
    return not nested and (fields.dimension > 1 or all(len(value) == 1 for value in columns))


def as_columns(data: Any, fields: Fields) -> dict[str, Any] | None:
    """A frame's columns by name, or None for rows."""
    if isinstance(data, Mapping):
        return None if _is_row(data, fields) else {str(name): column for name, column in data.items()}
    if hasattr(data, "iloc") and data.ndim == 1:
        return {_VALUE if data.name is None else str(data.name): data}
    if names := getattr(data, "column_names", None) or list(getattr(data, "columns", ())):
        if len(set(names)) < len(names):
            raise ValueError("The frame has two columns of one name. Rename or drop one.")
        return {str(name): data[name] for name in names}
    if not hasattr(data, "ndim"):
        return None
    if data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    if not fields.have_order:
        raise ValueError("A formula's columns have no order, so a plain array will not do. Pass a dict or a frame.")
    if not fields.names and fields.dimension is None:
        return {_VALUE: data}
    table = data.reshape(-1, 1) if data.ndim == 1 and len(fields.names) == 1 else data
    if table.ndim != 2 or table.shape[1] != len(fields.names):
        raise ValueError(
            f"The array has shape {data.shape}, but needs the columns {fields.names}. Pass a dict of columns."
        )
    return dict(zip(fields.names, table.T, strict=True))


def to_list(column: Any) -> list[Any]:
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(column, method):
            return getattr(_as_microseconds(column), method)()
    return list(column)


def _to_arrow(column: Any) -> Any:
    import pyarrow as pa

    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if hasattr(column, "to_arrow"):
        return column.to_arrow()
    if getattr(column, "ndim", 1) == 2:
        return pa.FixedSizeListArray.from_arrays(pa.array(column.reshape(-1)), column.shape[1])
    try:
        return pa.array(column, from_pandas=hasattr(column, "iloc"))
    except (pa.ArrowException, OverflowError, TypeError):
        # Mixed types go as text, and not as JSON: a frame must be cut at the same rows before and after a mend.
        return pa.array(map(_as_text, to_list(column)), pa.string())


def _as_text(value: Any) -> str | None:
    simple = value if isinstance(value, str | int | float | None) else plain(value)
    if isinstance(simple, list) or isinstance(value, Mapping | list | tuple):
        raise TypeError("A vector has no spelling as text.")
    if simple is None or (isinstance(simple, float) and math.isnan(simple)):
        return None
    # With an exponent, no notation can take a number's point for a thousands mark.
    return f"{simple:.17e}" if isinstance(simple, float) else str(simple)


def _arrow_bodies(columns: dict[str, Any], step: int) -> Iterator[Body] | None:
    if not find_spec("pyarrow"):
        return None
    import pyarrow as pa

    try:
        table = pa.table({name: _to_arrow(column) for name, column in columns.items()})
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):  # JSON carries it, and the service explains
        return None

    def write(part: Any) -> Body:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, part.schema) as writer:
            writer.write_table(part.combine_chunks())
        return Body(sink.getvalue().to_pybytes(), ARROW, part.num_rows, part.num_rows < table.num_rows)

    return (write(table.slice(low, step)) for low in range(0, max(table.num_rows, 1), step))


def bodies(data: Any, fields: Fields) -> Iterator[Body]:
    """At least one body. Columns go as Arrow if pyarrow is installed, and rows as JSON."""
    if isinstance(data, str | bytes):
        raise TypeError("Pass a dict, a list of dicts, or a NumPy, pandas, polars or Arrow table.")
    data = [data] if isinstance(data, Number) or getattr(data, "ndim", 1) == 0 else draws.as_table(data)
    columns, each = as_columns(data, fields), fields.dimension or 1
    if columns is None:
        rows = [data] if isinstance(data, Mapping) else list(data)
    else:
        # If a name is spelled differently, all columns go, and the service matches them or says what is missing.
        if fields.names and columns.keys() >= set(fields.names):
            of_draws = ("chain", draws.MARK) if draws.MARK in columns else ()
            optional = set(map(label_columns.plain, fields.optional + of_draws))
            wanted = fields.names + [name for name in columns if label_columns.plain(name) in optional]
            columns = {name: columns[name] for name in wanted}
        lengths = {name: len(column) if is_sequence(column) else "a single value" for name, column in columns.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"The columns must have one length, but have {lengths}.")
        each = (
            fields.dimension or max((math.prod(getattr(x, "shape", ())[1:]) for x in columns.values()), default=1) or 1
        )
        if arrow := _arrow_bodies(columns, max(_ARROW_CELLS // (each * len(columns)), 1)):
            return arrow
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*map(to_list, columns.values()), strict=True)]
    return _json_bodies(rows, each)


def _json_bodies(rows: list[Any], values_per_field: int) -> Iterator[Body]:
    """A part's length follows from its own first row, so the part is not cut again if it is resent alone."""
    low = 0
    while True:
        fields = len(rows[low]) if rows and isinstance(rows[low], Mapping) else 1
        part = rows[low : low + max(_JSON_CELLS // max(values_per_field * fields, 1), 1)]
        yield Body(to_json(part), JSON, len(part), len(part) < len(rows))
        if (low := low + len(part)) == len(rows):
            return
