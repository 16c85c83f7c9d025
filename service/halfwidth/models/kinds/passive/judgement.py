"""Whether the data support a straight line's answer."""

from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import Flag
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.passive import bias_correction as local_fit
from halfwidth.stats.passive.multi_kernel import Target

_SIGNIFICANT = 3.5

_CURVED = (
    "The cost is not quadratic where the points were sampled, so the estimate may be biased and the interval may "
    "miss. Sample nearer to /point, or use a larger batch_size and a smaller bandwidth"
)
_FAR = "The estimate lies outside the points that carry the kernel's weight, so it is an extrapolation"
_SADDLE = "The cost does not curve upwards in every direction here, so this stationary point may not be a minimum"


class Judgement(NamedTuple):
    roots: Floats  # of all batches, and then without each group
    bias: Floats  # as far as the curvature of the gradient shows it
    flag: Flag
    settled: bool
    doubts: list[str]


def _z_squared(values: Floats) -> float:
    """The mean squared z-score of the columns of some jackknife replicates."""
    return float(np.mean(values[0] ** 2 / (local_fit.jackknife(values).diagonal() + 1e-18 * (1 + values[0] ** 2))))


def judge(sums: Floats, shells: Floats, target: Target) -> Judgement:
    size, used = len(target.push), sums[:, 0, 0] > 0
    near, inner, outer = (local_fit.replicates(part, used) for part in (sums, *shells))
    wide = inner + outer
    unknown = Judgement(np.zeros((len(near), size)), np.zeros(size), Flag.NOT_IDENTIFIED, False, [])
    moments = near[0, : size + 1, : size + 1] / near[0, 0, 0]
    if len(linalg.independent_columns(moments)) <= size:
        return unknown
    try:
        line, overall = local_fit.solve(near, target), local_fit.solve(wide, target)
    except np.linalg.LinAlgError:
        return unknown
    root, response = line.roots[0], line.responses[0]
    # The jackknife linearises the slope's inverse, which fails while the slope might be 0.
    wobble = (response @ (line.slopes[1:] - line.slopes[0])) ** 2
    if not np.isfinite(line.roots).all() or not wobble.sum() / size < 0.25:
        return unknown._replace(flag=Flag.UNSUPPORTED)

    mean = moments[0, 1:]
    scatter = moments[1:, 1:] - np.outer(mean, mean)
    curvature = local_fit.regress(wide, size + 2)[:, -1] @ response.T
    # A line through a parabola is off, at a point, by the curvature times this.
    bias = curvature[0] * (scatter.trace() - (root - mean) @ (root - mean))
    stiffness = np.einsum("jk,tkj->t", response, overall.slopes - line.slopes)[:, None] / size
    # An odd gradient, as a logistic cost has, shows no parabola. But its slope changes with the distance.
    flattening = local_fit.regress(outer, size + 1)[:, 1:] - local_fit.regress(inner, size + 1)[:, 1:]
    flattening = np.einsum("jk,tjk->t", response, flattening)[:, None] * (
        min(inner[0, 0, 0], outer[0, 0, 0]) > 0.02 * wide[0, 0, 0]
    )
    many = 1 + (_SIGNIFICANT**2 - 1) / np.sqrt(size)  # the like bound for a mean of `size` squares
    curved = (
        max(_z_squared(stiffness), _z_squared(flattening)) > _SIGNIFICANT**2
        or max(_z_squared(curvature), _z_squared(line.roots - overall.roots)) > many
    )
    far = (root - mean) @ np.linalg.solve(scatter, root - mean) > size + 8
    saddle = np.linalg.eigvalsh(response + response.T).min() < -1e-9 * np.abs(response).max()
    harmless = (
        abs(stiffness[0, 0]) < 0.1 and (bias**2 <= 0.25 * local_fit.jackknife(line.roots).diagonal() + 1e-24).all()
    )
    doubts = [doubt for doubt, holds in ((_CURVED, curved), (_FAR, far), (_SADDLE, saddle)) if holds]
    return Judgement(line.roots, bias, Flag.OK, not (far or saddle) and (harmless or not curved), doubts)
