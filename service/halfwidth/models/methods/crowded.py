"""LASER for a combination whose information lies in a few runs of neighbouring rows.

A deploy flag is one, and so is a mean whose heavy weights come together. Residuals sum to 0 over such a run, so a lag
window that spans it finds almost no variance. With p_i the rows' shares of the information, the window loses about

    beta = sum_{i != j} w_{|i-j|} p_i p_j

of the variance, and 1 / beta is the number of independent stretches that bear on the combination. While those are
many, the loss is made good, on fewer degrees of freedom. When they are few, the variance is the sandwich's, inflated
by the memory that the noise shows over the whole stream, or LASER's own if that is clearly larger still.
"""

import numpy as np
from scipy import special

from halfwidth.models.fit import Scores
from halfwidth.models.methods.spread import Spread
from halfwidth.stats.arrays import Floats

_CROWDED = 3.0  # times the beta of information that is spread evenly
_FEW_STRETCHES = 30
_CLEARLY_LARGER = 0.02  # the chi-square test's level
_LARGEST_LOSS = 0.75
_DOF_PER_STRETCH = 0.5  # as LASER has over a whole stream


def corrected(spread: Spread, scores: Scores, loadings: Floats) -> Spread:
    crowding, estimate = scores.crowding, scores.long_run.estimate
    assert crowding is not None and spread.ess is not None
    even = 2 * estimate.reach / scores.n
    beta = crowding.pairs(loadings, estimate)
    is_crowded = beta > max(_CROWDED * even, 1 / _FEW_STRETCHES**2)
    if not is_crowded.any():
        return spread
    loss, rows = np.where(is_crowded, np.minimum(beta, _LARGEST_LOSS), 0.0), crowding.rows(loadings)
    own_dof = np.clip(_DOF_PER_STRETCH / beta, 1.0, spread.law.dof)

    # Each is a variance over the sandwich's.
    found = scores.n / spread.ess
    usual = np.maximum(crowding.inflation(loadings), estimate.inflation[0])
    is_larger = special.chdtrc(own_dof, own_dof * found / (1 - loss) / usual) < _CLEARLY_LARGER
    is_few = is_crowded & (beta > 1 / _FEW_STRETCHES)
    borrows = is_few & ~is_larger
    taken = np.where(borrows, usual, found)

    # The sandwich is too low in a short run as well, and less certain, if its rows depend on each other.
    loss = np.where(borrows, np.minimum((usual - 1) / rows, _LARGEST_LOSS), loss)
    inverse_dof = np.where(borrows, (usual - 1) / (2 * rows), 1 / own_dof - 1 / spread.law.dof)
    ess = scores.n / taken
    return spread._replace(
        inflation=taken / found,
        shortfall=1 - (1 - loss) * (1 - np.where(is_few, 0.0, spread.shortfall)),
        inverse_dof=np.where(is_crowded, inverse_dof, 0.0),
        ess=ess,
        evidence=spread.evidence._replace(
            effective_size=np.where(is_few, ess, spread.evidence.effective_size),
            own_effective_size=np.where(is_crowded, rows / np.maximum(taken, 1.0), np.inf),
        ),
    )
