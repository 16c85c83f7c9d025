"""Power sums of shifted columns: enough to tell rare events and heavy tails from ordinary noise."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels.compile import Matrix, Vector, kernel

NORMAL_KURTOSIS = 3.0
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

    def plus(self, series: Floats) -> "PowerSums":
        """Add the first columns of `series`, as many as there are sums."""
        return PowerSums._make(_plus(series, *self))

    def varied(self, n: int) -> Floats:
        """How many values differ from the shift, or from 1 in an indicator that is nearly always 1."""
        is_indicator = (self.nonzero == self.values) & (self.nonzero == self.squares)
        return np.where(is_indicator, np.minimum(self.nonzero, n - self.nonzero), self.nonzero)

    def is_share(self, shift: Floats) -> Mask:
        """Whether every value was 0 or 1 before the shift was taken off."""
        are_steps = (self.nonzero == self.squares) & (self.nonzero == self.fourth_powers)
        return are_steps & (self.values == self.nonzero * (1 - 2 * shift)) & (shift * (1 - shift) == 0)

    def variance(self, n: int) -> Floats:
        return self.squares / n - (self.values / n) ** 2

    def kurtosis(self, n: int) -> Floats:
        """That of the normal distribution where it cannot be computed."""
        mean, second, third, fourth = self.values / n, self.squares / n, self.cubes / n, self.fourth_powers / n
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        squared = self.variance(n) ** 2
        kurtosis = np.divide(central, squared, out=np.full(len(mean), NORMAL_KURTOSIS), where=squared > _TINY)
        return np.minimum(kurtosis, n)


@kernel
def _plus(
    series: Matrix, nonzero: Vector, values: Vector, squares: Vector, cubes: Vector, fourth_powers: Vector
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    sums = nonzero.copy(), values.copy(), squares.copy(), cubes.copy(), fourth_powers.copy()
    for j in range(len(values)):
        count = first = second = third = fourth = 0.0
        for i in range(len(series)):
            value = series[i, j]
            square = value * value
            count += value != 0.0
            first += value
            second += square
            third += square * value
            fourth += square * square
        for power, total in enumerate((count, first, second, third, fourth)):
            sums[power][j] += total
    return sums
