"""Doubts about the straight line behind a `passive` estimate. `intervals` and `stops` act on them."""

import numpy as np

from halfwidth.stats.passive.line_diagnostics import Line

LARGEST_SLOPE_UNCERTAINTY = 0.25
SIGNIFICANT_Z = 3.5
EXTRAPOLATION_MARGIN = 8  # beyond the dimension, which is the mean squared distance of the points themselves
CURVATURE_ROUNDING = 1e-9
HARMLESS_SLOPE_CHANGE = 0.1
HARMLESS_BIAS = 0.5  # standard errors
VARIANCE_ROUNDING = 1e-24


def slope_may_be_flat(line: Line) -> bool:
    """The jackknife linearises the slope's inverse, which fails while the slope might be 0."""
    return not line.slope_uncertainty < LARGEST_SLOPE_UNCERTAINTY


def cost_is_not_quadratic(line: Line) -> bool:
    """The line is exact only for a quadratic cost."""
    bound_on_mean = 1 + (SIGNIFICANT_Z**2 - 1) / np.sqrt(len(line.bias))  # the like bound for a mean of squares
    return bool(line.slope_z_squared > SIGNIFICANT_Z**2 or line.bend_z_squared > bound_on_mean)


def bias_is_harmless(line: Line) -> bool:
    """With enough rows, even a bend that moves nothing is significant."""
    is_small = line.bias**2 <= HARMLESS_BIAS**2 * line.variance + VARIANCE_ROUNDING
    return max(abs(line.slope_change), abs(line.flattening)) < HARMLESS_SLOPE_CHANGE and bool(is_small.all())


def root_is_extrapolated(line: Line) -> bool:
    """Nothing is known of the gradient away from the weighted points."""
    return bool(line.distance_squared > len(line.bias) + EXTRAPOLATION_MARGIN)


def root_is_not_a_minimum(line: Line) -> bool:
    """The gradient is 0 at a saddle too."""
    return bool(line.least_curvature < -CURVATURE_ROUNDING)


WARNINGS = {
    cost_is_not_quadratic: (
        "The cost is not quadratic where the points were sampled, so the estimate may be biased and the interval may "
        "miss. Sample nearer to /point, or use a larger batch_size and a smaller bandwidth"
    ),
    root_is_extrapolated: (
        "The estimate lies outside the points that carry the kernel's weight, so it is an extrapolation"
    ),
    root_is_not_a_minimum: (
        "The cost does not curve upwards in every direction here, so this stationary point may not be a minimum"
    ),
}


def is_biased(line: Line) -> bool:
    return cost_is_not_quadratic(line) and not bias_is_harmless(line)


def is_doubtful(line: Line) -> bool:
    return is_biased(line) or root_is_extrapolated(line) or root_is_not_a_minimum(line)
