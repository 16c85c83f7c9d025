"""One column's values, as a list, a NumPy array or an Arrow array, become floats. NaN means missing."""

from array import array
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from halfwidth.ingest.cells import levels
from halfwidth.ingest.cells.numbers import FALSE, TRUE, BadValueError, Notation, Numerals
from halfwidth.models import limits
from halfwidth.models.encoding.columns import Column, Word
from halfwidth.models.errors import listed
from halfwidth.stats.arrays import Floats

_NESTED = (list, dict, tuple, set, bytes, np.ndarray)
_BRACKETS = {"left": "[)", "both": "[]", "neither": "()"}
_FIRST_ROWS = 20
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def refuse_nested(values: list[Any]) -> None:
    if any(issubclass(kind, _NESTED) for kind in set(map(type, values))):
        row = next(at for at, value in enumerate(values) if isinstance(value, _NESTED))
        raise BadValueError(row, values[row], "is not a single value. Send one number or level for each row")


def numbers(values: Any, notation: Notation) -> Any:
    """A NumPy array of any real type, or `Numerals` that have yet to be parsed."""
    if isinstance(values, np.ndarray):
        if values.ndim == 1 and values.dtype.kind in "fiub":
            return values
        values = pa.array(values.astype("M8[us]")) if values.dtype.kind == "M" else values.tolist()
    if isinstance(values, list):
        try:
            return np.frombuffer(array("d", values))
        except (TypeError, OverflowError, ValueError):
            refuse_nested(values)
        if set(map(type, values)) <= {float, bool, type(None)}:
            return np.array(values, float)
        # A number among text goes in with an exponent, which no notation takes for thousands.
        text = [f"{v:.17e}" if isinstance(v, float) and abs(v) < np.inf else str(v) for v in values]
        values = pa.array([item.encode(errors="replace") for item in text], pa.string())
    return _arrow_numbers(values, notation)


def dictionary_encoded(values: Any) -> Any:
    """One array of indices into the distinct values."""
    values = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
    if not pa.types.is_dictionary(values.type):
        values = pc.dictionary_encode(
            values.cast(pa.large_string()) if pa.types.is_string_view(values.type) else values
        )
    elif pa.types.is_string_view(values.type.value_type):  # as polars has them; Arrow cannot merge those
        values = values.cast(pa.dictionary(values.type.index_type, pa.large_string()))
    return values.unify_dictionaries().combine_chunks()


def readable(values: Any) -> Any:
    """Bytes become text, and so do the bins that `pandas.cut` makes, written as pandas writes them."""
    if pa.types.is_dictionary(values.type) and not _is_text(values.type.value_type) and len(values):
        chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
        return pa.chunked_array(
            [pa.DictionaryArray.from_arrays(chunk.indices, readable(chunk.dictionary)) for chunk in chunks]
        )
    kind = getattr(values.type, "storage_type", values.type)
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return pa.array(
            [None if value is None else value.decode(errors="replace") for value in values.cast(kind).to_pylist()],
            pa.string(),
        )
    if pa.types.is_struct(kind) and [each.name for each in kind] == ["left", "right"]:
        left, right = tuple(_BRACKETS.get(getattr(values.type, "closed", ""), "(]"))
        return pa.array(
            [ends and f"{left}{ends['left']}, {ends['right']}{right}" for ends in values.cast(kind).to_pylist()],
            pa.string(),
        )
    return values


def _arrow_numbers(values: Any, notation: Notation) -> Any:
    kind = values.type
    if kind == pa.float64():
        return values.to_numpy(False)
    if pa.types.is_dictionary(kind) and len(values):
        # Parse each distinct value once: a long text repeated by index must not be written out in full.
        values = dictionary_encoded(values)
        used, indices = np.unique(pc.fill_null(values.indices.cast(pa.int64()), -1).to_numpy(), return_inverse=True)
        try:
            parsed = finish(_arrow_numbers(values.dictionary.take(pa.array(used, mask=used < 0)), notation))
        except BadValueError as error:
            error.row = int(np.argmax(indices == error.row))
            raise
        return parsed[indices]
    if _is_text(kind):
        return Numerals(values.cast(pa.large_string()), notation)
    if pa.types.is_date(kind):
        return _arrow_numbers(values.cast(pa.timestamp("ms"), safe=False), notation)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return _arrow_numbers(values.cast(pa.int64()), notation) / _PER_SECOND[kind.unit]
    real = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_boolean,
        pa.types.is_decimal,
        pa.types.is_null,
    )
    if any(test(kind) for test in real):
        return values.cast(pa.float64(), safe=False).to_numpy(False)
    raise BadValueError(0, str(kind), "is a type that does not hold numbers. Send a numeric column")


