"""Measures of how far the straight line of `bias_correction` can be trusted. `models.diagnostics` judges them."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.passive import bias_correction
from halfwidth.stats.passive.bias_correction import ALL, LEFT_OUT, jackknife
from halfwidth.stats.passive.multi_kernel import Target

_SMALLEST_SHELL = 0.02  # the share of the rows that the inner and the outer shell each need, to be compared
_ROUNDING, VARIANCE_ROUNDING = 1e-18, 1e-24
_HARMLESS_SLOPE_CHANGE, _HARMLESS_BIAS = 0.1, 0.5  # a share, and standard errors


class Line(NamedTuple):
    """A line's root, in scaled coordinates, and the evidence on it."""

    roots: Floats  # jackknife replicates
    bias: Floats  # of the root, as far as a parabola through the gradients shows it
    variance: Floats  # of each coordinate of the root
    slope_uncertainty: float  # the slope's variance relative to its size, for each dimension
    slope_change: float  # from near the iterate to all sampled points, as a share
    flattening: float  # the same, from the central to the outlying points
    # Squared z-scores of signs that the gradient is not straight: a slope that changes, and a bend or a moved root.
    slope_z_squared: float
    bend_z_squared: float  # a mean over the dimensions
    distance_squared: float  # Mahalanobis, of the root from the points that carry the kernel's weight
    least_curvature: float  # the smallest eigenvalue of the inverse slope, over its largest entry

    def nonlinearity(self, significant: float) -> float:
        """The largest z-score. The mean of the bend's squared ones is scaled so that it has the same bound."""
        bound_on_mean = 1 + (significant**2 - 1) / np.sqrt(len(self.bias))
        return float(np.sqrt(np.fmax(self.slope_z_squared, self.bend_z_squared * significant**2 / bound_on_mean)))

    @property
    def harm(self) -> float:
        """Below 1 if it moves nothing. With enough rows, even such a bend is significant."""
        of_bias = np.sqrt(self.bias**2 / (_HARMLESS_BIAS**2 * self.variance + VARIANCE_ROUNDING)).max()
        return float(np.maximum(max(abs(self.slope_change), abs(self.flattening)) / _HARMLESS_SLOPE_CHANGE, of_bias))


def _z_squared(values: Floats) -> float:
    """The mean squared z-score of the columns of some jackknife replicates."""
    return float(np.mean(values[ALL] ** 2 / (jackknife(values).diagonal() + _ROUNDING * (1 + values[ALL] ** 2))))


def examine(near_tables: Floats, inner_tables: Floats, outer_tables: Floats, target: Target) -> Line | None:
    """From the kernel-weighted tables, and unweighted ones of central and outlying rows. None if there is no line."""
    dimension, used = len(target.push), bias_correction.total_weight(near_tables) > 0
    near, inner, outer = (bias_correction.replicates(t, used) for t in (near_tables, inner_tables, outer_tables))
    wide, moments = inner + outer, bias_correction.line_moments(near[ALL])
    if len(linalg.independent_columns(moments)) <= dimension:
        return None
    try:
        local, overall = bias_correction.solve(near, target), bias_correction.solve(wide, target)
        root, response, mean = local.roots[ALL], local.responses[ALL], moments[0, 1:]
        scatter = moments[1:, 1:] - np.outer(mean, mean)
        distance_squared = (root - mean) @ np.linalg.solve(scatter, root - mean)
    except np.linalg.LinAlgError:
        return None

    bend = bias_correction.parabola(wide) @ response.T
    slope_change = np.einsum("jk,tkj->t", response, overall.slopes - local.slopes)[:, None] / dimension
    # An odd gradient, as a logistic cost has, shows no parabola. But its slope changes with the distance.
    flattening = np.einsum("jk,tkj->t", response, bias_correction.slopes(outer) - bias_correction.slopes(inner))
    shells = [bias_correction.total_weight(shell[ALL]) for shell in (inner, outer)]
    flattening = flattening[:, None] * (min(shells) > _SMALLEST_SHELL * sum(shells))
    slope_errors = response @ (local.slopes[LEFT_OUT] - local.slopes[ALL])
    finite = np.isfinite(local.roots).all()
    return Line(
        roots=local.roots,
        # A line through a parabola is off, at a point, by the bend times this.
        bias=bend[ALL] * (scatter.trace() - (root - mean) @ (root - mean)),
        variance=jackknife(local.roots).diagonal(),
        slope_uncertainty=(slope_errors**2).sum() / dimension if finite else np.inf,
        slope_change=slope_change[ALL].item(),
        flattening=flattening[ALL].item(),
        slope_z_squared=max(_z_squared(slope_change), _z_squared(flattening)),
        bend_z_squared=max(_z_squared(bend), _z_squared(local.roots - overall.roots)),
        distance_squared=distance_squared,
        least_curvature=np.linalg.eigvalsh(response + response.T).min() / np.abs(response).max() if finite else 0.0,
    )
