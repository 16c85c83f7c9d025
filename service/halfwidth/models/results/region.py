"""Joint confidence regions. They are built from the parameters' own intervals, and so have all their corrections.

Each interval is a symmetric part, of `near` standard errors, and a `shift` of its middle to one side. Those parts give
an ellipsoid around the estimate, with the mean square of `near` and the joint critical value. The region is an
ellipsoid that holds that one as it slides by twice the shift (the outer bound of a Minkowski sum). So it always has
the estimate in it, and for one parameter it is the interval.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.models.results.result import Result
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg

_SINGULAR = 1e-15  # an eigenvalue of a correlation matrix, for each dimension
_LAST_DIGITS = 2  # a shift of so many is rounding


class Ellipsoid(NamedTuple):
    center: Floats
    shape: Floats
    threshold: float

    def contains(self, point: Floats) -> bool:
        miss = point - self.center
        return bool(miss @ linalg.inverse(self.shape, np.arange(len(miss))) @ miss <= self.threshold)


def ellipsoid(result: Result, size: int) -> Ellipsoid | None:
    """For the first `size` combinations. None if they move together exactly, or the rows are too few for so many."""
    assert result.covariance is not None
    distribution, alpha = result.covariance.distribution, 1 - result.context.level
    correlation, joint = result.correlation()[:size, :size], 1.0  # the joint critical value over a single one's
    if size > 1:
        threshold = distribution.threshold(alpha, size)
        if threshold is None or np.linalg.eigvalsh(correlation).min() < _SINGULAR * size:
            return None
        joint = np.sqrt(threshold) / distribution.critical(alpha, np.zeros(1)).item()
    estimate, error, half_width = result.estimate[:size], result.std_error[:size], result.half_width[:size]
    shift = (result.lower[:size] + result.upper[:size]) / 2 - estimate
    shift = np.where(np.abs(shift) > _LAST_DIGITS * np.spacing(np.abs(estimate) + half_width), shift / error, 0.0)
    near = np.maximum(half_width / error - np.abs(shift), 0.0)
    radius, slide = np.sqrt(np.mean(near**2)), np.sqrt(np.mean(shift**2))
    shape = (radius * correlation + np.outer(shift, shift) / slide) / (radius + slide) if slide else correlation
    return Ellipsoid(
        center=estimate + joint * shift * error,
        shape=shape * np.outer(error, error),
        threshold=float(joint * (radius + slide)) ** 2,
    )
