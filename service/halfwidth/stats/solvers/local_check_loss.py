"""The smoothed check loss as the solver `newton` takes it, where it gives the estimate itself.

Three things make that accurate in the tails, and where the residuals' spread depends on the features:

- A row's bandwidth follows the spread of the residuals at its features (`spreads`).
- The bandwidth is measured on all rows so far, through the sample. One block has too few in a tail.
- The sample favours rows near the quantile. As Portnoy and Koenker observe, only those matter: any other row's loss
  is linear, and so the running sums hold it exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.design import systematic_sample
from halfwidth.stats.solvers import bandwidth, check_loss, spreads
from halfwidth.stats.solvers.check_loss import CheckLoss
from halfwidth.stats.solvers.families import NO_SMOOTHING, Data, Smoothing
from halfwidth.stats.solvers.ties import Ties

_NEAR, _WIDEST_NEAR = 8.0, 2.0  # standard errors, and log odds, on each side of the quantile
_MOST_BLOCKS = 25  # the reach shrinks no further, since these ranks are only those within a block
_SHARE_OF_NEAR_ROWS = 0.6  # in the sample
_MOST_EXPANDED = 20_000  # rows


def _expanded(table: Data) -> Data:
    """The rows that a table stands for, with their ties, or a systematic sample of them."""
    if not (count := int(min(table.weights_or_ones.sum(), _MOST_EXPANDED))):
        return table
    rows = systematic_sample(table.weights_or_ones, count)
    return Data(x=table.x[rows], y=table.y[rows])


@dataclass(frozen=True)
class LocalCheckLoss(CheckLoss):
    smoothing: Smoothing = NO_SMOOTHING

    follows_the_fit = True

    def null_predictor(self, y: Floats) -> float:
        return float(np.quantile(y, self.tau))

    def smoothed(self, smoothing: Smoothing) -> "LocalCheckLoss":
        return replace(self, bandwidth=smoothing.bandwidth, smoothing=smoothing)

    def on(self, x: Floats) -> "LocalCheckLoss":
        width = self.smoothing.bandwidth * self.smoothing.spreads.at(x)
        return replace(self, bandwidth=np.maximum(width, bandwidth.floor(self.smoothing.tie_step)))

    def next_smoothing(
        self, last: Smoothing, data: Data, point: Floats | None, seen: int, past: Data, *, counted: bool = False
    ) -> Smoothing:
        n = seen + len(data.y)
        if seen:
            assert past.weights is not None
            weights = np.append(past.weights, np.ones(len(data.y)) if data.weights is None else data.weights)
            data = Data(x=np.vstack([past.x, data.x]), y=np.append(past.y, data.y), weights=weights)
        if counted:
            n, data = max(int(data.weights_or_ones.sum()), 1), _expanded(data)
        x, y, row_weights, *_ = data = check_loss.with_any_weight(data)
        eta = x @ (self.rough_fit(x, y, row_weights) if point is None else point)
        free = ~Ties(y).atoms()  # a mass of zeros shows no spread, but only the kernel's own width
        found = spreads.fit(x[free], (y - eta)[free], None if row_weights is None else row_weights[free])
        chosen = bandwidth.choose(data, eta, last, tau=self.tau, n=n, measured=n, spreads=found.at(x))
        return chosen._replace(spreads=found)

    def importance(self, eta: Floats, y: Floats, n: int) -> Floats:
        ranks = np.empty(len(y))
        ranks[np.argsort((y - eta) / self.bandwidth)] = np.arange(0.5, len(y)) / len(y)
        reach = min(_NEAR / np.sqrt(min(n, _MOST_BLOCKS * len(y)) * self.tau * (1 - self.tau)), _WIDEST_NEAR)
        nearness = 1 / (1 + np.square(np.square((special.logit(ranks) - special.logit(self.tau)) / reach)))
        return 1 - _SHARE_OF_NEAR_ROWS + _SHARE_OF_NEAR_ROWS * nearness / nearness.mean()
