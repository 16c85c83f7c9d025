"""Batch means with a fixed number of batches (Zhu and Dong)."""

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats import laws
from halfwidth.stats.arrays import Floats


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    trail = fit.trail
    assert trail is not None
    lengths, deviations = trail.path.batch_means(trail.state, trail.n)
    if len(lengths) < 2:
        return None
    law, expected = laws.batch_means(lengths)
    deviations = deviations @ trail.transform.T
    return Spread(deviations.T @ deviations / expected, law, trail.gap, settled=len(lengths) >= 10)
