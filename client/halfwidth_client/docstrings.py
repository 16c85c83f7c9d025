"""The asyncio classes take their methods' docstrings from the blocking ones."""

import inspect
from collections.abc import Callable
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def documented_as(blocking: type) -> Callable[[_Class], _Class]:
    """Give each public method of a class the docstring of its namesake in `blocking`."""

    def copy(mirror: _Class) -> _Class:
        for name, method in vars(mirror).items():
            if inspect.isfunction(method) and not name.startswith("_"):
                method.__doc__ = getattr(blocking, name).__doc__
        return mirror

    return copy
