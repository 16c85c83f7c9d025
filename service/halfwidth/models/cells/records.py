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


def is_finite(record: tuple[Any, ...], known: tuple[Any, ...] | None = None) -> bool:
    """The parts that it shares with a `known` one are not looked at again."""
    for at, part in enumerate(record):
        if part is None or (known is not None and part is known[at]):
            continue
        if type(part) is np.ndarray:
            if part.dtype.kind == "f" and not _all_finite(part.ravel()):
                return False
        elif not (is_finite(part, known and known[at]) if isinstance(part, tuple) else math.isfinite(part)):
            return False
    return True
