"""Joint confidence regions. They are built from the parameters' own intervals, and so have all their corrections."""

from typing import NamedTuple

import numpy as np

from halfwidth.models.results.result import Result
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg

_SINGULAR = 1e-15  # an eigenvalue of a correlation matrix, for each dimension


class Ellipsoid(NamedTuple):
    center: Floats
    shape: Floats
    threshold: float

    def contains(self, point: Floats) -> bool:
        miss = point - self.center
        return bool(miss @ linalg.inverse(self.shape, np.arange(len(miss))) @ miss <= self.threshold)


def ellipsoid(result: Result, size: int) -> Ellipsoid | None:
    """For the first `size` combinations. None if they move together exactly, or the rows are too few for so many.

    One parameter's is its interval. Several are centred at the estimate, since moving each to the middle of its own
    interval could take a thin ellipsoid off it. They are widened as much as their intervals are on average.
    """
    assert result.covariance is not None
    shape, widths = result.cov()[:size, :size], (result.half_width / result.std_error)[:size]
    if size == 1:
        return Ellipsoid((result.lower[:1] + result.upper[:1]) / 2, shape, widths.item() ** 2)
    distribution, alpha = result.covariance.distribution, 1 - result.context.level
    threshold = distribution.threshold(alpha, size)
    if threshold is None or np.linalg.eigvalsh(linalg.correlation(shape)[0]).min() < _SINGULAR * size:
        return None
    widening = np.mean((widths / distribution.critical(alpha, np.zeros(1))) ** 2)
    return Ellipsoid(result.estimate, shape, threshold * float(widening))
