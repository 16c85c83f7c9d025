"""The labels of chains, segments and units become codes: a 52-bit hash, which a float holds exactly. NaN means missing.

A label is text or a number, and 7, "7" and 7.0 are one label. Whole numbers keep all their digits, so ids beyond
2^53 stay apart. A time is one label with or without its T and its trailing zeros. The codes
are stored, so this hash can never change.
"""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from halfwidth.ingest.cells import values as cells
from halfwidth.ingest.cells.numbers import BadValueError
from halfwidth.models import limits
from halfwidth.models.encoding.spelling import DECIMAL, LARGEST_WHOLE, MISSING, OTHER_SPACES, TIME, TIME_FORMS, spelling
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import Bytes, IntVector, WritableBytes, WritableIntVector, kernel
from halfwidth.stats.kernels.distinct import first_appearances
from halfwidth.stats.kernels.random import mix

_PLUS, _MINUS, _POINT, _ZERO, _NINE = b"+-.09"
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_SPARE_BITS = np.uint64(12)
_LONGEST_MISSING = max(len(word.encode()) for word in MISSING)


@kernel
def _hashed(keys: IntVector) -> Floats:
    codes = np.empty(len(keys))
    for i in range(len(keys)):
        codes[i] = mix(np.uint64(keys[i]) + _FNV_START) >> _SPARE_BITS
    return codes


@kernel
def _text_keys(text: Bytes, offsets: IntVector, keys: WritableIntVector, is_open: WritableBytes) -> None:
    """The value of a whole number such as -7 or 7.00, and the FNV-1a hash of any other text.

    A key is left open if its text could be another number, or stand for a missing value.
    """
    for i in range(len(keys)):
        word = text[offsets[i] : offsets[i + 1]]
        start = at = int(len(word) > 0 and (word[0] == _PLUS or word[0] == _MINUS))
        value = 0
        while at < len(word) and _ZERO <= word[at] <= _NINE:
            value, at = 10 * value + (word[at] - _ZERO), at + 1
        has_digits = at > start
        if at < len(word) and word[at] == _POINT:
            at += 1
            while at < len(word) and word[at] == _ZERO:
                at += 1
        is_whole = has_digits and at == len(word)
        is_open[i] = not is_whole and (at > start or len(word) <= _LONGEST_MISSING)
        if is_whole:
            keys[i] = -value if word[0] == _MINUS else value
            continue
        digest = _FNV_START
        for byte in word:
            digest = (digest ^ np.uint64(byte)) * _FNV_PRIME
        keys[i] = np.int64(digest)


def _of_numbers(numbers: NDArray[Any]) -> Floats:
    if numbers.dtype.kind != "f":
        return _hashed(numbers.astype(np.int64))
    numbers = numbers.astype(np.float64)
    is_whole = (np.floor(numbers) == numbers) & (np.abs(numbers) < LARGEST_WHOLE)
    keys = np.where(is_whole, np.where(is_whole, numbers, 0.0).astype(np.int64), numbers.view(np.int64))
    return np.where(np.isnan(numbers), np.nan, _hashed(keys))


def _respelled(text: Any) -> Any:
    content = (text.buffers()[-1] or pa.py_buffer(b"")).to_pybytes()
    short = text = text if content.isascii() else pc.replace_substring_regex(text, OTHER_SPACES, " ")
    if b":" not in content:
        return text
    for pattern, replacement in TIME_FORMS:
        short = pc.replace_substring_regex(short, pattern, replacement)
    return pc.if_else(pc.match_substring_regex(text, TIME), short, text)


def _of_text(text: Any) -> Floats:
    text = _respelled(pc.utf8_trim_whitespace(pc.fill_null(text.cast(pa.large_string()), "")))
    _, offsets, content = text.buffers()
    keys, is_open = np.empty(len(text), np.int64), np.empty(len(text), np.uint8)
    starts = np.frombuffer(offsets, np.int64)[text.offset :]
    _text_keys(np.frombuffer(content or b"", np.uint8), starts, keys, is_open)
    codes = _hashed(keys)
    if len(others := np.flatnonzero(is_open)):
        words = text.take(others)
        codes[others[pc.is_in(pc.ascii_lower(words), pa.array(MISSING, words.type)).to_numpy(False)]] = np.nan
        is_decimal = pc.match_substring_regex(words, DECIMAL)
        places, numbers = others[is_decimal.to_numpy(False)], np.array(words.filter(is_decimal).to_pylist(), float)
        codes[places] = np.where(np.isinf(numbers), codes[places], _of_numbers(numbers))  # 7e10234 is text
    return codes


def _as_arrow(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        if values.ndim == 1 and values.dtype.kind == "U":
            with contextlib.suppress(UnicodeError):
                return pa.array(values.tolist(), pa.string())  # Arrow reads NumPy's own text four times more slowly
        values = pa.array(values) if values.ndim == 1 and values.dtype.kind == "M" else values.tolist()
    if isinstance(values, list):
        cells.refuse_nested(values)
        spelled = (str(int(value) if isinstance(value, bool) else value) for value in values)
        return pa.array([word.encode(errors="replace") for word in spelled], pa.string())
    if pa.types.is_nested(values.type):
        raise BadValueError(0, str(values.type), "is a type that does not hold labels. Send text or numbers")
    return values


def codes(values: Any) -> Floats:
    """Of a list, a NumPy array or an Arrow array."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
        return _of_numbers(values)
    values = _as_arrow(values)
    kind = values.type
    if pa.types.is_null(kind):
        return np.full(len(values), np.nan)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        wide = pa.float64() if pa.types.is_floating(kind) else pa.int64()
        numbers = pc.fill_null(values.cast(wide, safe=False), 0).to_numpy(False)
        return np.where(pc.is_null(values).to_numpy(False), np.nan, _of_numbers(numbers))
    if pa.types.is_dictionary(kind):
        encoded = cells.dictionary_encoded(values)
        indices = pc.fill_null(encoded.indices.cast(pa.int64()), len(encoded.dictionary)).to_numpy()
        return np.append(codes(encoded.dictionary), np.nan)[indices]
    try:
        text = values.cast(pa.large_string())
    except pa.ArrowException:  # bytes, such as UUIDs
        return codes([value.hex() if isinstance(value, bytes) else value for value in values.to_pylist()])
    return _of_text(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)


def spellings(values: Any, their_codes: Floats) -> dict[float, str]:
    """Each label as it is shown and stored, by its code."""
    rows, _ = first_appearances(their_codes, limits.SEGMENTS)
    rows = rows if len(rows) <= limits.SEGMENTS else first_appearances(their_codes, len(their_codes))[0]
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiubU":
        firsts = values[rows].tolist()
    else:
        firsts = values.take(rows).to_pylist() if hasattr(values, "to_pylist") else [values[at] for at in rows.tolist()]
    found = list(map(spelling, firsts))
    for row, label in zip(rows.tolist(), found, strict=True):
        if len(label) > limits.NAME_LENGTH:
            raise BadValueError(row, label, f"is too long for a label. Use up to {limits.NAME_LENGTH} characters")
    return dict(zip(their_codes[rows].tolist(), found, strict=True))
