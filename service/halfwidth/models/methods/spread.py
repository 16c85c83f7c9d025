"""A method's answer."""

from typing import NamedTuple

from halfwidth.models.safeguards.evidence import Measure, MethodEvidence
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import Law


class Spread(NamedTuple):
    covariance: Floats  # of the fit's point
    law: Law
    gap: Floats | None = None  # a known error that the covariance leaves out
    # The rest are about the contrasts that were asked for.
    shortfall: Measure = 0.0  # the share of the true variance that the estimate is expected to lack
    ess: Floats | None = None
    evidence: MethodEvidence = MethodEvidence()
