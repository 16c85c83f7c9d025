"""Random scaling (Lee, Liao, Seo and Shin). V has mean 1/6, so 6V/t serves as the variance."""

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats import laws, path
from halfwidth.stats.arrays import Floats


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    trail = fit.trail
    assert trail is not None
    scale = trail.transform @ path.random_scaling(trail.state, trail.n) @ trail.transform.T
    return Spread(6 * scale / trail.n, laws.random_scaling(), trail.gap, settled=False)
