"""A method's answer."""

from typing import NamedTuple

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.variance.critical_values import Law


class Spread(NamedTuple):
    covariance: Floats  # of the fit's point
    law: Law
    gap: Floats | None = None  # a known error that the covariance leaves out
    # The rest have one entry for each contrast that was asked about, or one for all.
    shortfall: Floats | float = 0.0  # the share of the true variance that the estimate is expected to lack
    unknown: Mask | bool = False
    settled: Mask | bool = True
    ess: Floats | None = None
