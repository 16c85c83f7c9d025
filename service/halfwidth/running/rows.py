"""What the calls returned becomes one table, with each row's replication and scenario."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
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


def _as_one_row(result: Any, bare: str) -> dict[str, Any] | None:
    if type(result) in _PLAIN:
        return {bare: result}
    if type(result) is dict and _PLAIN.issuperset(map(type, result.values())):
        return dict(result)
    if isinstance(result, Number | np.bool_ | np.ndarray) and getattr(result, "ndim", 0) == 0:
        return {bare: copy(result)}
    if isinstance(result, tuple):  # as in `return wait, cost`
        result = result._asdict() if hasattr(result, "_asdict") else {bare: list(result), REPLICATION: 0}
    elif hasattr(result, "iloc") and result.ndim == 1 and all(isinstance(name, str) for name in result.index):
        result = result.to_dict()
    has_single_values = isinstance(result, Mapping) and not all(map(frames.is_sequence, result.values()))
    return deepcopy(dict(result)) if has_single_values else None


def as_rows(bare: str, burn_in: int, result: Any) -> dict[str, Any] | Many:
    """A copy, as one row or as many. `bare` is the column of bare numbers."""
    if (row := _as_one_row(result, bare)) is not None:
        if burn_in:
            raise InvalidError("burn_in leaves out the first rows of each call, but this call returned only one.")
        return row
    if isinstance(result, str | bytes) or not (hasattr(result, "__iter__") or hasattr(result, "column_names")):
        raise InvalidError(f"The function returned {shown(result)}. Return a number, a dict of numbers, or many rows.")
    columns: dict[str, Any] | None
    is_bare = isinstance(result, np.ndarray) and not result.dtype.names
    if (columns := {bare: result} if is_bare else frames.as_columns(result, frames.Fields([], None))) is None:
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


def replication_of(part: dict[str, Any] | Many) -> int:
    return int(next(iter(part.columns[REPLICATION]), -1) if isinstance(part, Many) else part[REPLICATION])
