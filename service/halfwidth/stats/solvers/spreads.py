"""How the spread of a regression's residuals depends on the features, roughly and robustly.

The ranks of the absolute residuals are regressed on the features, which gives an index. The spread is then measured
in bins of that index, and interpolated. Beyond the last bins it stays flat, so a far-out row never gets a vast one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.kernels.design import columns_in_use

_EDGES = special.expit(np.linspace(-4, 4, 11))  # of the bins, as shares of the rows
_FEWEST_ROWS = 30  # in a bin, and for each feature
_TYPICAL = 0.75  # the quantile of the absolute residuals that is the spread; half of them may be 0
_LOG_VARIANCE_OF_A_ROW = 2.0  # about what one row would give the logarithm of a spread
_HARMLESS = 0.3  # the standard deviation of the log spreads, beyond what chance gives


class Curve(NamedTuple):
    places: Floats  # on the index
    log_spreads: Floats


class Spreads(NamedTuple):
    """All are empty where the spread is the same throughout."""

    direction: Floats
    curve: Curve

    def at(self, x: Floats) -> Floats | float:
        if not (len(self.direction) and len(self.curve.places)):
            return 1.0
        return np.exp(np.interp(x @ self.direction, *self.curve))


EVEN = Spreads(direction=np.zeros(0), curve=Curve(places=np.zeros(0), log_spreads=np.zeros(0)))


def fit(x: Floats, residuals: Floats, weights: Floats | None) -> Spreads:
    if len(x) < _FEWEST_ROWS * max(columns_in_use(x), 1):
        return EVEN
    by_size = np.argsort(np.abs(residuals))
    x, sizes = x[by_size], np.abs(residuals[by_size])
    shares = np.full(len(x), 1 / len(x)) if weights is None else weights[by_size] / weights.sum()
    gram = products.gram(x, shares)
    direction = linalg.inverse(gram, linalg.independent_columns(gram)) @ (shares * (shares.cumsum() - 0.5) @ x)
    index = x @ direction
    order = np.argsort(index)
    edges = np.unique(index[order[np.minimum(shares[order].cumsum().searchsorted(_EDGES), len(x) - 1)]])
    # A value of the index that many rows have, as a group's does, gets a bin to itself.
    bins, points = edges.searchsorted(index) + edges.searchsorted(index, side="right"), []
    for rows in (np.flatnonzero(bins == at) for at in np.flatnonzero(np.bincount(bins) >= _FEWEST_ROWS)):
        mass = shares[rows].cumsum()
        if (spread := sizes[rows[mass.searchsorted(_TYPICAL * mass[-1])]]) > 0:
            points.append((np.median(index[rows]), np.log(spread), mass[-1], shares[rows] @ shares[rows] / mass[-1]))
    if len(points) < 2:
        return EVEN
    places, logs, masses, noise = np.array(points).T
    logs = logs - masses @ logs / masses.sum()
    if masses @ logs**2 < _HARMLESS**2 + _LOG_VARIANCE_OF_A_ROW * noise.sum():
        return EVEN
    return Spreads(direction=direction, curve=Curve(places=places, log_spreads=logs))
