"""Passive stochastic gradients (Krishnamurthy and Yin): an iterate that learns from gradients taken elsewhere."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import DivergedError, Floats, inline, kernel

KERNELS = ("laplace", "euclidean", "gaussian")
ALGORITHMS = ("multi_kernel", "classical", "batch")  # the paper's (3), (1) and (18)
_LAPLACE, _EUCLIDEAN = 0, 1
_MULTI, _CLASSICAL, _BATCH = range(3)
_NEGLIGIBLE = -40.0  # a log weight that rounding would lose beside the largest


class Tuning(NamedTuple):
    bandwidths: Floats  # one for each coordinate
    gain: Floats  # the step, as a matrix


class Target(NamedTuple):
    """What one iterate seeks: a zero of `gradient + push`, and on `normal' theta = bound` unless normal is 0."""

    push: Floats
    normal: Floats
    bound: float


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


@kernel("f1! f2 f1 f1!")
def _move(point: Floats, gain: Floats, pull: Floats, step: Floats) -> None:
    for j in range(len(point)):
        change = 0.0
        for k in range(len(point)):
            change -= gain[j, k] * pull[k]
        point[j] += change
        step[j] += change


@kernel("f2 i i i f1 f f2 f1 f1! f1! f2! f1!")
def _follow(
    rows: Floats,
    batch: int,
    shape: int,
    algorithm: int,
    rates: Floats,
    log_constant: float,
    gain: Floats,
    push: Floats,
    point: Floats,
    weights: Floats,
    steps: Floats,
    mass: Floats,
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
            if algorithm == _CLASSICAL and log_constant + weights[i] > -700.0:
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
        volumes = (
            size * math.log(2),
            sphere + math.lgamma(size) + size * math.log(2),
            size / 2 * math.log(2 * math.pi),
        )
        return -volumes[self.shape] - float(np.log(bandwidths).sum())

    def follow(self, iterate: Floats, rows: Floats, tuning: Tuning, target: Target) -> Moves:
        point, whole = projected(iterate, tuning.gain, target), len(rows) // self.batch
        count = -(-len(rows) // self.batch)
        weights, steps, mass = np.empty(len(rows)), np.zeros((count, len(point))), np.zeros(count)
        kernel = (1 / tuning.bandwidths, self._log_constant(tuning.bandwidths))
        gain = tangent_gain(tuning.gain, target)
        _follow(rows, self.batch, self.shape, self.algorithm, *kernel, gain, target.push, point, weights, steps, mass)
        reach = 1e9 * (np.abs(rows[:100, : len(point)]).max() + np.abs(iterate).max() + 1e-300)
        if not np.abs(point).max() < min(max(reach, 1e15), 1e100):
            raise DivergedError(
                "the step is too large for these gradients. The classical and batch algorithms also multiply it by "
                "the kernel's height, which is enormous for a small bandwidth. Leave out `step`, or use multi_kernel"
            )
        return Moves(point, weights[: whole * self.batch], steps[:whole], mass[:whole])

    def choose_bandwidths(self, rows: Floats, centre: Floats, scale: Floats) -> Floats:
        """In proportion to `scale`, and such that a batch of L has about sqrt(L) effective weights."""
        gaps = np.abs(rows[:2000, : len(centre)] - centre) / scale
        squares = (gaps**2).sum(axis=1)
        distance = (gaps.sum(axis=1), 0.5 * np.sqrt(squares), 0.5 * squares)[self.shape]
        wanted, distance = max(len(distance) / max(self.batch, 4) ** 0.5, 1.0), distance - distance.min()
        for width in np.geomspace(0.02, 20, 61):
            weights = np.exp(-distance / width ** (1 if self.shape <= _EUCLIDEAN else 2))
            if weights.sum() ** 2 >= wanted * (weights @ weights):
                break
        return width * scale

    def choose_gain(self, rows: Floats, centre: Floats, scale: Floats, bandwidths: Floats) -> Floats:
        """A small share of a Newton step for each batch, by the slope of a straight line through the gradients."""
        size = len(centre)
        x = np.column_stack([np.ones(len(rows)), (rows[:, :size] - centre) / scale])
        gradients = rows[:, size:] * scale
        slope = np.linalg.lstsq(x, gradients, rcond=1e-9)[0][1:]
        values, vectors = np.linalg.eigh(slope + slope.T)
        # A curvature below its own standard error is not known, and would give a wild step.
        floor = max(np.sqrt((gradients**2).mean() * size / len(rows)), 1e-200)
        gain = 0.02 * (vectors / np.maximum(np.abs(values) / 2, floor)) @ vectors.T * np.outer(scale, scale)
        if self.algorithm == _MULTI:
            return gain
        still = Tuning(bandwidths, np.zeros((size, size)))
        mass = self.follow(centre, rows, still, Target(np.zeros(size), np.zeros(size), 0.0)).mass
        return gain / max(float(mass.mean()), 1e-100) if len(mass) else gain * 0.0 + 1e-200 * np.eye(size)
