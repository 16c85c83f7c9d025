"""Values that are worked out once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """`functools.cached_property`, without the one lock that Python 3.11 shares among all instances.

    That lock would make a read of one model wait for a long read of another.
    """

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            raise AttributeError(self._compute.__name__)
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


def remembering_last(compute: Callable[[NDArray[Any]], _Value]) -> Callable[[NDArray[Any]], _Value]:
    """For a function of some combinations: the parts of one reading all ask about the same ones."""
    last: tuple[NDArray[Any], _Value] | None = None

    def remembered(combinations: NDArray[Any]) -> _Value:
        nonlocal last
        known = last
        if known is None or not np.array_equal(known[0], combinations):
            known = last = combinations, compute(combinations)
        return known[1]

    return remembered
