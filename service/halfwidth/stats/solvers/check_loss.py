"""Quantile regression's check loss (Koenker and Bassett), smoothed by a logistic kernel so that it has a Hessian.

With u = eta - y and the bandwidth h, it is h log(1 + e^(u/h)) - tau u. Under the solver `sgd`, only the warm
start, the preconditioner and the sandwich use it, and the runs take the loss as it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.solvers.families import (
    NO_SMOOTHING,
    QUANTILE,
    Data,
    Derivatives,
    Family,
    Smoothing,
    sigmoid,
    softplus,
)

LOGISTIC_SD = np.pi / np.sqrt(3)
_CURVATURE_FLOOR = 1e-6  # keeps Newton's step finite for a level with no row near the fit
_BANDWIDTHS_PER_TOLERANCE = 10

FEWEST_ROWS_TO_RESMOOTH = 500
_FEWEST_ROWS_EACH_SIDE = 20  # of the quantile, to measure the residuals' density
_MOST_OF_THE_TAIL = 0.9
# Floors for the kernel's standard deviation, as shares of a tie's step, the typical residual and the largest target.
OF_TIE_STEP, _OF_RESIDUAL, _OF_TARGET, _SMALLEST_SD = 0.3, 1e-9, 1e-13, 1e-100

_FEWEST_ROWS_FOR_TIES = 10
_FINEST_TIE_STEP = 1e-3  # of the typical residual
_ROUGH_STEPS, _SMALLEST_ROUGH_RESIDUAL = 12, 1e-3


@dataclass(frozen=True)
class CheckLoss(Family):
    tau: float
    bandwidth: Floats | float = 0.0

    code = QUANTILE
    is_smooth = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return self.bandwidth * softplus((eta - y) / self.bandwidth) - self.tau * (eta - y)

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        below = sigmoid((eta - y) / self.bandwidth)
        curvature = (below * (1.0 - below) + _CURVATURE_FLOOR) / self.bandwidth
        return Derivatives(residual=below - self.tau, curvature=curvature)

    def is_small(self, move: Floats, tolerance: float) -> bool:
        return bool((np.abs(move) < _BANDWIDTHS_PER_TOLERANCE * tolerance * self.bandwidth).all())

    def smoothed(self, smoothing: Smoothing) -> "CheckLoss":
        return replace(self, bandwidth=smoothing.bandwidth)

    def next_smoothing(self, last: Smoothing, data: Data, point: Floats | None, seen: int, past: Data) -> Smoothing:
        x, y, weights, _ = with_any_weight(data)
        if seen and len(y) < FEWEST_ROWS_TO_RESMOOTH:
            return last
        eta = x @ (self.rough_fit(x, y, weights) if point is None else point)
        return self.from_residuals(Data(x=x, y=y, weights=weights), eta, n=seen + len(y), measured=len(y))

    def from_residuals(
        self, data: Data, eta: Floats, *, n: int, measured: int, scales: Floats | float = 1.0
    ) -> Smoothing:
        """For n rows, of which `data` has, or stands for, so many `measured` ones. A residual is over its scale."""
        x, y, weights, _ = data
        order = np.argsort((y - eta) / scales)
        residuals, tail = ((y - eta) / scales)[order], min(self.tau, 1 - self.tau)
        # The kernel's share of the rows falls as n^(-1/3), so its bias stays below the standard error.
        share = max(0.5 * tail * (n * tail) ** (-1 / 3), 2 * x.shape[1] / n)
        # The spacing of the residuals, over a share `reach` on each side, turns that share into a width.
        reach = min(max(share, _FEWEST_ROWS_EACH_SIDE / measured), _MOST_OF_THE_TAIL * tail)
        low, high = int((self.tau - reach) * len(y)), min(int((self.tau + reach) * len(y)) + 1, len(y) - 1)
        if weights is None:
            width = (residuals[high] - residuals[low]) * len(y) / max(high - low, 1) * min(share, reach)
        else:
            below = weights[order].cumsum() / weights.sum()
            low, high = np.minimum(below.searchsorted([self.tau - reach, self.tau + reach]), len(y) - 1)
            low, high = max(low - 1, 0), min(high + 1, len(y) - 1)
            width = (residuals[high] - residuals[low]) / max(below[high] - below[low], 1 / measured) * min(share, reach)

        typical, near = float(np.abs(residuals).mean()), order[low : high + 1]
        tie_step = _tie_step(y, y[near], eta[near], typical * float(np.min(scales)))
        floors = (
            OF_TIE_STEP * tie_step / np.max(scales),
            _OF_RESIDUAL * typical,
            _OF_TARGET * np.abs(y).max(),
            _SMALLEST_SD,
        )
        return NO_SMOOTHING._replace(bandwidth=float(max(width, *floors) / LOGISTIC_SD), tie_step=tie_step)

    def rough_fit(self, x: Floats, y: Floats, row_weights: Floats | None) -> Floats:
        """Reweighted least squares, which needs no bandwidth to start from."""
        given = np.ones(len(y)) if row_weights is None else row_weights
        basis, weights = linalg.independent_columns(products.gram(x)), given
        for _ in range(_ROUGH_STEPS):
            point = linalg.inverse(products.gram(x, weights), basis) @ ((weights * y) @ x)
            residuals = y - x @ point
            if not (typical := np.abs(residuals).mean()) > 0:
                break
            sizes = np.maximum(np.abs(residuals) / typical, _SMALLEST_ROUGH_RESIDUAL)
            weights = np.where(residuals > 0, self.tau, 1 - self.tau) / sizes * given
        return point


def with_any_weight(data: Data) -> Data:
    """Without the rows of weight 0, unless that is all of them."""
    if data.weights is None or not (kept := data.weights > 0).any():
        return Data(x=data.x, y=data.y)
    return Data(x=data.x[kept], y=data.y[kept], weights=data.weights[kept])


def _tie_step(y: Floats, near_y: Floats, near_eta: Floats, typical_residual: float) -> float:
    """The step between the target's values if the rows near the quantile are tied, and else 0."""
    steps = np.diff(np.unique(y))
    if not len(steps) or len(near_y) < _FEWEST_ROWS_FOR_TIES:
        return 0.0
    step = max(float(steps.min()), _FINEST_TIE_STEP * typical_residual)
    targets_repeat = len(np.unique(np.round(near_y / step))) < len(near_y) / 2
    # Ties in y do no harm where the features spread the residuals out.
    fits_repeat = near_eta.std() < step / 4 or len(np.unique(near_eta)) < len(near_y) / 4
    return step if targets_repeat and fits_repeat else 0.0
