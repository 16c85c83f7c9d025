"""Random scaling, which needs no batches.

Source: Lee, Liao, Seo and Shin, "Fast and Robust Online Inference with Stochastic Gradient Descent via Random
Scaling". Their V (see `path_sums`) has a sixth of the long-run variance as its mean, so 6V/t serves as the variance.
"""

import numpy as np

from halfwidth.models.fit import Fit
from halfwidth.models.methods.path_memory import missing_share
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards.evidence import MethodEvidence
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import critical_values, path_sums

_MEMORY_CUTS = np.array([0.1, 0.4, 0.7])  # V rests on the path's slowest swings


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    path = fit.path
    assert path is not None
    scale = path.transform @ path_sums.random_scaling(path.state, path.n) @ path.transform.T
    return Spread(
        covariance=6 * scale / path.n,
        law=critical_values.random_scaling(),
        gap=path.gap,
        is_of_a_path=True,
        shortfall=missing_share(path, contrasts, _MEMORY_CUTS),
        evidence=MethodEvidence(scale_is_random=True),
    )
