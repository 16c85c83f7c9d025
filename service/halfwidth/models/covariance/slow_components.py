"""Whether the batch variance has levelled off as batches grow, and what the variance may be where it has not.

LASER's window follows the autocorrelation that it can see. A weak slow component shows only at the largest scales
(`stats.stationarity.low_frequencies`), and long memory only as a steady growth over all (`.long_memory`).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels import linalg
from halfwidth.stats.stationarity import long_memory, low_frequencies
from halfwidth.stats.variance.scores import Influence, Scores

_SUSPECTED = 0.1  # the p-value that a steady growth counts as, until the largest scales confirm it
_TELLING = 1.5  # the factor by which long memory must raise a combination's variance


class SlowComponent(NamedTuple):
    check: Check
    variances: Floats | None  # extrapolated, where the check would hold a stop; else 0


def at_largest_scales(batches: Influence | None, ess: Floats, parameters: int) -> SlowComponent:
    spectrum = low_frequencies.spectrum(*batches, ess) if batches else None
    check = table.SLOW_COMPONENT(spectrum.p_values * parameters if spectrum else np.ones(len(ess)))
    if not spectrum or (are_held := check.fails("holds")) is False:
        return SlowComponent(check, None)
    variances = np.zeros(len(ess))
    variances[are_held] = [spectrum.extrapolated(at) for at in np.flatnonzero(are_held).tolist()]
    return SlowComponent(check, variances)


def examine(
    scores: Scores, loadings: Floats, batches: Influence | None, ess: Floats, parameters: int, is_by_batches: Mask
) -> SlowComponent:
    """The effective sample size is that of all the chains, which are each correlated for that many times longer.

    Long memory is read from the columns, so it says nothing of a combination in which theirs cancels.
    """
    lengths, levels = (
        (scores.chains.lengths, scores.products.pooled.levels)
        if scores.chains
        else (np.array([scores.n]), scores.products.levels)
    )
    check, variances = at_largest_scales(batches, ess / len(lengths), parameters)
    if np.count_nonzero((found := long_memory.examine(levels, lengths)).long_run):
        own, squares = scores.long_run.diagonal(), loadings**2
        parts = squares * np.maximum(scores.n * found.long_run[: len(own)], own)
        is_telling = ((factors := parts.sum(axis=1) / (squares @ own)) > _TELLING) & ~is_by_batches
        of_growth = np.minimum(special.ndtr(-found.z[parts.argmax(axis=1)]) * parameters, _SUSPECTED)
        check = table.SLOW_COMPONENT(np.where(is_telling, np.minimum(check.value, of_growth), check.value))
        if is_telling.any():
            grown = np.where(is_telling, factors * linalg.quadratic_forms(loadings, scores.long_run), 0)
            variances = grown if variances is None else np.maximum(variances, grown)
    return SlowComponent(check, variances)
