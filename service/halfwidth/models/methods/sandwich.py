"""White's HC0 covariance, for independent rows: B M B', with Student's t on n - 1 degrees of freedom.

For a passive model it is the jackknife over groups of batches.
"""

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Student


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    if jackknife := fit.jackknife:
        return Spread(
            covariance=jackknife.covariance, law=Student(jackknife.dof), gap=jackknife.gap, assumes_independence=True
        )
    scores = fit.scores
    assert scores is not None
    covariance = scores.bread @ scores.meat @ scores.bread.T
    return Spread(covariance=covariance, law=Student(max(scores.n - 1, 1)), gap=scores.gap, assumes_independence=True)
