"""Streaming inference: live confidence intervals and half-width stopping rules."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from halfwidth.model import Model
    from halfwidth.models.errors import InvalidError
    from halfwidth.offline import cofb, gradient_descent
    from halfwidth.running.run import run

__version__ = "0.1.0"
__all__ = ["InvalidError", "Model", "cofb", "gradient_descent", "run"]

# A wheel has its own copy of the client. It goes before one that was installed apart, which may be of another version.
if os.path.isdir(_BUNDLED := os.path.join(os.path.dirname(__file__), "bundled")):
    sys.path.insert(0, _BUNDLED)

# Loaded on first use, so that the command's --help does not wait for the kernels.
_HOMES = {"Model": "model", "InvalidError": "models.errors", "cofb": "offline", "gradient_descent": "offline"}
_HOMES |= {"run": "running.run"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'halfwidth' has no attribute {name!r}")
    return getattr(import_module(f"halfwidth.{_HOMES[name]}"), name)
