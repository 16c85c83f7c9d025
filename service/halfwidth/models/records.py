"""States are named records of arrays, numbers and other such records. A part may also be None."""

import math
from typing import Any

import numpy as np

from halfwidth.stats.kernels.compile import Vector, kernel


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


@kernel
def _all_finite(values: Vector) -> bool:
    finite = True
    for value in values:
        finite &= abs(value) < np.inf
    return finite


def is_finite(record: tuple[Any, ...]) -> bool:
    return all(
        (leaf.dtype != np.float64 or _all_finite(leaf.ravel())) if isinstance(leaf, np.ndarray) else math.isfinite(leaf)
        for leaf in leaves(record)
    )
