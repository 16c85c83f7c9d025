"""Where the gradient is zero, by a straight line through the gradients near the iterate.

The iterate itself is biased, since the weighted points lean towards the sampling density. The line is not:
it is exact for a quadratic cost. Its sums are kept in groups of batches, and leaving out one group at a time
gives the error of anything that is computed from them.

A table of sums is `sum of weight * z [z, g]'`, with z = (1, u, |u|^2) and u the point, centred and scaled.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Mask, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, splat, spread, store
from halfwidth.stats.passive.multi_kernel import Target

GROUPS = 40


def init(size: int) -> Floats:
    return np.zeros((GROUPS, size + 2, 2 * size + 2))


@kernel("f2 f1 f1 f1 f1 i f3!")
def accumulate(
    rows: Floats, centre: Floats, scale: Floats, weights: Floats, worth: Floats, done: int, sums: Floats
) -> Floats:
    """Batch k counts `worth[k]` times. Returns each batch's weighted sum of [z, g]."""
    size, batch = len(centre), len(rows) // len(worth)
    means = np.zeros((len(worth), 2 * size + 2))
    line = np.ones((1, 2 * size + 2))
    for k in range(len(worth)):
        table = sums[(done + k) % GROUPS]
        for i in range(k * batch, (k + 1) * batch):
            if weights[i] < 1e-6:
                continue
            line[0, size + 1] = 0.0
            for j in range(size):
                line[0, 1 + j] = (rows[i, j] - centre[j]) / scale[j]
                line[0, size + 1] += line[0, 1 + j] ** 2
                line[0, size + 2 + j] = rows[i, size + j] * scale[j]
            for b in range(0, 2 * size + 2, WIDTH):
                part = load(line, 0, b) * splat(weights[i])
                store(means, k, b, load(means, k, b) + part)
                part = part * splat(worth[k])
                for a in range(size + 2):
                    store(table, a, b, load(table, a, b) + part * spread(line, 0, a))
    return means


def replicates(sums: Floats, used: Mask) -> Floats:
    """The total, and then the total without each of the `used` groups."""
    total = sums.sum(axis=0)
    return np.concatenate([total[None], total - sums[used]])


def jackknife(values: Floats) -> Floats:
    """The covariance of `values[0]`, from the other lines."""
    deviations = values[1:] - values[1:].mean(axis=0)
    return deviations.T @ deviations * (1 - 1 / len(deviations))


def regress(tables: Floats, terms: int) -> Floats:
    """The gradient's coefficients on the first `terms` of z, for each table. They are 0 where u never varied."""
    moments = tables[..., :terms, :terms]
    ridge = np.eye(terms) * (1e-13 * moments.diagonal(axis1=-2, axis2=-1)[..., None] + 1e-300)
    return np.asarray(np.linalg.solve(moments + ridge, tables[..., :terms, tables.shape[-2] :]), np.float64)


class Line(NamedTuple):
    """For each table: the solution, the gradient's slope, and the solution's response to a shift in the gradient."""

    roots: Floats
    slopes: Floats
    responses: Floats


def solve(tables: Floats, target: Target) -> Line:
    """Raises LinAlgError where the gradient is flat."""
    size = len(target.push)
    coefficients = regress(tables, size + 1)
    slopes = coefficients[:, 1:].transpose(0, 2, 1)
    # The Lagrange conditions. Without a constraint, the last one only says that the multiplier is 0.
    system = np.zeros((len(tables), size + 1, size + 1))
    system[:, :size, :size] = slopes
    system[:, size, :size] = system[:, :size, size] = target.normal
    system[:, size, size] = not target.normal.any()
    inverse = np.asarray(np.linalg.inv(system)[:, :size], np.float64)
    roots = (
        np.einsum("tjk,tk->tj", inverse[..., :size], -coefficients[:, 0] - target.push)
        + inverse[..., size] * target.bound
    )
    return Line(roots, slopes, inverse[..., :size])
