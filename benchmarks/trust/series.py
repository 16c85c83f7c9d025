"""Stationary series. Each is a function of a generator and a length."""

from functools import cache

import numba
import numpy as np
import statsmodels.api as sm

from benchmarks import tables
from benchmarks.study import ar1

LOAD = 0.9


def normal(rng, n):
    return rng.standard_normal(n)


def ar(coefficient):
    """With N(0, 1) values."""
    return lambda rng, n: ar1(rng, coefficient, n) * np.sqrt(1 - coefficient**2)


def lognormal(mu, sigma):
    return lambda rng, n: rng.lognormal(mu, sigma, n)


def revenue(rng, n):
    """3% of the users buy, for a lognormal amount."""
    return (rng.random(n) < 0.03) * rng.lognormal(3, 1.5, n)


REVENUE = 0.03 * np.exp(3 + 1.5**2 / 2)


def waits(rng, n, load=LOAD):
    """In an M/M/1 queue with service rate 1, by Lindley's recursion from the stationary distribution."""
    steps = rng.exponential(size=n) - rng.exponential(1 / load, n)
    steps[0] = (rng.random() < load) * rng.exponential(1 / (1 - load))
    walk = steps.cumsum()
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def share_waiting_over(time):
    return LOAD * np.exp(-(1 - LOAD) * time)


def wait_quantile(tau):
    return np.log(LOAD / (1 - tau)) / (1 - LOAD)


def spells(rng, n, mean_on, mean_off):
    """A flag that stays on and off for geometric times."""
    first = int(rng.random() < mean_on / (mean_on + mean_off))
    is_on = (first + np.arange(int(3 * n / (mean_on + mean_off)) + 100)) % 2
    return np.repeat(is_on, rng.geometric(np.where(is_on, 1 / mean_on, 1 / mean_off)))[:n].astype(float)


def outages(rng, n):
    """Errors come one in a thousand, and one in two during the outages that take 1% of the time."""
    return 1.0 * (rng.random(n) < np.where(spells(rng, n, 20, 1980), 0.5, 0.001))


OUTAGES = 0.01 * 0.5 + 0.99 * 0.001


def volatile(rng, n):
    """Noise whose size comes in clusters, as returns do."""
    return np.exp(0.7 * ar(0.98)(rng, n)) * rng.standard_normal(n)


def slow_under_fast(rng, n):
    return 0.3 * ar(0.99)(rng, n) + rng.standard_normal(n)


def very_slow_under_fast(rng, n):
    return 0.2 * ar(0.999)(rng, n) + rng.standard_normal(n)


def fractional_noise(rng, n, hurst=0.8):
    """By Davies and Harte's circulant embedding."""
    lags = np.arange(n + 1.0)
    covariances = ((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + np.abs(lags - 1) ** (2 * hurst)) / 2
    eigenvalues = np.fft.fft(np.append(covariances, covariances[-2:0:-1])).real
    noise = rng.standard_normal(2 * n) + 1j * rng.standard_normal(2 * n)
    return np.fft.fft(np.sqrt(eigenvalues / (2 * n)) * noise).real[:n]


def importance_sample(rng, n):
    """Of binomial(20, 0.8), whose mean is 16, from draws of binomial(20, 0.5)."""
    k = rng.binomial(20, 0.5, n)
    return {"x": k + rng.standard_normal(n), "w": 1.6**k * 0.4 ** (20 - k)}


@numba.njit
def _accept(start, steps, log_uniforms):
    draws, at = np.empty(len(steps)), start
    for i in range(len(steps)):
        if at + steps[i] > 0 and log_uniforms[i] < -steps[i]:
            at += steps[i]
        draws[i] = at
    return draws


def metropolis(rng, n):
    """A random walk on Exp(1), whose steps are too long: it accepts one in ten."""
    return _accept(rng.exponential(), 8 * rng.standard_normal(n), np.log(rng.random(n)))


def resampled(rng, size, n, mean_run):
    """Positions in a real series: runs of it, on a circle. So the truth is that of the whole series."""
    starts = np.flatnonzero(np.append(True, rng.random(n - 1) < 1 / mean_run))
    return (np.repeat(rng.integers(size, size=len(starts)) - starts, np.diff(starts, append=n)) + np.arange(n)) % size


@cache
def all_delays():
    return tables.flights()["arr_delay"].to_numpy(float)


def delays(rng, n):
    """Of flights in order of departure, in runs of about two days."""
    return all_delays()[resampled(rng, len(all_delays()), n, 2000)]


@cache
def all_sunspots():
    return sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()


def sunspots(rng, n):
    return all_sunspots()[resampled(rng, len(all_sunspots()), n, 100)]
