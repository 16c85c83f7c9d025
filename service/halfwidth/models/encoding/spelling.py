"""One spelling for all the ways of writing a label: 7, "7" and 7.0 are one, and so is a time with or without its T."""

import math
import re
from typing import Any

import numpy as np

from halfwidth.models import limits

DECIMAL = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
TIME = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d"
# Each takes a time a step nearer to its shortest form.
TIME_FORMS = (
    (r"^(\d{4}-\d\d-\d\d)T", r"\1 "),
    (r"(:\d\d\.\d*?)0+(Z|[+-]\d\d:?\d\d)?$", r"\1\2"),
    (r"(:\d\d)\.(Z|[+-]\d\d:?\d\d)?$", r"\1\2"),
    (r"\+00:?00$", "Z"),
    (r"([+-]\d\d):(\d\d)$", r"\1\2"),
    (r" 00:00:00$", ""),
)
OTHER_SPACES = "[\u00a0\u2000-\u200a\u202f]"  # as spreadsheets and web pages have them
LARGEST_WHOLE = 2.0**63
MISSING: tuple[str, ...] = (
    "",
    "na",
    "nan",
    "-nan",
    "n/a",
    "n.a.",
    "null",
    "none",
    "nil",
    "nat",
    "<na>",
    "#n/a",
    "#na",
    "\\n",
)
MISSING += (".", "-", "--", "?", "\u2013", "\u2014")
_BEGINS_A_NUMBER = frozenset("+-.0123456789")  # or a time


def spelling(value: Any) -> str:
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    text = str(float(value) if isinstance(value, np.floating) else value).encode(errors="replace").decode().strip()
    text = text if text.isascii() else re.sub(OTHER_SPACES, " ", text)
    if text[:1] not in _BEGINS_A_NUMBER or len(text) > limits.NAME_LENGTH:
        return text
    if re.match(TIME, text, re.ASCII):
        for pattern, replacement in TIME_FORMS:
            text = re.sub(pattern, replacement, text, flags=re.ASCII)
    if not re.fullmatch(DECIMAL, text, re.ASCII):
        return text
    if whole := re.fullmatch(r"([+-]?\d+)(\.0*)?", text):
        return str(int(whole[1]))
    if math.isinf(number := float(text)):  # such as the hash 7e10234
        return text
    return str(int(number)) if number.is_integer() and abs(number) < LARGEST_WHOLE else repr(number)


def order(label: str) -> tuple[float, str]:
    """Numbers by their size, and then text."""
    return float(label) if re.fullmatch(DECIMAL, label, re.ASCII) else np.inf, label
