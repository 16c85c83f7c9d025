"""LASER for a combination whose information lies in a few runs of neighbouring rows.

A deploy flag is one, and so is a mean whose heavy weights come together. Residuals sum to 0 over such a run, so a lag
window that spans it finds almost no variance. With p_i the rows' shares of the information, the window loses about

    beta = sum_{i != j} w_{|i-j|} p_i p_j

of the variance, and 1 / beta is the number of independent runs that bear on the combination. While those are
many, the loss is made good, on fewer degrees of freedom. When they are few, the variance is the sandwich's, inflated
by the autocorrelation that the noise shows over the whole stream, or LASER's own if that is clearly larger still.
"""

import numpy as np
from scipy import special

from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.diagnostics import table
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.scores import Scores

_CONCENTRATED = 3.0  # times the beta of information that is spread evenly
_FEW_RUNS = 30
_CLEARLY_LARGER = 0.02  # the chi-square test's level
_LARGEST_LOSS = 0.75
_DOF_PER_RUN = 0.5  # as LASER has over a whole stream


def corrected(laser: Covariance, scores: Scores, loadings: Floats) -> Covariance:
    beta, estimate, dof = scores.concentration(loadings), scores.laser_estimate, laser.distribution.dof
    even = 2 * estimate.reach / scores.n
    if beta is None or not (is_concentrated := beta > max(_CONCENTRATED * even, 1 / _FEW_RUNS**2)).any():
        return laser
    assert laser.ess is not None and laser.ess_check is not None
    loss, rows = np.where(is_concentrated, np.minimum(beta, _LARGEST_LOSS), 0.0), scores.effective_rows(loadings)
    own_dof = np.clip(_DOF_PER_RUN / beta, 1.0, dof)

    # Each is a variance over the sandwich's.
    found = scores.n / laser.ess
    pooled = np.maximum(scores.pooled_inflation(loadings), estimate.inflation[0])
    is_larger = special.chdtrc(own_dof, own_dof * found / (1 - loss) / pooled) < _CLEARLY_LARGER
    is_few = is_concentrated & (beta > 1 / _FEW_RUNS)
    is_pooled = is_few & ~is_larger
    taken = np.where(is_pooled, pooled, found)

    # The sandwich is too low in a short run as well, and less certain, if its rows depend on each other.
    loss = np.where(is_pooled, np.minimum((pooled - 1) / rows, _LARGEST_LOSS), loss)
    inverse_dof = np.where(is_pooled, (pooled - 1) / (2 * rows), 1 / own_dof - 1 / dof)
    ess = scores.n / taken
    return laser._replace(
        inflation=taken / found,
        downward_bias=1 - (1 - loss) * (1 - np.where(is_few, 0.0, laser.downward_bias)),
        inverse_dof=np.where(is_concentrated, inverse_dof, 0.0),
        ess=ess,
        ess_check=laser.ess_check._replace(value=np.where(is_few, ess, laser.ess_check.value)),
        checks=(*laser.checks, table.LOCAL_ESS(rows / np.maximum(taken, 1.0), where=is_concentrated)),
    )
