"""A share or a count with few events has no variance to go by. It gets `stats.variance.binomial`'s bounds instead."""

from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import RareEvents
from halfwidth.models.covariance.methods import Context
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import binomial
from halfwidth.stats.variance.critical_values import student


class Bounds(NamedTuple):
    """Each pair has a line of lower bounds, and one of upper bounds."""

    own: Floats  # by the method that was asked for
    at_all_n: Floats  # which a rule's repeated checkpoints need
    trials: Floats  # the effective ones


def bounds(rare: RareEvents, robust: Covariance | None, n: int, context: Context) -> Bounds:
    """The rows count for as much as the `robust` covariance finds them worth, as in Korn and Graubard's interval."""
    alpha, trials = 1 - context.level, np.full(len(rare.shares), float(n))
    if robust is not None and robust.ess is not None:
        trials = np.where(rare.shares > 0, np.fmin(robust.ess, n), n)
        # The effective size is itself an estimate, once there are enough events to show anything.
        for_its_error = (special.ndtri(alpha / 2) / student(robust.distribution.dof, alpha)) ** 2
        trials *= np.where(rare.are_too_few_to_show_dependence, 1.0, for_its_error)
    trials = np.where(rare.are_too_few_to_show_dependence, np.minimum(trials, rare.most_trials), trials)
    events = rare.shares * trials
    at_all_n = binomial.mixture(events, trials, alpha * context.error_share, float(context.horizon))
    own = at_all_n if context.method == "anytime" else binomial.wilson(events, trials, alpha)
    own, at_all_n = (np.sort(rare.origins + rare.scales * pair, axis=0) for pair in (own, at_all_n))
    return Bounds(own, at_all_n, trials)
