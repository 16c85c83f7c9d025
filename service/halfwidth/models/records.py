"""States are named records of arrays, numbers and other such records. A part may also be None."""

import math
from typing import Any

import numpy as np


def leaves(record: tuple[Any, ...] | None) -> list[Any]:
    found = []
    for part in record or ():
        if isinstance(part, tuple):
            found += leaves(part)
        elif part is not None:
            found.append(part)
    return found


def size_in_bytes(record: tuple[Any, ...] | None) -> int:
    return sum([getattr(leaf, "nbytes", 8) for leaf in leaves(record)])


def is_finite(record: tuple[Any, ...]) -> bool:
    return all(
        np.isfinite(leaf).all() if isinstance(leaf, np.ndarray) else math.isfinite(leaf) for leaf in leaves(record)
    )
