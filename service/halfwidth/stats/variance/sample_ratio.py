"""A test of some counts against their planned shares, which may be looked at after every row.

It is Lindon and Malek's: the likelihood of a Dirichlet mixture around the plan, over the plan's own. Under the plan
that is a martingale, so by Ville's inequality its inverse is a p-value at all n at once.
"""

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats

_CONCENTRATIONS = np.array([[10.0], [300.0], [10_000.0]])  # so that both gross and slight mismatches show soon


def p_value(counts: Floats, plan: Floats) -> float:
    shares = plan / plan.sum()
    priors = _CONCENTRATIONS * shares
    evidence = _log_beta(priors + counts) - _log_beta(priors) - counts @ np.log(shares)
    return float(np.exp(-max(special.logsumexp(evidence) - np.log(len(priors)), 0.0)))


def _log_beta(lines: Floats) -> Floats:
    return np.asarray(special.gammaln(lines).sum(axis=1) - special.gammaln(lines.sum(axis=1)))
