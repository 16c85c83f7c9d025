"""The cheap online bootstrap: the scatter of B copies around the main estimate.

Source: Lam and Wang, "Resampling Stochastic Gradient Descent Cheaply".

    S = (1/B) sum_b (theta_b - theta) (theta_b - theta)'        with Student's t on B degrees of freedom
"""

from halfwidth.models.fit import Fit
from halfwidth.models.methods import cluster
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Student


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    assert fit.copies is not None
    deviations = fit.copies.deviations()
    count = len(deviations)
    copies = Spread(covariance=deviations.T @ deviations / count, law=Student(count), gap=fit.copies.gap)
    if fit.groups is None:
        return copies._replace(assumes_independence=True)
    # Copies that resample units scatter as the clustered sandwich says, and so have its noise and its bias too.
    units = cluster.spread(fit, contrasts, spec)
    return copies._replace(
        shortfall=fit.groups().leverage_shortfall(contrasts),
        inverse_dof=1 / units.law.dof + units.inverse_dof,
        evidence=units.evidence,
    )
