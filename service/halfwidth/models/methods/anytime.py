"""Intervals that hold at all n at once, around the steadiest variance estimate that the model has.

Source: the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas. Its boundary is in
`critical_values.Anytime`.
"""

from halfwidth.models.fit import Fit
from halfwidth.models.methods import batch_means, cluster, laser
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Anytime


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    source = fit.scores or fit.jackknife or fit.path
    assert source is not None
    base = steadiest(fit, contrasts, spec) or batch_means.spread(fit, contrasts, spec)
    return base and base._replace(
        law=Anytime(base=base.law, n=source.n, horizon=spec.horizon, share=fit.share_of_errors)
    )


def steadiest(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    """By the method that allows for the rows' dependence on many degrees of freedom, if the model has one."""
    if not (fit.scores or fit.jackknife):
        return None
    return (cluster if fit.groups and not fit.chains else laser).spread(fit, contrasts, spec)
