"""LASER for a combination in which most of its columns cancel, as in the difference of two sensors on one signal.

The window follows the columns' autocorrelation. What is left when they cancel is too small a part of any column to show
there, and may have a far longer memory. The combination's own batches do show it. Where they give a clearly larger
variance, that is taken (`stats.stationarity.common_component`).
"""

import numpy as np
from scipy import special

from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.diagnostics import table
from halfwidth.stats.arrays import Floats
from halfwidth.stats.stationarity import common_component
from halfwidth.stats.variance.scores import Scores

_CANCELS = 0.1  # a combination's sum of squares, over that of its terms
_CLEARLY_LARGER = 0.01  # the level of each chi-square test
_DOF_WITH_NEIGHBOURS = 1 / 3  # for each batch, if their products with the next are added


def corrected(laser: Covariance, scores: Scores, contrasts: Floats, loadings: Floats, squares: Floats) -> Covariance:
    """`squares` are the combinations' variances for independent rows."""
    cancels = (squares < _CANCELS * (loadings**2 @ scores.meat.diagonal())) & ~laser.is_by_batches
    if not (np.count_nonzero(cancels) and scores.has_batches):
        return laser
    sums, shares = scores.batch_influence(loadings)
    shares, own = np.broadcast_to(shares, sums.shape), laser.variances(contrasts)
    expected = own / (1 - laser.downward_bias) + scores.sampling_variance(loadings)
    count, alone = 1 / (shares**2).sum(axis=0), (sums**2).sum(axis=0) / expected
    dof, with_neighbours = _DOF_WITH_NEIGHBOURS * count, alone + 2 * (sums[1:] * sums[:-1]).sum(axis=0) / expected
    p_values = np.fmin(special.chdtrc(count, count * alone), special.chdtrc(dof, dof * with_neighbours))
    variances, (own_dof, worth) = np.zeros(len(own)), np.ones((2, len(own)))
    for at in np.flatnonzero(cancels & (p_values < _CLEARLY_LARGER)).tolist():
        variances[at], own_dof[at], worth[at] = common_component.batch_variance(sums[:, at], shares[:, at])
    if not (is_taken := variances > expected).any():
        return laser
    taken = laser.inflated(np.where(is_taken, variances / own, 1.0))
    return taken._replace(
        downward_bias=np.where(is_taken, 0.0, laser.downward_bias),
        inverse_dof=np.fmax(laser.inverse_dof, np.where(is_taken, 1 / own_dof - 1 / laser.distribution.dof, np.nan)),
        checks=(*laser.checks, table.SHARED_BATCHES(worth, where=is_taken)),
    )
