"""The checks that leave an interval standing, but warn of it and hold the stop back. Each is true where it does so.

A test's level is for one reading of a steady stream, over all of a model's `parameters` together.
"""

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.course import drift
from halfwidth.stats.course.repeats import Repeats

DRIFT_LEVEL, LARGE_DRIFT_LEVEL = 0.01, 0.001
STUCK_FACTOR, FEWEST_STUCK_ROWS = 4, 20
HARMFUL_INFLATION, DEPENDENCE_LEVEL = 1.25, 0.001  # at that inflation, a 95% interval covers 92%
CONTRADICTION_LEVEL = 0.001
VERY_DEPENDENT = 10  # n over the effective sample size, from which an order by the target is worth a warning


def drifts(found: drift.Drift, variance: Floats, dof: Floats, parameters: int) -> Mask:
    """No one value describes a parameter that has changed, and more rows do not bring the estimate nearer to any."""
    is_clear = drift.tail_probability(found.peak, variance, dof) < DRIFT_LEVEL / parameters
    is_large = drift.tail_probability(found.peak, found.variance_left, found.dof_left) < LARGE_DRIFT_LEVEL / parameters
    return is_clear | is_large


def is_stuck(found: Repeats) -> Mask:
    """A series that has held one value for far longer than ever before shrinks its variance and adds nothing."""
    return (found.longest_ended > 0) & (
        found.trailing >= np.maximum(STUCK_FACTOR * found.longest_ended, FEWEST_STUCK_ROWS)
    )


def is_sorted(targets: Floats) -> bool:
    """Rows in order of their target are neither steady nor independent, and only a shuffle helps."""
    steps = np.diff(targets)
    return bool((steps >= 0).all() != (steps <= 0).all()) and len(targets) >= drift.FEWEST_STRETCHES


def rows_are_dependent(inflation: Floats, dof: Floats, parameters: int) -> Mask:
    """A method that takes the rows for independent is too narrow by the root of the `inflation` that they show."""
    return (inflation > HARMFUL_INFLATION) & (special.chdtrc(dof, dof * inflation) < DEPENDENCE_LEVEL / parameters)


def stop_is_contradicted(z: Floats) -> Mask:
    """Since the stop, the estimate has moved by z of that move's standard errors. The stop stays all the same."""
    return np.abs(z) > -special.ndtri(CONTRADICTION_LEVEL / 2 / len(z))
