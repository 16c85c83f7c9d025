"""A method's answer."""

from typing import NamedTuple

from halfwidth.models.fit import Comparison
from halfwidth.models.safeguards.evidence import Measure, MethodEvidence
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Law


class Spread(NamedTuple):
    covariance: Floats  # of the fit's point
    law: Law
    gap: Floats | None = None  # a known error that the covariance leaves out
    assumes_independence: bool = False
    is_of_a_path: bool = False  # whose start is meant to be far off, so that its skewness says nothing
    # The rest are about the contrasts that were asked for.
    shortfall: Measure = 0.0  # the share of the true variance that the estimate is expected to lack
    inflation: Measure = 1.0  # of the variance that `covariance` gives
    inverse_dof: Measure = 0.0  # to add to the law's
    comparison: Comparison | None = None  # of the chains
    ess: Floats | None = None
    evidence: MethodEvidence = MethodEvidence()
