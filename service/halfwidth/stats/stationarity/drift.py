"""Whether a parameter has changed along the stream, and when.

Each batch has the sum s_k of its rows' influence on the estimate, and a share p_k of the information on it. On a
steady stream the running sum C_k is a Brownian bridge in the time P_k = p_1 + ... + p_k. This is the CUSUM test of
Ploberger and Kraemer, with Kolmogorov's tail

    P(max |C| > z sqrt(V) / 2) = 2 exp(-z^2 / 2)        for the estimate's variance V.

A large change looks like a long memory, and inflates any V that was estimated across it. So V is also estimated from
what is left after a step, or a straight line, has been fitted to the batches.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Matrix, StridedMatrix, Vector, WritableVector, kernel

FEWEST_BATCHES = 16
_SHORTEST_SIDE = 3  # batches. With fewer, a step would fit a single wild value
_FITTED = 3  # the level, the size of the change and its place
_LARGEST_CORRELATION = 0.97
_DOF_PER_CORRELATED_BATCH = 1 / 3  # since the correlation is estimated too
_DISCRETE_MAXIMUM = 0.583  # Siegmund's: how far the maximum over steps falls below the continuous one, in steps


class Drift(NamedTuple):
    """Each has an entry for every combination. The variance is infinite where too few batches bear on it."""

    peak: Floats  # max |C|
    batches_before: Ints  # the likeliest step
    variance_left: Floats
    dof_left: Floats


def examine(influence: Floats, shares: Floats) -> Drift:
    """Both have a line for each batch. The influence sums to 0, and the shares to 1. One column may serve all."""
    return Drift._make(_examine(influence, shares))


def tail_probability(peak: Floats, variance: Floats, dof: Floats) -> Floats:
    """Kolmogorov's, averaged over a variance estimate that has `dof` degrees of freedom."""
    with np.errstate(all="ignore"):
        return 2 * (1 + 4 * peak**2 / variance / dof) ** (-dof / 2)


@kernel
def _without_step(sums: Vector, shares: Vector, left: WritableVector) -> int:
    """Writes what the best step leaves, and gives the number of batches before it."""
    running = time = best_running = 0.0
    best, best_time, before = -1.0, 0.5, _SHORTEST_SIDE
    for k in range(len(sums) - _SHORTEST_SIDE):
        running, time = running + sums[k], time + shares[k]
        gain = running * running / (time * (1 - time))
        if k + 1 >= _SHORTEST_SIDE and gain > best:
            best, best_running, best_time, before = gain, running, time, k + 1
    for k in range(len(sums)):
        left[k] = sums[k] - shares[k] * best_running / (best_time if k < before else best_time - 1)
    return before


@kernel
def _without_line(sums: Vector, shares: Vector, left: WritableVector) -> None:
    time, moment, inertia = -0.5, 0.0, 0.0
    for k in range(len(sums)):
        middle, time = time + shares[k] / 2, time + shares[k]
        left[k], moment, inertia = shares[k] * middle, moment + sums[k] * middle, inertia + shares[k] * middle * middle
    for k in range(len(sums)):
        left[k] = sums[k] - left[k] * moment / inertia


@kernel
def _dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def _examine(influence: Matrix, all_shares: StridedMatrix) -> tuple[Floats, Ints, Floats, Floats]:
    count, width = influence.shape
    peak, batches_before = np.zeros(width), np.zeros(width, np.int64)
    variance, dof = np.zeros(width), np.zeros(width)
    places, work = np.zeros(count, np.int64), np.zeros((4, count))
    for j in range(width):
        used, running, largest, variance[j], dof[j] = 0, 0.0, 0.0, np.inf, 1.0
        for k in range(count):
            running += influence[k, j]
            largest = max(largest, abs(running))
            share = all_shares[k, j % all_shares.shape[1]]
            if share > 0:
                places[used], work[0, used], work[1, used] = k, influence[k, j], share
                used += 1
        if used < FEWEST_BATCHES:
            continue
        sums, shares, left, around_line = work[0, :used], work[1, :used], work[2, :used], work[3, :used]
        batches_before[j] = places[_without_step(sums, shares, left)]
        _without_line(sums, shares, around_line)
        if _dot(around_line, around_line) < _dot(left, left):
            left = around_line
        squares, effective = _dot(left, left), 1 / _dot(shares, shares)
        peak[j] = largest + _DISCRETE_MAXIMUM * np.sqrt(squares / effective)
        if effective < FEWEST_BATCHES:
            continue
        # Neighbouring batches are taken for an AR(1), whose correlation the fit has biased down.
        rho = _dot(left[1:], left[:-1]) / squares if squares > 0 else 0.0
        rho = min(max(rho + _FITTED * (1 + 2 * rho) / effective, 0.0), _LARGEST_CORRELATION)
        autocorrelation_time = (1 + rho) / (1 - rho)
        variance[j] = squares * autocorrelation_time * effective / (effective - _FITTED)
        dof[j] = max(_DOF_PER_CORRELATED_BATCH * effective / autocorrelation_time, 1.0)
    return peak, batches_before, variance, dof
