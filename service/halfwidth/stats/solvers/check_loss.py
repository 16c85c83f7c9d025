"""Quantile regression's check loss (Koenker and Bassett), smoothed by a logistic kernel so that it has a Hessian.

With u = eta - y and the bandwidth h, it is h log(1 + e^(u/h)) - tau u. Under the solver `sgd`, only the warm
start, the preconditioner and the sandwich use it, and the runs take the loss as it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.solvers import bandwidth
from halfwidth.stats.solvers.families import (
    QUANTILE,
    Data,
    Derivatives,
    Family,
    Smoothing,
    sigmoid,
    softplus,
)

_CURVATURE_FLOOR = 1e-6  # keeps Newton's step finite for a level with no row near the fit
_BANDWIDTHS_PER_TOLERANCE = 10
_FEWEST_ROWS_TO_RESMOOTH = 500
_ROUGH_STEPS, _SMALLEST_ROUGH_RESIDUAL = 12, 1e-3
_WILD = 1e9  # bandwidths
_FENCE = 1000  # ranges of the central values, beyond which one is wild


@dataclass(frozen=True)
class CheckLoss(Family):
    tau: float
    bandwidth: Floats | float = 0.0

    code = QUANTILE
    is_smooth = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        """A wild row's is given less a constant, which would leave a sum no digits for the other rows."""
        loss = self.bandwidth * softplus((eta - y) / self.bandwidth) - self.tau * (eta - y)
        if not (is_wild := np.abs(y) > _WILD * self.bandwidth).any():
            return loss
        unsmoothed = np.where(eta > y, (1 - self.tau) * eta - np.maximum(y, 0), np.minimum(y, 0) - self.tau * eta)
        return np.where(is_wild, unsmoothed + self.bandwidth * softplus(-np.abs(eta - y) / self.bandwidth), loss)

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        below = sigmoid((eta - y) / self.bandwidth)
        curvature = (below * (1.0 - below) + _CURVATURE_FLOOR) / self.bandwidth
        return Derivatives(residual=below - self.tau, curvature=curvature)

    def is_small(self, move: Floats, tolerance: float) -> bool:
        return bool((np.abs(move) < _BANDWIDTHS_PER_TOLERANCE * tolerance * self.bandwidth).all())

    def smoothed(self, smoothing: Smoothing) -> "CheckLoss":
        return replace(self, bandwidth=smoothing.bandwidth)

    def next_smoothing(
        self, last: Smoothing, data: Data, point: Floats | None, seen: int, past: Data, *, counted: bool = False
    ) -> Smoothing:
        x, y, weights, *_ = with_any_weight(data)
        if seen and len(y) < _FEWEST_ROWS_TO_RESMOOTH:
            return last
        eta = x @ (self.rough_fit(x, y, weights) if point is None else point)
        return bandwidth.choose(
            Data(x=x, y=y, weights=weights), eta, last, tau=self.tau, n=seen + len(y), measured=len(y)
        )

    def rough_fit(self, x: Floats, y: Floats, row_weights: Floats | None) -> Floats:
        """Reweighted least squares, which needs no bandwidth to start from."""
        low, high = np.quantile(y, [min(self.tau / 2, 0.05), max((1 + self.tau) / 2, 0.95)], method="nearest")
        y = np.clip(y, low - _FENCE * (high - low), high + _FENCE * (high - low)) if high > low else y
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
