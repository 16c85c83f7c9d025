"""A long JSON document, read a few members at a time, since a decoder holds every thread up until it is done."""

import re
from collections.abc import Callable
from itertools import pairwise
from json import JSONDecodeError
from typing import Any

import numpy as np

from halfwidth.stats.kernels.compile import Bytes, kernel

SLICE_BYTES = 2**18
# Setting bit 32 turns [ \ ] into { | }, which are neighbours.
QUOTE, COMMA, BACKSLASH, OPEN, CLOSE = b'",\\{}'
_OPENING, _KEY = re.compile(rb"[ \t\r\n]*([\[{])"), re.compile(rb'[ \t\r\n]*("(?:[^"\\]|\\.)*+")[ \t\r\n]*:')


@kernel
def _cuts(data: Bytes, low: int, high: int, size: int) -> list[int]:
    """A container's brackets, and some commas between them. Two that are over twice `size` apart hold one member."""
    cuts, last_comma, depth, quoted, escaped = [low], low, 0, False, False
    for at in range(low, high + 1):
        byte = data[at] if at < high else CLOSE
        if at < high and (quoted or byte == QUOTE):
            quoted, escaped = quoted ^ (byte == QUOTE and not escaped), byte == BACKSLASH and not escaped
            continue
        depth += (byte | 32 == OPEN) - (byte | 32 == CLOSE)
        has_ended = not depth or at == high
        if has_ended or (byte == COMMA and depth == 1):
            if at - last_comma > size and last_comma > cuts[-1]:
                cuts.append(last_comma)
            if at - cuts[-1] > size or has_ended:
                cuts.append(at)
            last_comma = at
        if has_ended:
            break
    return cuts


def parsed(data: bytes, loads: Callable[[bytes], Any]) -> Any:
    """What `loads` would make of it."""

    def failure(message: str, at: int) -> JSONDecodeError:
        return JSONDecodeError(message, before := data[:at].decode(errors="replace"), len(before))

    def short(low: int, high: int, begin: bytes = b"", end: bytes = b"") -> Any:
        try:
            return loads(b"".join([begin, data[low:high], end]))
        except JSONDecodeError as error:
            raise failure(error.msg, low + len(error.doc[len(begin) : error.pos].encode())) from None

    def value(low: int, high: int) -> Any:
        if high - low <= 2 * SLICE_BYTES or not (opening := _OPENING.match(data, low, high)):
            return short(low, high)
        begin, end = opening[1], b"]" if opening[1] == b"[" else b"}"
        cuts = _cuts(np.frombuffer(data, np.uint8), opening.start(1), high, SLICE_BYTES)
        whole = loads(begin + end)
        for cut, last in pairwise(cuts):
            is_long = last - cut > 2 * SLICE_BYTES
            if is_long and begin == b"[" and _OPENING.match(data, cut + 1, last):
                members: Any = [value(cut + 1, last)]
            elif is_long and begin == b"{" and (key := _KEY.match(data, cut + 1, last)):
                members = {short(*key.span(1)): value(key.end(), last)}
            elif not (members := short(cut + 1, last, begin, end)) and len(cuts) > 2:
                raise failure("Expecting value", last)
            (whole.extend if begin == b"[" else whole.update)(members)
        short(cuts[-1], high, begin)  # it is closed, and nothing follows
        return whole

    return loads(data) if len(data) <= 2 * SLICE_BYTES else value(0, len(data))
