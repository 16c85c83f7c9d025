"""A method's answer."""

from typing import NamedTuple

import numpy as np

from halfwidth.models.diagnostics.diagnostic import Check, Measure
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels import linalg
from halfwidth.stats.variance.critical_values import Distribution

_NONE = np.zeros(1, dtype=bool)


class Covariance(NamedTuple):
    matrix: Floats  # of the fit's point
    distribution: Distribution  # of the studentised error
    gap: Floats | None = None  # a known error of the point, that the matrix leaves out
    assumes_independence: bool = False
    is_symmetric: bool = False  # as for a path, whose start is meant to be far off, and whose skewness says nothing
    is_by_units: bool = False  # and so has seen all that single rows could show of leverage and heavy tails

    # The rest are about the contrasts that were asked for.
    inflation: Measure = 1.0  # of the variance that the matrix gives
    downward_bias: Measure = 0.0  # the share of the true variance that the estimate is expected to lack
    inverse_dof: Measure = 0.0  # to add to the distribution's
    ess: Floats | None = None
    ess_check: Check | None = None
    checks: tuple[Check, ...] = ()
    is_by_chains: Mask = _NONE  # the variance is that of the chains' means
    is_by_batches: Mask = _NONE  # it is that of the combination's own batches, since its columns share a slow component
    rhat: Floats | None = None  # of the chains' means
    chain_distances: Floats | None = None  # see `chain_sums.distances`

    def variances(self, contrasts: Floats) -> Floats:
        return linalg.quadratic_forms(contrasts, self.matrix) * self.inflation

    def inflated(self, factor: Measure) -> "Covariance":
        """The effective sample size falls by as much."""
        return self._replace(
            inflation=self.inflation * factor,
            ess=None if self.ess is None else self.ess / factor,
            ess_check=self.ess_check and self.ess_check._replace(value=self.ess_check.value / factor),
        )
