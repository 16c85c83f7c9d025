"""The HC0 covariance, for independent rows."""

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Student


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    if jackknife := fit.jackknife:
        return Spread(jackknife.covariance, Student(jackknife.dof), jackknife.gap)
    scores = fit.scores
    assert scores is not None
    return Spread(scores.bread @ scores.meat @ scores.bread.T, Student(max(scores.n - 1, 1)), scores.gap)