def begins_as_boolean(values: Any) -> bool:
    """Whether the first that is not missing is true or false, or a word for that."""
    for value in values[:_FIRST_ROWS]:
        value = value.as_py() if hasattr(value, "as_py") else value
        if isinstance(value, bool | np.bool_) or (isinstance(value, str) and value.strip().lower() in (*TRUE, *FALSE)):
            return True
        if not levels.is_missing(value):
            break
    return False


def finish(values: Any) -> Floats:
    return values.parse() if isinstance(values, Numerals) else values


def codes(values: Any, column: Column) -> tuple[Floats, list[Word]]:
    """Also the levels that were not declared, if the column learns them. They have the next codes."""
    if isinstance(values, np.ndarray):
        values = pa.array(values) if values.ndim == 1 and values.dtype.kind in "fiubU" else values.tolist()
    if isinstance(values, list):
        refuse_nested(values)
        distinct = {value: at for at, value in enumerate(dict.fromkeys(values))}
        return _look_up(list(distinct), np.fromiter(map(distinct.__getitem__, values), np.int64, len(values)), column)
    if pa.types.is_null(values.type):
        return np.full(len(values), np.nan), []
    values = readable(values)
    if pa.types.is_nested(getattr(values.type, "value_type", values.type)) or pa.types.is_nested(values.type):
        raise BadValueError(0, str(values.type), "is a type that does not hold levels. Send text or numbers")
    encoded = dictionary_encoded(values)
    indices = pc.fill_null(encoded.indices.cast(pa.int64()), len(encoded.dictionary)).to_numpy()
    return _look_up(encoded.dictionary, indices, column)


def _look_up(distinct: Any, indices: Any, column: Column) -> tuple[Floats, list[Word]]:
    """An index past the last distinct value is a null."""
    declared, table, words = column.levels[: column.declared], np.full(len(distinct) + 1, np.nan), list[Word]()
    coder = levels.coder(declared)
    for at in _in_use(indices, len(distinct), by_arrival=column.declared is not None):
        value = distinct[at] if isinstance(distinct, list) else distinct[at].as_py()
        code = coder.code(value)
        if code is None or (column.declared is not None and np.isnan(code) and levels.is_an_answer(value)):
            if column.declared is None:
                why = f"is not a declared level. The levels are {listed(declared, 60)}; others need a new model"
                raise BadValueError(
                    int(np.argmax(indices == at)), value, why + ", which can learn them with max_levels"
                )
            code = len(declared) + len(words)
            words.append(levels.word(value))
            if len(words[-1].spelling) > limits.NAME_LENGTH:
                why = f"is too long for a level. Use up to {limits.NAME_LENGTH} characters"
                raise BadValueError(int(np.argmax(indices == at)), value, why)
        table[at] = code
    return table[indices], words


def _in_use(indices: Any, count: int, *, by_arrival: bool) -> list[int]:
    if not by_arrival:
        return np.flatnonzero(np.bincount(indices)[:count]).tolist()
    used, first_rows = np.unique(indices, return_index=True)
    return [at for at in used[np.argsort(first_rows)].tolist() if at < count]


def vectors(values: Any, length: int, notation: Notation) -> Floats:
    """A null vector is missing. A vector with a hole in it is an error."""
    flat: Any
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        present, sizes = np.ones(len(values), dtype=bool), np.full(len(values), values[0].size)
        flat = values.reshape(-1)
    elif isinstance(values, list | np.ndarray):
        items = [v if isinstance(v, list | tuple | np.ndarray) else [v] for v in values if v is not None]
        present = np.array([v is not None for v in values], dtype=bool)
        sizes, flat = np.fromiter(map(len, items), np.int64), list(chain.from_iterable(items))
    else:
        present, flat = pc.is_valid(values).to_numpy(False), pc.drop_null(values)
        sizes = np.ones(len(flat), np.int64)
        if pa.types.is_nested(flat.type):
            sizes, flat = pc.list_value_length(flat).to_numpy(False), pc.list_flatten(flat)
    rows = np.flatnonzero(present)
    if (wrong := sizes != length).any():
        why = f"is how many values it has, but the model's dimension is {length}. Send exactly that many"
        raise BadValueError(int(rows[wrong.argmax()]), int(sizes[wrong.argmax()]), why)
    try:
        parsed = finish(numbers(flat, notation)).reshape(-1, length)
    except BadValueError as error:
        error.row = int(rows[error.row // length]) if len(rows) else 0
        raise
    if parsed.size and np.isnan(parsed.max()):
        holes = np.isnan(parsed).any(axis=1)
        why = "has an element that is not a finite number. Send a whole vector, or null to skip the row"
        raise BadValueError(int(rows[holes.argmax()]), parsed[holes.argmax()].tolist(), why)
    if len(rows) == len(present):
        return parsed
    result = np.full((len(present), length), np.nan)
    result[rows] = parsed
    return result
