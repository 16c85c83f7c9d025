"""Streaming inference: live confidence intervals and half-width stopping rules."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from halfwidth.model import Model
    from halfwidth.models.errors import InvalidError
    from halfwidth.offline import cofb, gradient_descent

__version__ = "0.1.0"
__all__ = ["InvalidError", "Model", "cofb", "gradient_descent"]

# Loaded on first use, so that the command's --help does not wait for the kernels.
_HOMES = {"Model": "model", "InvalidError": "models.errors", "cofb": "offline", "gradient_descent": "offline"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'halfwidth' has no attribute {name!r}")
    return getattr(import_module(f"halfwidth.{_HOMES[name]}"), name)
