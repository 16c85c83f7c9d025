"""Where chains differ by more than pooled LASER explains, the spread of their own means takes its place.

That happens when they disagree, and when there are many of them and each is no longer than its memory. The spread is
the delete-a-chain jackknife, on its own few degrees of freedom. It is used for a combination where it is the larger,
and an F test finds it clearly so, or a chain dissents, or LASER would have no interval to give.
"""

import numpy as np
from scipy import special

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import intervals
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg

_CLEARLY_LARGER = 0.05  # the F test's level


def widened(within: Spread, fit: Fit, contrasts: Floats) -> Spread:
    assert fit.groups is not None and fit.chains is not None and within.ess is not None
    jackknife, comparison = fit.groups(), fit.chains.compare(contrasts)
    disagree, chains = np.asarray(comparison.dissenters.any(axis=0)), jackknife.effective_groups(contrasts)
    pooled = linalg.quadratic_forms(contrasts, within.covariance) * within.inflation
    ratio = linalg.quadratic_forms(contrasts, jackknife.covariance) / pooled
    dof = np.maximum(chains, intervals.FEWEST_EFFECTIVE_CHAINS) - 1
    is_clear = special.fdtrc(dof, within.law.dof, ratio * (1 - within.shortfall)) < _CLEARLY_LARGER
    is_needed = is_clear | disagree | intervals.too_dependent(within.evidence)
    used = is_needed & (ratio > 1) & (chains >= intervals.FEWEST_EFFECTIVE_CHAINS)
    level = fit.chains.general_level
    is_alone = (chains < intervals.FEWEST_EFFECTIVE_CHAINS).any()  # as a feature that only one chain has
    levels_differ = level is not None and is_alone and fit.chains.compare(level).dissenters.any()
    inflation = np.where(used, ratio, 1.0)
    return within._replace(
        inflation=within.inflation * inflation,
        shortfall=np.where(used, 0.0, within.shortfall),
        inverse_dof=np.where(used, 1 / dof - 1 / within.law.dof, within.inverse_dof),
        ess=within.ess / inflation,
        comparison=comparison,
        evidence=within.evidence._replace(
            effective_size=np.where(used, within.ess / inflation, within.evidence.effective_size),
            from_chain_means=used,
            effective_chains=chains,
            chains_disagree=disagree,
            any_chains_disagree=disagree | levels_differ,
        ),
    )
