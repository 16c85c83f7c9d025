"""The array types that all layers share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# glibc hands large buffers back to the system, and faulting them in for each request costs as much as the fit.
# It stops doing so for sizes up to the largest that it has seen freed.
np.empty(2**25 - 2**13, np.uint8)


class DivergedError(ArithmeticError):
    """A recursion left the range of floating point. The message gives the likely cause."""
