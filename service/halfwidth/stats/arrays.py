"""Array types, and the one way that kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# glibc hands large buffers back to the system, and faulting them in for each request costs as much as the fit.
# It stops doing so for sizes up to the largest that it has seen freed.
np.empty(2**24, np.uint8)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums. NaN and infinity keep their meaning, unlike under full fastmath.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def _argument(code: str) -> Any:
    scalar = {"f": types.float64, "i": types.int64, "u": types.uint64, "b": types.uint8}[code[0]]
    if len(code) == 1:
        return scalar
    return types.Array(scalar, int(code[1]), "A" if "~" in code else "C", readonly="!" not in code)


def kernel(arguments: str) -> Callable[[_Function], _Function]:
    """Compile at import, or load from the disk cache, so that no call ever waits for the compiler.

    Each word is one argument: `f`, `i`, `u` or `b` for float64, int64, uint64 or byte, then an array's
    number of dimensions, `!` if the kernel writes to it and `~` if it may have any strides.
    """
    signature = tuple(map(_argument, arguments.split()))

    def compile_now(function: _Function) -> _Function:
        # A cache file that is empty or damaged can raise almost anything. A fault in the kernel itself is raised
        # again by the last attempt.
        with contextlib.suppress(Exception):
            return cast(_Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
        with contextlib.suppress(Exception):
            numba.njit(cache=True)(function).recompile()  # with nothing compiled yet, this only empties its cache
            return cast(_Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
        return cast(_Function, numba.njit(signature, **_OPTIONS)(function))  # the cache cannot be written

    return compile_now


def inline(function: _Function) -> _Function:
    """A helper for kernels. The disk cache misses an edit to one in another file: delete `__pycache__`."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


class DivergedError(ArithmeticError):
    """A recursion left the range of floating point. The message gives the likely cause."""
