"""Power sums of shifted columns: enough to tell rare events and heavy tails from ordinary noise."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels.compile import Matrix, StridedMatrix, Vector, WritableMatrix, kernel
from halfwidth.stats.kernels.simd import WIDTH, fetch_ahead, is_nonzero, load, splat, store, tile_rows

CANCELLED = 1e-13  # a combination's variance over that of its terms, below which it is only rounding
_NORMAL_KURTOSIS = 3.0
_TINY = 1e-290


class PowerSums(NamedTuple):
    """Each has an entry for every column."""

    nonzero: Floats  # how many values are not 0
    values: Floats
    squares: Floats
    cubes: Floats
    fourth_powers: Floats

    @classmethod
    def empty(cls, width: int) -> "PowerSums":
        return cls(*np.zeros((len(cls._fields), width)))

    def plus(self, series: Floats, counts: Floats | None = None) -> "PowerSums":
        """Add the first columns of `series`, as many as there are sums, and each row so many times."""
        if counts is None:
            _add(series, sums := np.array(self))
            return PowerSums._make(sums)
        x = series[:, : len(self.values)]
        powers = x != 0, x, (squares := x * x), squares * x, squares * squares
        return PowerSums._make(sums + counts @ power for sums, power in zip(self, powers, strict=True))

    def varied(self, n: int) -> Floats:
        """How many values differ from the shift, or from 1 in an indicator that is nearly always 1."""
        return _varied(self.nonzero, self.values, self.squares, n)

    def is_share(self, shift: Floats) -> Mask:
        """Whether every value was 0 or 1 before the shift was taken off."""
        return _is_share(self.nonzero, self.values, self.squares, self.fourth_powers, shift)

    def variance(self, n: int) -> Floats:
        return self.squares / n - (self.values / n) ** 2

    def central_cubes(self, n: int) -> Floats:
        mean = self.values / n
        return self.cubes - 3 * mean * self.squares + 2 * n * mean**3

    def excess_kurtosis(self, n: int) -> Floats:
        """Over the normal distribution's, and never below 0. It is 0 where it cannot be computed."""
        return _excess_kurtosis(self.values, self.squares, self.cubes, self.fourth_powers, n)

    def wildest(self, n: int) -> Floats:
        """A bound on any one value's distance from the mean, in standard deviations. It is close if tails are heavy."""
        return np.asarray((n * (_NORMAL_KURTOSIS + self.excess_kurtosis(n))) ** 0.25)


def _varied(nonzero: Floats, values: Floats, squares: Floats, n: int) -> Floats:
    is_indicator = (nonzero == values) & (nonzero == squares)
    return np.where(is_indicator, np.minimum(nonzero, n - nonzero), nonzero)


def _is_share(nonzero: Floats, values: Floats, squares: Floats, fourth_powers: Floats, shift: Floats) -> Mask:
    are_steps = (nonzero == squares) & (nonzero == fourth_powers)
    return are_steps & (values == nonzero * (1 - 2 * shift)) & (shift * (1 - shift) == 0)


@kernel
def _excess_kurtosis(values: Vector, squares: Vector, cubes: Vector, fourth_powers: Vector, n: int) -> Floats:
    excess = np.zeros(len(values))
    for j in range(len(values)):
        mean, second, third, fourth = values[j] / n, squares[j] / n, cubes[j] / n, fourth_powers[j] / n
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        squared_variance = (second - mean**2) ** 2
        if squared_variance > _TINY:
            excess[j] = max(min(central / squared_variance, n) - _NORMAL_KURTOSIS, 0.0)
    return excess


@kernel
def _add(series: Matrix, sums: WritableMatrix) -> None:
    """`sums` has a line for each power."""
    tile = tile_rows(series)
    for low in range(0, len(series), tile):
        for j in range(0, sums.shape[1], WIDTH):
            count = first = second = third = fourth = splat(0.0)
            for i in range(low, min(low + tile, len(series))):
                value = load(series, i, j)
                fetch_ahead(series, i + tile, j)
                square = value * value
                count, first, second = count + is_nonzero(value), first + value, second + square
                third, fourth = third + square * value, fourth + square * square
            for power, total in enumerate((count, first, second, third, fourth)):
                store(sums, power, j, load(sums, power, j) + total)


@kernel
def of_combinations(
    contrasts: StridedMatrix, meat: StridedMatrix, varied: Vector, excess_kurtosis: Vector
) -> tuple[Floats, Floats, Floats]:
    """For each combination: the most that a term has varied, and the variance and kurtosis of independent ones."""
    most, variance, excess = np.zeros(len(contrasts)), np.zeros(len(contrasts)), np.zeros(len(contrasts))
    for k in range(len(contrasts)):
        for j in range(contrasts.shape[1]):
            if contrasts[k, j]:
                most[k], variance[k] = max(most[k], varied[j]), variance[k] + contrasts[k, j] ** 2 * meat[j, j]
        for j in range(contrasts.shape[1] if variance[k] > 0 else 0):
            if contrasts[k, j]:
                excess[k] += (contrasts[k, j] ** 2 * meat[j, j] / variance[k]) ** 2 * excess_kurtosis[j]
    return most, variance, excess
