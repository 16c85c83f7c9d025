"""Intervals that hold at all n at once, around the steadiest variance estimate that the model has."""

from halfwidth.models.fit import Fit
from halfwidth.models.methods import laser, path_methods
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Anytime


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    evidence = fit.scores or fit.jackknife or fit.trail
    assert evidence is not None
    base = (path_methods.batch_means if evidence is fit.trail else laser.spread)(fit, contrasts, spec)
    return base and base._replace(law=Anytime(base.law, evidence.n, spec.horizon))
