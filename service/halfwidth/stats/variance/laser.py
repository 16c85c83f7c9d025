"""LASER: a recursive estimate of the long-run covariance of a series.

Source: Leung and Chan, "Diagnosing Learning Algorithms with Super-optimal Recursive Estimators", formula (4).
For centred rows x_i it is

    Sigma = (1/n) sum_i x_i x_i' + (1/n) sum_i sum_{k=1}^{s'_i - 1} (1 - k^q / t_n^q) (x_i x_{i-k}' + x_{i-k} x_i')

The window s'_i depends on i alone (`laser_windows`), so a row's lag products never have to be revisited. It
follows s_i = Psi i^(1/(2q+1)), where Psi is proportional to kappa^(2/(2q+1)) and kappa measures how far the
autocorrelation reaches (`blocking`). The taper t_n depends on n alone, so it is applied only in `estimate`: the state
keeps the lag products once plain and once times k^q.

Each row gets a last column of ones. The sums of products then also hold the plain sums and the counts of pairs,
which are what is needed to centre at the mean of the moment.

For q = 1, a long stream's lag products may be taken between sums of B neighbouring rows. Every pair in two such sums
then has the lag of their starts, and a pair within one has the lag 0. On average that is each pair's own lag, so the
taper's bias is as it was.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import products
from halfwidth.stats.kernels.compile import Matrix, Vector, kernel
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import blocking, laser_windows
from halfwidth.stats.variance.blocking import Autocorrelation
from halfwidth.stats.variance.laser_windows import Ramp, Windows

# Estimating kappa makes the interval's width vary about this many times more than the window alone would
# (measured on AR(0.99)). A stopping rule picks out the narrow ones, so the degrees of freedom allow for it.
_KAPPA_VARIANCE_FACTOR = 2.5
_KAPPA_NOISE = 4.0  # over sqrt(n), the kappa that independent rows can show by chance
_LONGEST_WINDOW = 1 / 8  # of the series
_SMALLEST_PSI = 1e-3
_LEAST_KAPPA_OF_RESIDUALS = -1.0
_LARGEST_BIAS = 0.5  # the share of the variance that the taper, or the centring, is taken to lose at most
_SMALLEST_SHARE_KEPT = 1e-6
_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 40  # B
_SUMS_IN_A_WINDOW = 2.5  # at least, for the larger B
# The rows from which sums add little noise. A wide series, whose products cost the most, takes a little more.
_SUMMED_FROM, _SUMMED_FROM_IF_WIDE, _WIDE = 50_000, 20_000, 48
_ONES = -1  # the column of ones


class State(NamedTuple):
    lag_zero: Floats  # sum_i x_i x_i'
    lagged: Floats  # sum_i sum_k x_i x_{i-k}'
    lagged_by_power: Floats  # the same, each times k^q
    squared_powers: float  # sum_i sum_k k^2q
    levels: Floats  # of `blocking`, from which kappa is read
    ramp: Ramp  # for phi = 2
    recent_rows: Floats  # for phi = 1: of the order of n^(1/(2q+1)) of them

    @property
    def squares(self) -> Floats:
        """The sum of `x x'` over the rows, not centred."""
        return self.lag_zero[:_ONES, :_ONES]

    @property
    def totals(self) -> Floats:
        return self.lag_zero[_ONES, :_ONES]


class Estimate(NamedTuple):
    variance: Floats  # the covariance of one row
    long_run: Floats  # Sigma; it may be indefinite
    downward_bias: Floats  # by column, the share of the truth that the taper and the centring are expected to lose
    dof: float  # of the chi-square with the same relative variance
    taper: float  # t_n
    lag_products: Floats  # each times its weight, and not centred
    inflation: Floats  # by column, the long-run variance over a row's, as the blocking levels have it
    reach: float  # the total weight of a row's lags, in the present windows or on average if that is more


@dataclass(frozen=True)
class Laser:
    q: int = 1
    phi: int = 2
    kappa: float | None = None  # estimated online unless given
    # Residuals cancel over the rows that a flag covers, which looks like a vast negative autocorrelation.
    cancels: bool = False
    sums_late_rows: bool = False  # otherwise it is exactly the paper's

    @lazy
    def unit_psi(self) -> float:
        """The paper's AMSE-optimal Psi, at kappa = 1."""
        q, phi = self.q, self.phi

        def geometric(terms: int) -> int:
            """(phi^terms - 1) / (phi - 1), in a form that also serves the paper's separate case of phi = 1."""
            return sum(phi**j for j in range(terms))

        bracket = (
            (phi + 1) * (2 * q + 1) / 2
            - 4 * geometric(q + 2) * (2 * q + 1) / ((q + 2) * (3 * q + 2))
            + geometric(2 * q + 2) / (2 * (2 * q + 1))
        ) / (q * (q + 1))
        return bracket ** (-1 / (2 * q + 1))

    def init(self, width: int) -> State:
        size = width + 1
        no_products = np.zeros((size, size))
        return State(
            lag_zero=no_products,
            lagged=no_products,
            lagged_by_power=no_products,
            squared_powers=0.0,
            levels=blocking.empty(width),
            ramp=Ramp.empty(self.q, size),
            recent_rows=np.zeros((0, size)),
        )

    def _autocorrelation(self, levels: Floats, lengths: Ints) -> Autocorrelation:
        correlation = blocking.autocorrelation(levels, lengths, self.q)
        return (
            correlation
            if self.kappa is None
            else correlation._replace(kappa=np.full_like(correlation.kappa, self.kappa))
        )

    def _psi(self, kappa: Floats, n: int) -> float:
        """All columns share the window of the one with the largest kappa."""
        power = 1 / (2 * self.q + 1)
        longest = _longest(kappa, _LEAST_KAPPA_OF_RESIDUALS if self.cancels else -np.inf)
        return float(max(min(self.unit_psi * longest ** (2 * power), n * _LONGEST_WINDOW / n**power), _SMALLEST_PSI))

    def window_sizes(self, levels: Floats, lengths: Ints, count: int) -> Ints:
        """s_i for the last `count` rows."""
        n = sum(lengths.tolist())
        return laser_windows.targets(
            n - count, count, self._psi(self._autocorrelation(levels, lengths).kappa, n), self.q
        )

    def with_products(self, state: State, series: Floats, windows: Windows, **advanced: Any) -> State:
        """With these rows' products added, and the other fields as `advanced` has them."""
        return State(
            lag_zero=state.lag_zero + products.gram(series),
            lagged=state.lagged + products.cross(series, windows.sums),
            lagged_by_power=state.lagged_by_power + products.cross(series, windows.sums_by_power),
            squared_powers=state.squared_powers + laser_windows.power_sum(windows.lags, 2 * self.q),
            **advanced,
        )

    def update(
        self, state: State, series: Floats, seen: int, labels: Ints | None = None, gauge: Floats | None = None
    ) -> State:
        """Add a mini-batch, whose last column is 1, after `seen` earlier rows. They are one series."""
        levels = blocking.update(state.levels, series if gauge is None else gauge, seen)
        if self._is_summed(state, seen):
            return self._update_by_sums(state, series, seen, levels)
        sizes = self.window_sizes(levels, np.array([seen + len(series)]), len(series))
        ramp, recent_rows = state.ramp, state.recent_rows
        if self.phi == 1:
            windows, recent_rows = laser_windows.sliding(recent_rows, series, sizes, self.q)
        else:
            windows, ramp = laser_windows.ramped(ramp, series, sizes)
        return self.with_products(state, series, windows, levels=levels, ramp=ramp, recent_rows=recent_rows)

    def _is_summed(self, state: State, seen: int) -> bool:
        start = _SUMMED_FROM_IF_WIDE if np.count_nonzero(state.lag_zero.diagonal()) > _WIDE else _SUMMED_FROM
        return self.sums_late_rows and (self.q, self.phi) == (1, 2) and seen >= start

    def _update_by_sums(self, state: State, series: Floats, seen: int, levels: Floats) -> State:
        n, power = seen + len(series), 1 / (2 * self.q + 1)
        psi = self._psi(self._autocorrelation(levels, np.array([n])).kappa, n)
        length = _MOST_NEIGHBOURS if psi * n**power >= _SUMS_IN_A_WINDOW * _MOST_NEIGHBOURS else _NEIGHBOURS
        sums = products.neighbour_sums(series, length)
        sizes = laser_windows.targets(seen // length, len(sums), psi * length ** (power - 1), self.q)
        windows, ramp = laser_windows.ramped(state.ramp.in_steps_of(length), sums, sizes)
        squares = products.gram(series)
        # The pairs within a sum add half of its square, less the rows' own: only the symmetric part is ever read.
        lagged = products.cross(sums, windows.sums + sums / 2) - squares / 2
        return State(
            lag_zero=state.lag_zero + squares,
            lagged=state.lagged + lagged,
            lagged_by_power=state.lagged_by_power + length * products.cross(sums, windows.sums_by_power),
            squared_powers=state.squared_powers + length**4 * laser_windows.power_sum(windows.lags, 2),
            levels=levels,
            ramp=ramp.in_steps_of(1 / length),
            recent_rows=state.recent_rows,
        )

    def estimate(self, state: State, n: int, lengths: Ints | None = None) -> Estimate:
        """`lengths` are those of the chains, if the n rows are in several."""
        correlation = self._autocorrelation(state.levels, np.array([n]) if lengths is None else lengths)
        pairs, powers = state.lagged.item(_ONES), state.lagged_by_power.item(_ONES)
        # t_n^q minimises the MSE for the windows that were really used, whatever kappa was thought to be
        # at the time. With a steady kappa it tends to the paper's optimal Theta.
        bias = _longest(correlation.kappa, -np.inf) * n / 2
        taper_power = max((state.squared_powers + bias * bias) / max(powers, 1.0), 1.0)
        tapered = state.lagged - state.lagged_by_power / taper_power
        with_lags = state.lag_zero + tapered + tapered.T
        variance, long_run = (_centred(sums, state.lag_zero[_ONES], n) for sums in (state.lag_zero, with_lags))

        # A lag window's estimate has about n / (the sum of its squared weights) degrees of freedom.
        squared_weights = 2 * (pairs - 2 * powers / taper_power + state.squared_powers / taper_power / taper_power) / n
        dof = n / (1 + abs(squared_weights) * (_KAPPA_VARIANCE_FACTOR if self.kappa is None else 1.0))

        lag_weight = tapered.item(_ONES) / n  # of the lags on one side of a row
        lags = (self.phi + 1) / 2 * self._psi(correlation.kappa, n) * n ** (1 / (2 * self.q + 1))
        least = _NEIGHBOURS if lengths is None and self._is_summed(state, n - 1) else 1.0
        return Estimate(
            variance=variance,
            long_run=long_run,
            downward_bias=_downward_bias(long_run, correlation.kappa, correlation.floor, n, taper_power, lag_weight),
            dof=dof,
            taper=taper_power ** (1 / self.q),
            lag_products=tapered,
            inflation=correlation.inflation,
            reach=max(lags * (1 - lags**self.q / (self.q + 1) / taper_power), lag_weight, least),
        )


def _longest(kappa: Floats, least: float) -> float:
    return float(np.abs(np.maximum(kappa, least)).max())


@kernel
def _centred(sums: Matrix, totals: Vector, n: int) -> Floats:
    """Each sum of x_j x_k becomes the mean of (x_j - mean_j) (x_k - mean_k). The last column is of ones."""
    out = np.zeros((len(sums) - 1, len(sums) - 1))
    for j in range(len(out)):
        mean = totals[j] / n
        total = sums[j, _ONES] - mean * sums[_ONES, _ONES]
        for k in range(len(out)):
            out[j, k] = (sums[j, k] - mean * sums[_ONES, k] - total * (totals[k] / n)) / n
    return out


@kernel
def _downward_bias(
    long_run: Matrix, kappa: Vector, floor: Vector, n: int, taper_power: float, lag_weight: float
) -> Floats:
    centring_bias = min(max(2 * lag_weight / n, 0.0), _LARGEST_BIAS)  # centring takes sigma^2 / n from each lag but 0
    downward_bias = np.empty(len(kappa))
    for j in range(len(kappa)):
        taper_bias = min(max((kappa[j] - _KAPPA_NOISE / n**0.5) / taper_power, 0.0), _LARGEST_BIAS)
        share_kept = (1 - taper_bias) * (1 - centring_bias)
        # The ramp's weights are negative at its far end. If the autocorrelation reaches there, the estimate can be
        # anywhere down to 0, while the variance of plain sums cannot.
        if floor[j] > 0:
            share_kept = min(max(abs(long_run[j, j]) / floor[j], _SMALLEST_SHARE_KEPT), share_kept)
        downward_bias[j] = 1 - share_kept
    return downward_bias


def with_ones(rows: Floats, factors: Floats | None = None) -> Floats:
    """The rows, each times its factor if any, with the column of ones that `Laser.update` needs."""
    return products.scaled(rows, products.ones(len(rows)) if factors is None else factors, True)
