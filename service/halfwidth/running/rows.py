"""What the calls returned becomes one table, with each row's replication and scenario."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from halfwidth.ingest.formats.records import as_objects, keys_of
from halfwidth.models.errors import InvalidError, shown
from halfwidth_client import frames

REPLICATION, SCENARIO = "replication", "scenario"
_PLAIN = frozenset({float, int, bool, np.float64})


class Many(NamedTuple):
    columns: dict[str, Any]
    rows: int


def as_rows(result: Any, bare: str, burn_in: int) -> dict[str, Any] | Many:
    """One row, or many. `bare` is the column of bare numbers."""
    if type(result) in _PLAIN or isinstance(result, Number | np.bool_) or getattr(result, "ndim", 1) == 0:
        return {bare: result}
    if isinstance(result, dict) and not _PLAIN.isdisjoint(map(type, result.values())):
        return dict(result)
    if isinstance(result, str | bytes) or (not hasattr(result, "__iter__") and not hasattr(result, "column_names")):
        raise InvalidError(f"The function returned {shown(result)}. Return a number, a dict of numbers, or many rows.")
    columns: dict[str, Any] | None
    is_bare = isinstance(result, np.ndarray) and not result.dtype.names
    if (columns := {bare: result} if is_bare else frames.as_columns(result, frames.Fields([], None))) is None:
        if isinstance(result, Mapping):
            return dict(result)
        records = as_objects(list(result), bare)
        columns = {name: [record.get(name) for record in records] for name in keys_of(records)}
    if len(lengths := set(map(len, columns.values()))) > 1:
        raise InvalidError(f"The function returned columns of different lengths: {sorted(lengths)}.")
    kept = {name: np.array(column)[burn_in:] for name, column in columns.items()}
    return Many(kept, max(max(lengths, default=0) - burn_in, 0))


def joined(parts: Sequence[dict[str, Any] | Many]) -> Any:
    if Many not in set(map(type, parts)):
        return parts
    tables = [part if isinstance(part, Many) else Many({name: [x] for name, x in part.items()}, 1) for part in parts]
    tables = [table for table in tables if table.rows]
    names = keys_of([table.columns for table in tables])
    return {name: np.concatenate([own.get(name, [None] * rows) for own, rows in tables]) for name in names} or []
