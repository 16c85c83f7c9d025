"""Compiled scans of a table's bytes. They read quotes as Arrow's parser does: one opens only at a field's start."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfwidth.ingest.formats.text.dialect import COMMENT_MARKS
from halfwidth.stats.arrays import Ints
from halfwidth.stats.kernels.compile import Bytes, inline, kernel

PLAIN, BLANK, MARKED, LIKE_THE_HEADER, SEVERAL_LINES, UNCLOSED = range(6)
_NEWLINE, _RETURN, _QUOTE, _SPACE, _TAB, _COMMA, _SEMICOLON = b'\n\r" \t,;'
_HASH, _AT, _PERCENT = COMMENT_MARKS.encode()
_PLUS, _DASH = b"+-"
_FIRST_DIGIT_OR_SIGN = _DASH


class Records(NamedTuple):
    """Each ends where the next begins."""

    ends: Ints
    kinds: Ints


def scan(body: bytes, delimiter: str, first_name: bytes) -> Records:
    return Records._make(_scan(np.frombuffer(body, np.uint8), ord(delimiter), np.frombuffer(first_name, np.uint8)))


def is_plain(body: bytes, delimiter: str, first_name: bytes) -> bool:
    """A quick test, which a clean table of numbers passes: no quote, and no line that begins oddly."""
    first = first_name[0] if first_name else 0
    starts = np.frombuffer(b"\n" + body[:1], np.uint8), np.frombuffer(body, np.uint8)
    return b'"' not in body and not any(_has_odd_start(data, ord(delimiter), first) for data in starts)


@kernel
def _has_odd_start(data: Bytes, delimiter: int, first: int) -> bool:
    found, mark, initial = False, np.uint8(delimiter), np.uint8(first)
    for at in range(len(data) - 1):
        byte, before = data[at + 1], data[at]
        is_low = (byte < _FIRST_DIGIT_OR_SIGN) & (byte != _NEWLINE) & (byte != _RETURN)
        is_odd = is_low | (byte == _AT) | (byte == _SEMICOLON) | (byte == mark) | (byte == initial)
        found |= ((before == _NEWLINE) | (before == _RETURN)) & is_odd
    return found


@inline
def _is_filler(byte: int, delimiter: int) -> bool:
    return byte in (_SPACE, _TAB, _COMMA, _SEMICOLON, _NEWLINE, _RETURN) or byte == delimiter


@kernel
def _kind(line: Bytes, delimiter: int, first_name: Bytes) -> int:
    at = 0
    while at < len(line) and _is_filler(line[at], delimiter):
        at += 1
    if at == len(line):
        return BLANK
    if line[at] == _PLUS and at + 1 < len(line) and line[at + 1] == _DASH:
        return MARKED  # as a drawn rule is
    at += line[at] == _QUOTE
    if not 0 < len(first_name) <= len(line) - at:
        return PLAIN
    for k in range(len(first_name)):
        if line[at + k] != first_name[k]:
            return PLAIN
    at += len(first_name)
    return LIKE_THE_HEADER if at == len(line) or line[at] == _QUOTE or _is_filler(line[at], delimiter) else PLAIN


@kernel
def _scan(data: Bytes, delimiter: int, first_name: Bytes) -> tuple[Ints, Ints]:
    ends, kinds, at = [0], [0], 0
    while at < len(data):
        start = at
        while at < len(data) - 1 and data[at] == _SPACE:
            at += 1
        is_marked = data[at] == _HASH or data[at] == _AT or data[at] == _PERCENT
        at, is_quoted, may_open, has_break = start, False, not is_marked, False
        while at < len(data):
            byte = data[at]
            at += 1
            if byte in (_NEWLINE, _RETURN):
                if not is_quoted:
                    at += byte == _RETURN and at < len(data) and data[at] == _NEWLINE
                    break
                has_break = True
            # A doubled quote closes the field, and at once opens it again.
            is_a_mark = byte == _QUOTE and (is_quoted or may_open)
            is_quoted ^= is_a_mark
            may_open = not is_marked and not is_quoted and (is_a_mark or byte == delimiter)
        ends.append(at)
        if is_quoted or has_break or is_marked:
            kinds.append(UNCLOSED if is_quoted else SEVERAL_LINES if has_break else MARKED)
        else:
            kinds.append(_kind(data[start:at], delimiter, first_name))
    return np.array(ends)[1:], np.array(kinds)[1:]


def with_tabs(body: bytes) -> bytes:
    """Each run of spaces and tabs between two fields becomes one tab."""
    return _with_tabs(np.frombuffer(body, np.uint8)).tobytes()


@kernel
def _with_tabs(data: Bytes) -> NDArray[np.uint8]:
    out, size = np.empty(len(data), np.uint8), 0
    is_quoted, is_after_gap, is_line_start = False, False, True
    for byte in data:
        if not is_quoted and byte in (_SPACE, _TAB):
            is_after_gap = True
            continue
        is_break = byte in (_NEWLINE, _RETURN)
        if is_after_gap and not (is_line_start or is_break):
            out[size], size = _TAB, size + 1
        if byte == _QUOTE:
            is_quoted = not is_quoted and (is_after_gap or is_line_start or out[size - 1] == _QUOTE)
        out[size], size = byte, size + 1
        is_quoted, is_after_gap, is_line_start = is_quoted and not is_break, False, is_break
    return out[:size]
