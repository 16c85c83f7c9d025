"""What an analyst who has all the rows, and knows whether they are independent, would do.

Each method takes the columns and the spec, and gives a (lower, upper) pair for each parameter's name.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import fft, stats

from benchmarks import tables

Z = stats.norm.ppf(0.975)


def autocovariances(x):
    """Up to where Geyer's initial positive sequence ends, as Stan and ArviZ cut them."""
    spectrum = fft.rfft(x - x.mean(), fft.next_fast_len(2 * len(x)))
    all_lags = fft.irfft(np.abs(spectrum) ** 2)[: len(x) // 2 * 2] / len(x)
    is_negative = all_lags.reshape(-1, 2).sum(axis=1) <= 0
    return all_lags[: 2 * max(is_negative.argmax(), 1)]


def long_run_variance(x):
    lags = autocovariances(x)
    return max(2 * lags.sum() - lags[0], lags[0])


def _mean(x, variance):
    half_width = stats.t.ppf(0.975, len(x) - 1) * np.sqrt(variance(x) / (len(x) - 1))
    return x.mean() - half_width, x.mean() + half_width


def _quantile(x, tau, variance):
    """ArviZ's interval, from the effective sample size of the indicator."""
    is_below = 1.0 * (x <= np.quantile(x, tau))
    ess = len(x) * is_below.var() / variance(is_below) if is_below.var() else len(x)
    shares = stats.beta.ppf([0.025, 0.975], ess * tau + 1, ess * (1 - tau) + 1)
    return tuple(np.quantile(x, shares, method="inverted_cdf"))


def _regression(columns, spec, variance):
    table = pd.DataFrame(columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = tables.offline(table, spec)
    x, y = fit.model.exog, fit.model.endog
    residuals = (y > fit.fittedvalues) - 1 + spec.get("tau", 0.5) if spec["kind"] == "quantile" else y - fit.mu
    curvature = 1.0 if spec["kind"] == "quantile" else fit.family.variance(fit.mu)
    moves = x @ np.linalg.pinv((x.T * curvature) @ x)
    inflation = np.array([variance(move, np.asarray(residuals)) for move in moves.T])
    half_widths = stats.t.ppf(0.975, fit.df_resid) * fit.bse * np.sqrt(inflation)
    return {name: (value - half_widths[name], value + half_widths[name]) for name, value in fit.params.items()}


def _intervals(columns, spec, variance, inflation):
    if spec["kind"] == "mean":
        found = {name: _mean(columns[name], variance) for name in spec["features"]}
        pairs = [(name, tau) for name in spec["features"] for tau in spec.get("quantiles", [])]
        return found | {f"{name}[q={tau}]": _quantile(columns[name], tau, variance) for name, tau in pairs}
    if spec["kind"] == "quantile" and not spec.get("features"):
        return {"Intercept": _quantile(columns[spec["target"]], spec["tau"], variance)}
    return _regression(columns, spec, inflation)


def independent(columns, spec):
    """Student's interval, order statistics, or statsmodels' robust errors."""
    return _intervals(columns, spec, np.var, lambda move, residuals: 1.0)


def dependent(columns, spec):
    """The same, with the long-run variance of each parameter's own scores."""

    def inflation(move, residuals):
        return long_run_variance(move * residuals) / np.var(move * residuals)

    return _intervals(columns, spec, long_run_variance, inflation)


def stationary_errors(columns, spec):
    """Least squares, with the autocovariances of all residuals. It needs no long run of each parameter's own."""
    x, y = tables.design(pd.DataFrame(columns), spec), columns[spec["target"]]
    moves = np.linalg.pinv(x.to_numpy())
    lags, found = autocovariances(y - x.to_numpy() @ (moves @ y)), {}
    for name, move in zip(x.columns, moves, strict=True):
        products = fft.irfft(np.abs(fft.rfft(move, 2 * len(y))) ** 2)[: len(lags)]
        half_width = Z * np.sqrt(2 * lags @ products - lags[0] * products[0])
        found[name] = move @ y - half_width, move @ y + half_width
    return found
