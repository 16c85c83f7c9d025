"""The smoothed check loss as the solver `newton` takes it, where it gives the estimate itself.

Three things make that accurate in the tails, and where the residuals' spread depends on the features:

- A row's bandwidth follows its spread s = exp(x' delta), from a regression of the root of the absolute residuals.
- The bandwidth is measured on all rows so far, through the sample. One block has too few in a tail.
- The sample favours rows near the quantile. As Portnoy and Koenker observe, only those matter: any other row's loss
  is linear, and so the running sums hold it exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.solvers import check_loss
from halfwidth.stats.solvers.check_loss import CheckLoss
from halfwidth.stats.solvers.families import NO_SMOOTHING, Data, Smoothing

_LARGEST_LOG_SCALE = 14.0
_MOST_SCALE_STEPS, _SCALE_TOLERANCE = 30, 0.2
_FEWEST_ROWS_PER_SCALE = 20
_HARMLESS_SCALES = 0.3  # the standard deviation of log s, beyond what chance gives
_NEAR, _WIDEST_NEAR = 8.0, 2.0  # standard errors, and log odds, on each side of the quantile
_SHARE_OF_NEAR_ROWS = 0.6  # in the sample


@dataclass(frozen=True)
class LocalCheckLoss(CheckLoss):
    smoothing: Smoothing = NO_SMOOTHING

    follows_the_fit = True

    def null_predictor(self, y: Floats) -> float:
        return float(np.quantile(y, self.tau))

    def smoothed(self, smoothing: Smoothing) -> "LocalCheckLoss":
        return replace(self, bandwidth=smoothing.bandwidth, smoothing=smoothing)

    def on(self, x: Floats) -> "LocalCheckLoss":
        bandwidth, tie_step, log_scales = self.smoothing
        if not log_scales.any():
            return self
        floor = check_loss.OF_TIE_STEP * tie_step / check_loss.LOGISTIC_SD
        return replace(self, bandwidth=np.maximum(bandwidth * _scales(x, log_scales), floor))

    def next_smoothing(self, last: Smoothing, data: Data, point: Floats | None, seen: int, past: Data) -> Smoothing:
        n = seen + len(data.y)
        if seen:
            assert past.weights is not None
            weights = np.append(past.weights, np.ones(len(data.y)) if data.weights is None else data.weights)
            data = Data(x=np.vstack([past.x, data.x]), y=np.append(past.y, data.y), weights=weights)
        x, y, row_weights, _ = data = check_loss.with_any_weight(data)
        eta = x @ (self.rough_fit(x, y, row_weights) if point is None else point)
        log_scales = _log_scales(data, y - eta, last.log_scales)
        smoothing = self.from_residuals(data, eta, n=n, measured=n, scales=_scales(x, log_scales))
        return smoothing._replace(log_scales=log_scales)

    def importance(self, eta: Floats, y: Floats, n: int) -> Floats:
        ranks = np.empty(len(y))
        ranks[np.argsort((y - eta) / self.bandwidth)] = np.arange(0.5, len(y)) / len(y)
        # A block's own ranks are no more precise than this either.
        reach = min(_NEAR / np.sqrt(min(n, 25 * len(y)) * self.tau * (1 - self.tau)), _WIDEST_NEAR)
        nearness = 1 / (1 + np.square(np.square((special.logit(ranks) - special.logit(self.tau)) / reach)))
        return 1 - _SHARE_OF_NEAR_ROWS + _SHARE_OF_NEAR_ROWS * nearness / nearness.mean()


def _scales(x: Floats, log_scales: Floats) -> Floats:
    return np.exp(np.clip(x @ log_scales, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE))


def _log_scales(data: Data, residuals: Floats, start: Floats) -> Floats:
    """By Fisher scoring for a gamma model. The root tames heavy tails, and unlike a logarithm bears residuals of 0."""
    x, none = data.x, np.zeros(data.x.shape[1])
    weights = np.full(len(x), 1 / len(x)) if data.weights is None else data.weights / data.weights.sum()
    roots, gram = np.sqrt(np.abs(residuals)), products.gram(x, weights)
    if len(x) < _FEWEST_ROWS_PER_SCALE * len(none) or not roots.any():
        return none
    inverse, halves = linalg.inverse(gram, linalg.independent_columns(gram)), start / 2 if len(start) else none
    for _ in range(_MOST_SCALE_STEPS):
        ratios = roots / _scales(x, halves)
        ratios /= weights @ ratios
        step = inverse @ (weights * (ratios - 1) @ x)
        largest = np.abs(x @ step).max()
        halves = halves + step / max(largest, 1.0)
        if not largest > _SCALE_TOLERANCE:
            break
    logs = x @ (2 * halves)
    chance = 4 * len(none) * (weights @ weights) * (weights @ (ratios - 1) ** 2)
    is_needed = weights @ logs**2 - (weights @ logs) ** 2 > chance + _HARMLESS_SCALES**2
    return 2 * halves if is_needed else none
