"""The share of the variance that pieces of a root finder's path miss, because its iterates remember too long.

A linear recursion splits the noise's power at each frequency between its iterates and its values. So what the
pieces' sums still hold of the values is what they lack of the iterates:

    missing = (the mean over the pieces of length * (their mean value)^2) / (the mean squared value)
"""

import numpy as np

from halfwidth.models.fit import AveragedPath
from halfwidth.models.safeguards.stops import LARGEST_MISSING_SHARE
from halfwidth.stats.arrays import Floats


def missing_share(path: AveragedPath, contrasts: Floats, cuts: Floats) -> Floats:
    if path.drivers is None:
        return np.zeros(len(contrasts))
    pieces = path.summary.split(path.drivers.sums, path.n, cuts)
    lengths, means = pieces.lengths[1:], pieces.deviations[1:] + path.drivers.sums.mean  # the first is the transient
    shares = lengths @ means**2 / len(lengths) / (path.drivers.squares / path.n)
    return contrasts**2 @ np.minimum(np.nan_to_num(shares), LARGEST_MISSING_SHARE) / (contrasts**2).sum(axis=1)
