"""Intervals for a share with few events, or none. The counts may be effective ones, which need not be whole.

At a fixed n it is Wilson's score interval. As Brown, Cai and DasGupta advise, one or two events get Poisson's exact
lower bound, since Wilson's is too high there. At all n at once it is the beta-binomial mixture's: the shares p at which
the mixture's likelihood is less than 1 / alpha times p's own. By Ville's inequality that is exact for independent rows.
"""

import math

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import Vector, inline, kernel

_POISSON_BELOW = 2.5  # events
_TRIALS_PER_EVENT = 0.1  # of the horizon, under the prior for rare events. That makes the bound tightest near there
_OF_JEFFREYS = 0.25  # its share of the mixture. The rest is for rare events and for rare failures
_HALVINGS, _SMALLEST_LOGIT = 60, -700.0


def wilson(events: Floats, trials: Floats, alpha: float) -> Floats:
    """A line of lower bounds, and one of upper bounds."""
    z_squared = special.chdtri(1, alpha)
    reach = np.sqrt(z_squared * (events * (1 - events / trials) + z_squared / 4))
    lower, upper = (events + z_squared / 2 + np.array([[-1], [1]]) * reach) / (trials + z_squared)
    exact = np.where(events > 0, special.gammaincinv(events, alpha) / trials, 0.0)
    return np.array([np.where(events < _POISSON_BELOW, np.maximum(np.minimum(exact, lower), 0.0), lower), upper])


@inline
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@kernel
def mixture(events: Vector, trials: Vector, alpha: float, horizon: float) -> Floats:
    """The same two lines."""
    bounds, rare = np.zeros((2, len(events))), max(_TRIALS_PER_EVENT * horizon, 0.5)
    priors = (0.5, 0.5, _OF_JEFFREYS), (0.5, rare, (1 - _OF_JEFFREYS) / 2), (rare, 0.5, (1 - _OF_JEFFREYS) / 2)
    for j in range(len(events)):
        hits, misses, evidence = events[j], trials[j] - events[j], -np.inf
        for a, b, weight in priors:
            evidence = np.logaddexp(evidence, np.log(weight) + _log_beta(a + hits, b + misses) - _log_beta(a, b))
        for side in range(0 if hits > 0 else 1, 2):
            inside, outside = max(np.log(hits / misses), _SMALLEST_LOGIT), _SMALLEST_LOGIT * (1 - 2 * side)
            for _ in range(_HALVINGS):
                logit = (inside + outside) / 2
                likelihood = -hits * np.logaddexp(0.0, -logit) - misses * np.logaddexp(0.0, logit)
                inside, outside = (logit, outside) if evidence - likelihood < -np.log(alpha) else (inside, logit)
            bounds[side, j] = 1 / (1 + np.exp(-outside))
    return bounds
