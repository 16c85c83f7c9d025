"""Where the gradient is zero, by a straight line through the gradients near the iterate.

The iterate itself is biased, since the weighted points lean towards the sampling density. The weighted
least-squares line g = b + A u is not: it is exact for a quadratic cost, and its root is u = -inverse(A) b. Here u is
the point, centred and scaled, and g the gradient. This correction is our own.

A table of sums is `sum of weight * z [z, g]'`, with the terms z = (1, u, |u|^2). Batches are dealt in turn into
groups, each with its own table. Leaving out one group at a time gives the jackknife error of anything that is
computed from them.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels.compile import Matrix, Vector, WritableMatrices, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, splat, spread, store
from halfwidth.stats.passive.multi_kernel import Target

GROUPS = 40
ALL, LEFT_OUT = 0, slice(1, None)  # among replicates: from all the groups, and without each
_NEGLIGIBLE_WEIGHT = 1e-6
_RIDGE, _TINY = 1e-13, 1e-300


def empty_tables(dimension: int) -> Floats:
    terms = dimension + 2
    return np.zeros((GROUPS, terms, terms + dimension))


def total_weight(tables: Floats) -> Floats:
    return tables[..., 0, 0]


def line_moments(table: Floats) -> Floats:
    """The weighted means of the products of (1, u)."""
    return table[:-1, : len(table) - 1] / total_weight(table)


@kernel
def accumulate(
    rows: Matrix, centre: Vector, scale: Vector, weights: Vector, worth: Vector, done: int, tables: WritableMatrices
) -> Floats:
    """Batch k counts `worth[k]` times. Returns each batch's weighted sum of [z, g]."""
    dimension, batch = len(centre), len(rows) // len(worth)
    u_at, norm_at, g_at, width = 1, dimension + 1, dimension + 2, 2 * dimension + 2
    means, line = np.zeros((len(worth), width)), np.ones((1, width))
    for k in range(len(worth)):
        table = tables[(done + k) % GROUPS]
        for i in range(k * batch, (k + 1) * batch):
            if weights[i] < _NEGLIGIBLE_WEIGHT:
                continue
            line[0, norm_at] = 0.0
            for j in range(dimension):
                line[0, u_at + j] = (rows[i, j] - centre[j]) / scale[j]
                line[0, norm_at] += line[0, u_at + j] ** 2
                line[0, g_at + j] = rows[i, dimension + j] * scale[j]
            for b in range(0, width, WIDTH):
                part = load(line, 0, b) * splat(weights[i])
                store(means, k, b, load(means, k, b) + part)
                part = part * splat(worth[k])
                for a in range(g_at):
                    store(table, a, b, load(table, a, b) + part * spread(line, 0, a))
    return means


def replicates(tables: Floats, used: Mask) -> Floats:
    """The total, and then the total without each of the `used` groups."""
    total = tables.sum(axis=0)
    return np.concatenate([total[None], total - tables[used]])


def jackknife(values: Floats) -> Floats:
    """The covariance of what all the groups give, from what each replicate gives."""
    deviations = values[LEFT_OUT] - values[LEFT_OUT].mean(axis=0)
    return deviations.T @ deviations * (1 - 1 / len(deviations))


def _regress(tables: Floats, terms: int) -> Floats:
    """The gradient's coefficients on the first `terms` of z, for each table. They are 0 where u never varied."""
    moments, gradient_products = tables[..., :terms, :terms], tables[..., :terms, tables.shape[-2] :]
    ridge = np.eye(terms) * (_RIDGE * moments.diagonal(axis1=-2, axis2=-1)[..., None] + _TINY)
    return np.asarray(np.linalg.solve(moments + ridge, gradient_products), np.float64)


def _line(tables: Floats) -> Floats:
    return _regress(tables, tables.shape[-2] - 1)


def slopes(tables: Floats) -> Floats:
    """A, for each table."""
    return np.swapaxes(_line(tables)[..., 1:, :], -1, -2)


def parabola(tables: Floats) -> Floats:
    """The gradient's coefficient on |u|^2, for each table."""
    return _regress(tables, tables.shape[-2])[..., -1, :]


def residuals(batch_means: Floats, table: Floats) -> Floats:
    """How far each batch's weighted gradient is from the table's line."""
    terms = len(table)
    return batch_means[:, terms:] - batch_means[:, : terms - 1] @ _line(table)


class Solution(NamedTuple):
    """Each has an entry for every table."""

    roots: Floats
    slopes: Floats
    responses: Floats  # of the root to a shift in the gradient: inverse(A), within the constraint


def solve(tables: Floats, target: Target) -> Solution:
    """Raises LinAlgError where the gradient is flat."""
    size, line = len(target.push), _line(tables)
    intercepts, gradient_slopes = line[:, 0], line[:, 1:].transpose(0, 2, 1)
    # The Lagrange conditions. Without a constraint, the last one only says that the multiplier is 0.
    system = np.zeros((len(tables), size + 1, size + 1))
    system[:, :size, :size] = gradient_slopes
    system[:, size, :size] = system[:, :size, size] = target.normal
    system[:, size, size] = not target.normal.any()
    inverse = np.asarray(np.linalg.inv(system)[:, :size], np.float64)
    responses, bound_responses = inverse[..., :size], inverse[..., size]
    roots = np.einsum("tjk,tk->tj", responses, -intercepts - target.push) + bound_responses * target.bound
    return Solution(roots=roots, slopes=gradient_slopes, responses=responses)
