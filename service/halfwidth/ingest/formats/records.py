"""Rows given as mappings, whether from JSON or from Python."""

from collections.abc import Mapping, Sequence
from itertools import chain, repeat
from numbers import Number
from operator import itemgetter
from typing import Any

import numpy as np

from halfwidth.ingest import block
from halfwidth.ingest.cells import nested
from halfwidth.ingest.cells.names import Header, absent
from halfwidth.models.encoding.columns import VALUE, Block, Column
from halfwidth.models.errors import InvalidError, listed, shown


def from_records(layout: block.Layout, records: Sequence[Any]) -> Block:
    if not records:
        return layout.empty()
    if set(map(type, records)) != {dict}:
        names = {name.partition("[")[0] if "[" in name and len(layout.wanted) > 1 else name for name in layout.wanted}
        records = as_objects(records, names.pop() if len(names) == 1 else VALUE, layout.first_row)
    if (layout.objects and _may_be_nested(records)) or layout.lists:
        records = [nested.flat_record(record, layout.lists) for record in records]
    header: Header | None = None
    sources = []
    for column in layout.columns:
        try:
            sources.append([list(map(itemgetter(column.name), records))])
        except KeyError:
            header = header or Header(keys_of(records), layout.columns)
            sources.append(_gather(column, header, records))
    return block.from_columns(layout, sources, len(records))


def as_objects(records: Sequence[Any], name: str = VALUE, first_row: int = 1) -> list[dict[str, Any]]:
    """A bare number or vector is the value of one column, unless other rows are objects."""
    has_objects = any(isinstance(record, Mapping) for record in records)
    for at, record in enumerate(records):
        if not isinstance(record, Mapping if has_objects else Number | np.bool_ | np.ndarray | list | tuple | None):
            raise InvalidError(f'Row {at + first_row} is {shown(record)}, but a row is an object: {{"{name}": ...}}.')
    return [dict(record) if isinstance(record, Mapping) else {name: record} for record in records]


def _may_be_nested(records: Sequence[dict[str, Any]]) -> bool:
    return any(issubclass(kind, Mapping) for kind in set(map(type, chain.from_iterable(map(dict.values, records)))))


def keys_of(records: Sequence[Any]) -> list[str]:
    return [key for key in dict.fromkeys(chain.from_iterable(records)) if isinstance(key, str)]


def _gather(column: Column, header: Header, records: Sequence[dict[str, Any]]) -> list[list[Any]]:
    """A column that some rows lack, or spell differently."""
    exact = [column.name] if column.name in header.names else []
    keys = exact + [header.names[at] for at in header.variants(column.name)]
    if not keys:
        if column.length or column.optional:
            return [list(map(dict.get, records, repeat(header.names[at]))) for at in header.locate(column)]
        raise absent(column, list(nested.flat_record(records[0])) if _may_be_nested(records[:1]) else header.names)
    spellings = set(keys)
    if len(keys) > 1 and any(len(spellings.intersection(record)) > 1 for record in records):
        # One row has two of the spellings, so they are different columns.
        if not exact:
            raise InvalidError(f"The column {shown(column.name)} is ambiguous: the rows have {listed(keys)}. Keep one.")
        keys = exact
    if len(keys) == 1:
        return [list(map(dict.get, records, repeat(keys[0])))]
    return [[next((value for key, value in record.items() if key in spellings), None) for record in records]]
