"""The one way that kernels are compiled. A kernel's signature is read from its annotations.

An array is C-ordered and read-only unless its type's name says otherwise. Loops compile several times faster than
NumPy's functions and array expressions do, and a user's first answer waits for that.
"""

import contextlib
import functools
import gc
import inspect
import sys
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Annotated, Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba import types
from numba.core.caching import UserProvidedCacheLocator
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from halfwidth import turns
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.lazy import lazy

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
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}
_SHORT_TURN = 2e-4  # seconds. A reading gives up the interpreter's lock in each of some fifty kernels

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled_type(argument: inspect.Parameter) -> Any:
    if argument.annotation in _SCALARS:
        return _SCALARS[argument.annotation]
    for note in get_args(argument.annotation):
        if isinstance(note, types.Type):
            return note
    raise TypeError(f"A kernel's argument {argument.name} must be an int, float or bool, or an array type from here.")


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """The compiler makes many objects that live for good, and would keep other threads waiting for the interpreter."""
    with global_compiler_lock:
        collects, interval = gc.isenabled(), sys.getswitchinterval()
        gc.disable()
        sys.setswitchinterval(_SHORT_TURN)
        try:
            yield
        finally:
            sys.setswitchinterval(interval)
            if collects:
                gc.enable()


class Kernel:
    """Compiled, or loaded from the disk cache, when it is first called, or when a kernel that calls it is compiled."""

    __call__ = property(attrgetter("compiled"))  # so that a call runs no Python of its own
    _numba_type_ = property(attrgetter("compiled._numba_type_"))

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._signature = tuple(map(_compiled_type, inspect.signature(function).parameters.values()))

    @lazy
    def compiled(self) -> Any:
        with turns.aside(), _compiling():
            return vars(self).setdefault("compiled", vars(self).get("compiled") or self._compile())

    def _compile(self) -> Any:
        # A cache file that is empty or damaged can raise almost anything. A fault in the kernel itself is raised
        # again by the last attempt.
        with contextlib.suppress(Exception):
            return numba.njit(self._signature, cache=True, **_OPTIONS)(self._function)
        with contextlib.suppress(Exception):
            numba.njit(cache=True)(self._function).recompile()  # with nothing compiled yet, this only empties its cache
            return numba.njit(self._signature, cache=True, **_OPTIONS)(self._function)
        return numba.njit(self._signature, **_OPTIONS)(self._function)  # the cache cannot be written


KERNELS: list[Kernel] = []  # of the modules that have been imported


def kernel(function: _Function) -> _Function:
    KERNELS.append(made := Kernel(function))
    return cast(_Function, made)


class ReadOnlyCache(UserProvidedCacheLocator):  # type: ignore[misc]
    """For NUMBA_CACHE_LOCATOR_CLASSES. By itself, numba does not read a NUMBA_CACHE_DIR that it cannot write to."""

    def ensure_cache_path(self) -> None:
        with contextlib.suppress(OSError):
            super().ensure_cache_path()


def inline(function: _Function) -> _Function:
    """A helper for kernels. The disk cache misses an edit to one in another file: delete `__pycache__`."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
