"""Values that are worked out once."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from halfwidth.stats.arrays import Floats

_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """`functools.cached_property`, without the one lock that Python 3.11 shares among all instances.

    That lock would make a read of one model wait for a long read of another.
    """

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    if TYPE_CHECKING:  # an instance may be given its value beforehand

        def __set__(self, instance: object, value: _Value) -> None: ...

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            raise AttributeError(self._compute.__name__)
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


def remembering_last(compute: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """For a function of some combinations: the parts of one result all ask about the same ones.

    A fit stays in memory with its model, so this keeps no more of them than there are parameters.
    """
    last: tuple[Floats, Floats] | None = None

    def remembered(combinations: Floats) -> Floats:
        nonlocal last
        known = last
        if known is None or not np.array_equal(known[0], combinations):
            known = combinations, compute(combinations)
            last = known if len(combinations) <= combinations.shape[1] else None
        return known[1]

    return remembered
