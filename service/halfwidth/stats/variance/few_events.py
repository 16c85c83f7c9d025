"""A variance that may be low only because its rows have not had their share of the rare, large residuals.

A small group with no sale yet has residuals of 0, and so a sandwich variance of 0. Where residuals have the excess
kurtosis k, the variance of m rows is as uncertain as a count of m / k events. So, as Agresti and Coull add two events
to a share, the rows' own variance is averaged with that of all rows, as if two more events had come at the usual rate.
Nothing is added where the own variance is the larger, or so far below that want of events cannot be why.
"""

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats

_ADDED_EVENTS = 2.0
_LARGEST_DEVIANCE = 16.0  # four standard errors


def borrowed(ratio: Floats, events: Floats) -> Floats:
    """The share to add to a variance that is `ratio` times the usual one, where that would give so many `events`."""
    deviance = 2 * events * (special.xlogy(ratio, ratio) - ratio + 1)
    is_short = (ratio < 1) & (deviance < _LARGEST_DEVIANCE)
    return np.where(is_short, (1 / ratio - 1) * _ADDED_EVENTS / (events + _ADDED_EVENTS), 0.0)
