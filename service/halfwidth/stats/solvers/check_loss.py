"""The quantile's check loss, smoothed so that it has a Hessian.

Only the warm start, the preconditioner and the sandwich use it. The SGD runs take the loss as it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels import products as rows
from halfwidth.stats.solvers.families import QUANTILE, Family, sigmoid, softplus

_LOGISTIC_SD = np.pi / np.sqrt(3)


@dataclass(frozen=True)
class CheckLoss(Family):
    tau: float
    unit: float = 0.0  # the scale of the logistic kernel

    code = QUANTILE
    reweights = False

    def loss(self, eta: Floats, y: Floats) -> Floats:
        return self.unit * softplus((eta - y) / self.unit) - self.tau * (eta - y)

    def derivatives(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        below = sigmoid((eta - y) / self.unit)
        # The floor keeps Newton's step finite for a level with no row near the fit.
        return below - self.tau, (below * (1.0 - below) + 1e-6) / self.unit

    def is_small(self, move: Floats, tolerance: float) -> bool:
        return bool(np.abs(move).max() < 10 * tolerance * self.unit)

    def with_scales(self, scales: Floats) -> "CheckLoss":
        return replace(self, unit=float(scales[0]))

    def rescaled(self, scales: Floats, x: Floats, y: Floats, point: Floats, seen: int) -> Floats:
        """The kernel's scale, and the step between the target's values if they are tied near the quantile."""
        if seen and len(y) < 500:
            return scales
        eta = x @ (point if seen else self._rough_fit(x, y))
        order = np.argsort(y - eta)
        residuals, n, tail = (y - eta)[order], seen + len(y), min(self.tau, 1 - self.tau)
        # The kernel's share of the rows falls as n^(-1/3), so its bias stays below the standard error.
        share = max(0.5 * tail * (n * tail) ** (-1 / 3), 2 * x.shape[1] / n)
        reach = min(max(share, 20 / len(y)), 0.9 * tail)
        low, high = int((self.tau - reach) * len(y)), min(int((self.tau + reach) * len(y)) + 1, len(y) - 1)
        width = (residuals[high] - residuals[low]) * len(y) / (high - low) * min(share, reach)
        typical, grain = float(np.abs(residuals).mean()), 0.0
        steps, near = np.diff(np.unique(y)), order[low : high + 1]
        if len(steps) and len(near) >= 10:
            step = max(float(steps.min()), 1e-3 * typical)
            # Ties in y do no harm where the features spread the residuals out.
            levels = np.unique(np.round(y[near] / step))
            if 2 * len(levels) < len(near) and (
                eta[near].std() < 0.25 * step or 4 * len(np.unique(eta[near])) < len(near)
            ):
                grain = step
        unit = max(width, 0.3 * grain, 1e-9 * typical, 1e-13 * float(np.abs(y).max()), 1e-100) / _LOGISTIC_SD
        return np.array([unit, grain])

    def _rough_fit(self, x: Floats, y: Floats) -> Floats:
        """Reweighted least squares, which needs no scale to start from."""
        basis, weights = linalg.independent_columns(rows.gram(x)), np.ones(len(y))
        for _ in range(12):
            point = linalg.inverse(rows.gram(x, weights), basis) @ ((weights * y) @ x)
            residuals = y - x @ point
            if not (size := np.abs(residuals).mean()) > 0:
                break
            weights = np.where(residuals > 0, self.tau, 1 - self.tau) / np.maximum(np.abs(residuals) / size, 1e-3)
        return point
