"""LASER (Leung and Chan): a recursive estimate of the long-run covariance of a series.

The series gets a last column of ones. Sums of products then include the plain sums and pair counts that
are needed to centre at the mean of the moment, and the taper t_n is applied only when reading.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.products import cross, gram, scaled
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import laser_kappa as ladder
from halfwidth.stats.variance import laser_windows as windows

# Estimating kappa makes the interval's width vary about this many times more than the window alone would
# (measured on AR(0.99)). A stopping rule picks out the narrow ones, so the degrees of freedom allow for it.
_KAPPA_NOISE = 2.5


class State(NamedTuple):
    products: Floats  # three matrices: at lag 0, over all lags, and over all lags weighted by k^q
    high_pairs: float  # sum of k^2q over pairs, for the degrees of freedom
    ladder: Floats
    ramp: Floats  # phi = 2: the moment tables of the window and of its successor
    cursor: Ints
    tail: Floats  # phi = 1: the latest rows, of the order of n^(1/(2q+1))


class Estimate(NamedTuple):
    variance: Floats  # the covariance of one row
    long_run: Floats  # formula (4), centred; it may be indefinite
    shortfall: Floats  # by column, the share of the truth that the taper and the centring are expected to lose
    dof: float  # of the chi-square with the same relative variance
    taper: float  # t_n


@dataclass(frozen=True)
class Laser:
    q: int = 1
    phi: int = 2
    kappa: float | None = None  # estimated online unless given

    @lazy
    def unit_psi(self) -> float:
        """The AMSE-optimal Psi at kappa = 1."""
        q, phi = self.q, self.phi
        # (phi^k - 1) / (phi - 1), which is k at phi = 1: one formula then serves both of the paper's cases.
        short, long = (sum(phi**j for j in range(k)) for k in (q + 2, 2 * q + 2))
        cost = (
            (phi + 1) * (2 * q + 1) / 2 - 4 * short * (2 * q + 1) / ((q + 2) * (3 * q + 2)) + long / (2 * (2 * q + 1))
        ) / (q * (q + 1))
        return cost ** (-1 / (2 * q + 1))

    def init(self, width: int) -> State:
        size = width + 1
        return State(
            np.zeros((3, size, size)),
            0.0,
            ladder.init(width),
            np.zeros((2, self.q + 1, size)),
            np.zeros(3, np.int64),
            np.zeros((0, size)),
        )

    def _memory(self, rungs: Floats, n: int) -> Floats:
        memory = ladder.memory(rungs, n, self.q)
        if self.kappa is not None:
            memory[0] = self.kappa
        return memory

    def _psi(self, kappas: Floats, n: int) -> float:
        """All columns share the window of the one with the longest memory, up to an eighth of the series."""
        power = 1 / (2 * self.q + 1)
        wanted = self.unit_psi * float(np.abs(kappas).max()) ** (2 * power)
        return max(min(wanted, n / 8 / n**power), 1e-3)

    def update(self, state: State, series: Floats, seen: int) -> State:
        """Add a mini-batch, whose last column is 1, after `seen` earlier rows."""
        count = len(series)
        rungs = ladder.update(state.ladder, series, seen)
        psi = self._psi(self._memory(rungs, seen + count)[0], seen + count)
        sizes = windows.targets(seen, count, psi, self.q)
        lags, near, far = np.empty(count, np.int64), np.empty_like(series), np.empty_like(series)
        ramp, cursor, tail = state.ramp, state.cursor, state.tail
        if self.phi == 1:
            joined = np.concatenate([tail, series])
            windows.sliding(joined, sizes, self.q, lags, near, far)
            tail = joined[-2 * int(sizes[-1]) :].copy()
        else:
            ramp, cursor, roles = ramp.copy(), cursor.copy(), np.empty(count, np.uint8)
            windows.plan_ramps(sizes, cursor, lags, roles)
            (windows.ramped_linear if self.q == 1 else windows.ramped)(series, roles, ramp[0], ramp[1], near, far)
        products = state.products + np.array([gram(series), cross(series, near), cross(series, far)])
        high_pairs = state.high_pairs + windows.power_sum(lags, 2 * self.q)
        return State(products, high_pairs, rungs, ramp, cursor, tail)

    def estimate(self, state: State, n: int) -> Estimate:
        kappas, floors = self._memory(state.ladder, n)
        own, near, far = state.products
        # t_n^q minimises the MSE for the windows that were really used, whatever kappa was thought to be
        # at the time. With a steady kappa it tends to the paper's optimal Theta.
        taper = max((state.high_pairs + (np.abs(kappas).max() * n / 2) ** 2) / max(far[-1, -1], 1.0), 1.0)
        tapered = near - far / taper
        centre = np.column_stack([np.eye(len(own) - 1), -own[-1, :-1] / n])
        variance = centre @ own @ centre.T / n
        lagged = centre @ tapered @ centre.T / n
        span = 1 + 2 * tapered[-1, -1] / n
        squares = 2 * (near[-1, -1] - 2 * far[-1, -1] / taper + state.high_pairs / taper**2) / n
        squares = 1 + squares * (_KAPPA_NOISE if self.kappa is None else 1.0)
        long_run = variance + lagged + lagged.T
        # Up to 4 / sqrt(n), kappa may be noise.
        kept = (1 - np.clip((kappas - 4 / n**0.5) / taper, 0.0, 0.5)) * (1 - np.clip((span - 1) / n, 0.0, 0.5))
        # The ramp's weights are negative at its far end. If the memory reaches there, the estimate can be
        # anywhere down to 0, while the variance of plain sums cannot.
        floored = np.divide(np.abs(long_run.diagonal()), floors, out=kept.copy(), where=floors > 0)
        return Estimate(variance, long_run, 1 - np.clip(floored, 1e-6, kept), n / squares, taper ** (1 / self.q))


def with_ones(rows: Floats, factors: Floats | None = None) -> Floats:
    """The rows, each times its factor if any, with the column of ones that `Laser.update` needs."""
    return scaled(rows, np.ones(len(rows)) if factors is None else factors, 1)


def squares(state: State) -> Floats:
    """The sum of `x x'` over the rows, not centred."""
    return state.products[0, :-1, :-1]


def totals(state: State) -> Floats:
    return state.products[0, -1, :-1]
