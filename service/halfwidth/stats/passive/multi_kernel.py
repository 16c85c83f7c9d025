"""Passive stochastic gradients: an iterate that learns from gradients taken elsewhere.

Source: Krishnamurthy and Yin, "Multi-kernel Passive Stochastic Gradient Algorithms and Transfer Learning". For a
batch of L points theta_i with gradients g_i, a kernel K and the iterate alpha, the step is minus the gain times

    multi_kernel, their (3)    sum_i K(theta_i - alpha) g_i / sum_i K(theta_i - alpha)
    batch, their (18)          sum_i K(theta_i - alpha) g_i / L
    classical, their (1)       K(theta_i - alpha) g_i, for each row in turn
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.kernels.compile import Matrix, Vector, WritableMatrix, WritableVector, inline, kernel

KERNELS = ("laplace", "euclidean", "gaussian")
ALGORITHMS = ("multi_kernel", "classical", "batch")
_LAPLACE, _EUCLIDEAN, _GAUSSIAN = range(3)
_MULTI, _CLASSICAL, _BATCH = range(3)
_NEGLIGIBLE = -40.0  # a log weight that rounding would lose beside the largest
_UNDERFLOW = -700.0
# An iterate has run away when it is this many times beyond the first points, within these bounds.
_RUNAWAY, _RUNAWAY_AT_LEAST, _RUNAWAY_AT_MOST, _POINTS_COMPARED = 1e9, 1e15, 1e100, 100
_TUNING_ROWS = 2000
_BANDWIDTHS_TRIED = np.geomspace(0.02, 20, 61)  # in standard deviations of the points
_NEWTON_SHARE = 0.02  # of a Newton step, for each batch
_COLLINEAR = 1e-9


class Tuning(NamedTuple):
    bandwidths: Floats  # one for each coordinate
    gain: Floats  # the step, as a matrix


class Target(NamedTuple):
    """What one iterate seeks: a zero of `gradient + push`, and on `normal' theta = bound` unless normal is 0."""

    push: Floats
    normal: Floats
    bound: float

    @classmethod
    def free(cls, dimension: int) -> "Target":
        return cls(push=np.zeros(dimension), normal=np.zeros(dimension), bound=0.0)

    def scaled(self, centre: Floats, scale: Floats) -> "Target":
        """The same, for the coordinates (theta - centre) / scale."""
        return Target(
            push=self.push * scale, normal=self.normal * scale, bound=self.bound - float(self.normal @ centre)
        )


class Moves(NamedTuple):
    iterate: Floats
    weights: Floats  # of the rows of whole batches, summing to 1 in each
    steps: Floats  # each whole batch's move
    mass: Floats  # each one's total kernel weight, as the algorithm applies it


@inline
def _exponent(shape: int, rows: Floats, i: int, point: Floats, rates: Floats) -> float:
    total = 0.0
    for j in range(len(point)):
        gap = (rows[i, j] - point[j]) * rates[j]
        total += abs(gap) if shape == _LAPLACE else gap * gap
    if shape == _EUCLIDEAN:
        total = math.sqrt(total)
    return total * (-1.0 if shape == _LAPLACE else -0.5)


@kernel
def _move(point: WritableVector, gain: Matrix, pull: Vector, step: WritableVector) -> None:
    for j in range(len(point)):
        change = 0.0
        for k in range(len(point)):
            change -= gain[j, k] * pull[k]
        point[j] += change
        step[j] += change


@kernel
def _follow(
    rows: Matrix,
    batch: int,
    shape: int,
    algorithm: int,
    rates: Vector,
    log_constant: float,
    gain: Matrix,
    push: Vector,
    point: WritableVector,
    weights: WritableVector,
    steps: WritableMatrix,
    mass: WritableVector,
) -> None:
    """A row is theta and then the gradient. Only the classical algorithm uses an unfinished batch."""
    size = len(point)
    pull = np.empty(size)
    for k in range(len(steps)):
        low, high = k * batch, min((k + 1) * batch, len(rows))
        if high - low < batch and algorithm != _CLASSICAL:
            break
        top = -math.inf
        for i in range(low, high):
            weights[i] = _exponent(shape, rows, i, point, rates)
            top = max(top, weights[i])
            if algorithm == _CLASSICAL and log_constant + weights[i] > _UNDERFLOW:
                density = math.exp(log_constant + weights[i])
                for j in range(size):
                    pull[j] = density * (rows[i, size + j] + push[j])
                _move(point, gain, pull, steps[k])
        # Relative to the largest, weights cannot all underflow, however narrow the kernel.
        total = 0.0
        pull[:] = 0.0
        for i in range(low, high):
            weights[i] = math.exp(weights[i] - top) if weights[i] - top > _NEGLIGIBLE else 0.0
            if weights[i] > 0.0:
                total += weights[i]
                for j in range(size):
                    pull[j] += weights[i] * (rows[i, size + j] + push[j])
        for i in range(low, high):
            weights[i] *= 1.0 / total
        mass[k] = 1.0 if algorithm == _MULTI else math.exp(log_constant + top) * total
        if algorithm == _BATCH:
            mass[k] /= batch
        if algorithm != _CLASSICAL:
            for j in range(size):
                pull[j] *= mass[k] / total
            _move(point, gain, pull, steps[k])


def tangent_gain(gain: Floats, target: Target) -> Floats:
    """The gain followed by the projection onto the constraint. A point that starts on it then stays on it."""
    if not target.normal.any():
        return gain
    along = gain @ target.normal
    return gain - np.outer(along, target.normal @ gain) / (target.normal @ along)


def projected(point: Floats, gain: Floats, target: Target) -> Floats:
    if not target.normal.any():
        return point.copy()
    along = gain @ target.normal
    return point - along * (target.normal @ point - target.bound) / (target.normal @ along)


@dataclass(frozen=True)
class Follower:
    shape: int
    algorithm: int
    batch: int

    def _log_constant(self, bandwidths: Floats) -> float:
        """What makes the kernel a density."""
        size = len(bandwidths)
        sphere = math.log(2) + size / 2 * math.log(math.pi) - math.lgamma(size / 2)
        volumes = {
            _LAPLACE: size * math.log(2),
            _EUCLIDEAN: sphere + math.lgamma(size) + size * math.log(2),
            _GAUSSIAN: size / 2 * math.log(2 * math.pi),
        }
        return -volumes[self.shape] - float(np.log(bandwidths).sum())

    def follow(self, iterate: Floats, rows: Floats, tuning: Tuning, target: Target) -> Moves:
        point, whole = projected(iterate, tuning.gain, target), len(rows) // self.batch
        count = -(-len(rows) // self.batch)
        weights, steps, mass = np.empty(len(rows)), np.zeros((count, len(point))), np.zeros(count)
        _follow(
            rows=rows,
            batch=self.batch,
            shape=self.shape,
            algorithm=self.algorithm,
            rates=1 / tuning.bandwidths,
            log_constant=self._log_constant(tuning.bandwidths),
            gain=tangent_gain(tuning.gain, target),
            push=target.push,
            point=point,
            weights=weights,
            steps=steps,
            mass=mass,
        )
        reach = _RUNAWAY * (np.abs(rows[:_POINTS_COMPARED, : len(point)]).max() + np.abs(iterate).max())
        if not np.abs(point).max() < min(max(reach, _RUNAWAY_AT_LEAST), _RUNAWAY_AT_MOST):
            raise DivergedError("the iterate ran away")
        return Moves(iterate=point, weights=weights[: whole * self.batch], steps=steps[:whole], mass=mass[:whole])

    def choose_bandwidths(self, rows: Floats, centre: Floats, scale: Floats) -> Floats:
        """In proportion to `scale`, and such that a batch of L has about sqrt(L) effective weights."""
        gaps = np.abs(rows[:_TUNING_ROWS, : len(centre)] - centre) / scale
        squares = (gaps**2).sum(axis=1)
        distances = {_LAPLACE: gaps.sum(axis=1), _EUCLIDEAN: 0.5 * np.sqrt(squares), _GAUSSIAN: 0.5 * squares}
        distance = distances[self.shape] - distances[self.shape].min()
        wanted = max(len(distance) / max(self.batch, 4) ** 0.5, 1.0)
        for width in _BANDWIDTHS_TRIED:
            weights = np.exp(-distance / width ** (2 if self.shape == _GAUSSIAN else 1))
            if weights.sum() ** 2 >= wanted * (weights @ weights):
                break
        return width * scale

    def choose_gain(self, rows: Floats, centre: Floats, scale: Floats, bandwidths: Floats) -> Floats:
        """A small share of a Newton step for each batch, by the slope of a straight line through the gradients."""
        size = len(centre)
        x = np.column_stack([np.ones(len(rows)), (rows[:, :size] - centre) / scale])
        gradients = rows[:, size:] * scale
        line, *_ = np.linalg.lstsq(x, gradients, rcond=_COLLINEAR)
        slope = line[1:]
        values, vectors = np.linalg.eigh(slope + slope.T)
        # A curvature below its own standard error is not known, and would give a wild step.
        floor = max(np.sqrt((gradients**2).mean() * size / len(rows)), 1e-200)
        gain = _NEWTON_SHARE * (vectors / np.maximum(np.abs(values) / 2, floor)) @ vectors.T * np.outer(scale, scale)
        if self.algorithm == _MULTI:
            return gain
        still = Tuning(bandwidths=bandwidths, gain=np.zeros((size, size)))
        mass = self.follow(centre, rows, still, Target.free(size)).mass
        return gain / max(float(mass.mean()), 1e-100) if len(mass) else gain * 0.0 + 1e-200 * np.eye(size)
