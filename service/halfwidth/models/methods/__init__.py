"""The ways to turn a fit's evidence into a spread."""

from collections.abc import Callable

from halfwidth.models.fit import Fit
from halfwidth.models.methods import anytime, batch_means, cluster, conb, laser, random_scaling, sandwich
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats

# None means that the method has too few rows to work with.
METHODS: dict[str, Callable[[Fit, Floats, Spec], Spread | None]] = {
    "laser": laser.spread,
    "cluster": cluster.spread,
    "conb": conb.spread,
    "sandwich": sandwich.spread,
    "batch_means": batch_means.spread,
    "random_scaling": random_scaling.spread,
    "anytime": anytime.spread,
}
