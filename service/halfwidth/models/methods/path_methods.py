"""The methods that need only an averaged path."""

import numpy as np

from halfwidth.models.fit import Fit, Trail
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import critical_values as laws
from halfwidth.stats.variance import path_sums as path

# The largest share of the variance that is taken to be missing from the path. A stop needs less.
_MOST_MISSING = 0.8


def batch_means(fit: Fit, contrasts: Floats, spec: Spec) -> Spread | None:
    """A fixed number of batches (Zhu and Dong)."""
    trail = fit.trail
    assert trail is not None
    lengths, deviations = trail.path.batch_means(trail.state, trail.n)
    if len(lengths) < 2:
        return None
    law, expected = laws.batch_means(lengths)
    missing = _missing(trail, contrasts, np.linspace(0.3, 1, 15)[:-1] ** 2)
    deviations = deviations @ trail.transform.T
    steady = (missing < _MOST_MISSING) & (len(lengths) >= 10)
    return Spread(deviations.T @ deviations / expected, law, trail.gap, missing, settled=steady)


def random_scaling(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    """Lee, Liao, Seo and Shin. Their V has mean 1/6, so 6V/t serves as the variance."""
    trail = fit.trail
    assert trail is not None
    scale = trail.transform @ path.random_scaling(trail.state, trail.n) @ trail.transform.T
    missing = _missing(trail, contrasts, np.array([0.1, 0.4, 0.7]))
    return Spread(6 * scale / trail.n, laws.random_scaling(), trail.gap, missing, settled=False)


def _missing(trail: Trail, contrasts: Floats, cuts: Floats) -> Floats:
    """The share of the variance that pieces of these lengths miss, because the iterates remember too long.

    A linear recursion splits the noise's power at each frequency between its iterates and its values. So what
    the pieces' sums still hold of the values is what they lack of the iterates. The first piece is the transient.
    """
    if trail.residue is None:
        return np.zeros(len(contrasts))
    values, squares = trail.residue
    lengths, deviations = trail.path.split(values, trail.n, cuts)
    shares = lengths[1:] @ (deviations[1:] + values.mean) ** 2 / (len(lengths) - 1) / (squares / trail.n)
    return contrasts**2 @ np.minimum(np.nan_to_num(shares), _MOST_MISSING) / (contrasts**2).sum(axis=1)
