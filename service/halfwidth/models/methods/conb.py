"""The cheap online bootstrap (Lam and Wang): the copies' scatter around the main estimate, with t_B."""

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Student


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    assert fit.copies is not None
    deviations = fit.copies()
    return Spread(deviations.T @ deviations / len(deviations), Student(len(deviations)), fit.copies_gap)
