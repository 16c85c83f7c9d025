"""Categorical values become their positions among the declared levels."""

import math
import re
import unicodedata
from functools import lru_cache

import numpy as np

from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.cells.numbers import FALSE, TRUE
from halfwidth.models.encoding.columns import Level, Word
from halfwidth.models.encoding.spelling import MISSING

_WHOLE = re.compile(r"\+?(-?[0-9]+)\.0*")
_TRUTH = dict.fromkeys(TRUE, 1.0) | dict.fromkeys(FALSE, 0.0)


def loose(value: object) -> object:
    """2, "2" and "2.0" are one level, and so are True and "TRUE", and "New York" and " new york"."""
    text = str(value).strip()
    try:
        return float(text) if "_" not in text and math.isfinite(float(text)) else fold(text)
    except ValueError:
        return fold(text)


def word(value: object) -> Word:
    """A whole number is one level however it is written. Other numbers keep their digits: 3.10 is not version 3.1."""
    text = unicodedata.normalize("NFC", str(value).encode(errors="replace").decode().strip())
    if whole := _WHOLE.fullmatch(text):
        text = whole[1]
    return Word(key=fold(text) or text, spelling=text)


def is_missing(value: object) -> bool:
    return value is None or str(value).strip().lower() in MISSING


def is_an_answer(value: object) -> bool:
    """Among words, "none" is more often an answer than the lack of one."""
    return isinstance(value, str) and value.strip().lower() in ("none", "nil")


class Coder:
    def __init__(self, levels: tuple[Level, ...]) -> None:
        self._exact = {str(level): float(code) for code, level in enumerate(levels)}
        self._loose: dict[object, float | None] = {}
        for code, level in enumerate(levels):
            self._loose[loose(level)] = None if loose(level) in self._loose else float(code)
        # A level such as 0.1 may come as a 32-bit number.
        fractions = (key for key in list(self._loose) if isinstance(key, float) and key % 1)
        self._loose = {float(np.float32(key)): self._loose[key] for key in fractions} | self._loose
        self._truth = {float(level): float(code) for code, level in enumerate(levels) if level in (0, 1)}

    def code(self, value: object) -> float | None:
        """NaN for a missing value, and None for an undeclared one. A level called "NA" is a level."""
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return math.nan
        code = self._exact.get(str(value))
        if code is None:
            key = loose(value)
            code = self._loose.get(key)
            if code is None and (truth := _TRUTH.get(str(key), key)) in (0, 1):
                code = self._truth.get(float(str(truth)))
        return math.nan if code is None and is_missing(value) else code


@lru_cache(256)
def _coder(levels: tuple[Level, ...], spelling: str) -> Coder:
    return Coder(levels)


def coder(levels: tuple[Level, ...]) -> Coder:
    # (0, 1) and (False, True) are equal as keys, but are spelled differently.
    return _coder(levels, repr(levels[:2]))
