"""The one way that kernels are compiled. A kernel's signature is read from its annotations.

An array is C-ordered and read-only unless its type's name says otherwise.
"""

import contextlib
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from halfwidth.stats.arrays import Floats, Ints

Vector = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
Matrix = Annotated[Floats, types.Array(types.float64, 2, "C", readonly=True)]
StridedMatrix = Annotated[Floats, types.Array(types.float64, 2, "A", readonly=True)]
Matrices = Annotated[Floats, types.Array(types.float64, 3, "C", readonly=True)]
IntVector = Annotated[Ints, types.Array(types.int64, 1, "C", readonly=True)]
IntMatrix = Annotated[Ints, types.Array(types.int64, 2, "C", readonly=True)]
Bytes = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C", readonly=True)]

WritableVector = Annotated[Floats, types.Array(types.float64, 1, "C")]
WritableMatrix = Annotated[Floats, types.Array(types.float64, 2, "C")]
WritableMatrices = Annotated[Floats, types.Array(types.float64, 3, "C")]
WritableIntVector = Annotated[Ints, types.Array(types.int64, 1, "C")]
WritableBytes = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C")]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
# Enough freedom to vectorise sums. NaN and infinity keep their meaning, unlike under full fastmath.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled_type(argument: inspect.Parameter) -> Any:
    if argument.annotation in _SCALARS:
        return _SCALARS[argument.annotation]
    for note in get_args(argument.annotation):
        if isinstance(note, types.Type):
            return note
    raise TypeError(f"A kernel's argument {argument.name} must be an int, float or bool, or an array type from here.")


def kernel(function: _Function) -> _Function:
    """Compile at import, or load from the disk cache, so that no call ever waits for the compiler."""
    signature = tuple(map(_compiled_type, inspect.signature(function).parameters.values()))
    # A cache file that is empty or damaged can raise almost anything. A fault in the kernel itself is raised
    # again by the last attempt.
    with contextlib.suppress(Exception):
        return cast(_Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
    with contextlib.suppress(Exception):
        numba.njit(cache=True)(function).recompile()  # with nothing compiled yet, this only empties its cache
        return cast(_Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
    return cast(_Function, numba.njit(signature, **_OPTIONS)(function))  # the cache cannot be written


def inline(function: _Function) -> _Function:
    """A helper for kernels. The disk cache misses an edit to one in another file: delete `__pycache__`."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
