"""Batch means with a fixed number of batches.

Source: Zhu and Dong, "On Constructing Confidence Region for Model Parameters in Stochastic Gradient Descent via
Batch Means". For batch means m_i and the path's mean m, the covariance is

    S = sum_i (m_i - m) (m_i - m)' / c

The constant c makes it unbiased for a Brownian path, and the critical value is exact for one, whatever the
batches' lengths.
"""

import numpy as np

from halfwidth.models.fit import Fit
from halfwidth.models.methods.path_memory import missing_share
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards.evidence import MethodEvidence
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import critical_values

_MEMORY_CUTS = np.linspace(0.3, 1, 15)[:-1] ** 2  # pieces about as long as the later batches


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    path = fit.path
    assert path is not None
    batches = path.summary.batch_means(path.state, path.n)
    if len(batches.lengths) < 2:
        return None
    law, unbiasing = critical_values.batch_means(batches.lengths)
    deviations, missing = batches.deviations @ path.transform.T, missing_share(path, contrasts, _MEMORY_CUTS)
    return Spread(
        covariance=deviations.T @ deviations / unbiasing,
        law=law,
        gap=path.gap,
        is_of_a_path=True,
        shortfall=missing,
        evidence=MethodEvidence(path_batches=len(batches.lengths), missing_share=missing),
    )
