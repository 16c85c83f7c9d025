"""Intervals that hold at all n at once, around the steadiest variance estimate that the model has."""

from halfwidth.models.fit import Fit
from halfwidth.models.methods import batch_means, laser
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.laws import Anytime


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    evidence = fit.scores or fit.trail
    assert evidence is not None
    base = (laser if fit.scores else batch_means).spread(fit, contrasts, spec)
    return base and base._replace(law=Anytime(base.law, evidence.n, spec.horizon))
