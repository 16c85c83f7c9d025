"""The width of the kernel that smooths a quantile regression's loss, and the ties that set a floor under it."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.design import columns_in_use
from halfwidth.stats.solvers.families import NO_SMOOTHING, Data, Smoothing
from halfwidth.stats.solvers.ties import Ties

_LOGISTIC_SD = np.pi / np.sqrt(3)
_FEWEST_ROWS_EACH_SIDE = 20  # of the quantile, to measure the residuals' density
_FAR_INTO_THE_TAIL, _MOST_OF_THE_TAIL = 0.25, 0.9
# Floors for the kernel's standard deviation, as shares of a tie's step, the typical residual and the nearby targets.
_OF_TIE_STEP, _OF_RESIDUAL, _OF_TARGET, _SMALLEST_SD = 0.3, 1e-9, 1e-13, 1e-100
_WILD = 1e6  # times the median residual


class _Spacing(NamedTuple):
    width: float
    near: Ints  # the rows that it was measured on


def floor(tie_step: float) -> float:
    return float(_OF_TIE_STEP * tie_step / _LOGISTIC_SD)


def choose(
    data: Data, eta: Floats, last: Smoothing, *, tau: float, n: int, measured: int, spreads: Floats | float = 1.0
) -> Smoothing:
    """For n rows, of which `data` has, or stands for, so many `measured` ones. Each residual is over its spread."""
    x, y, weights, *_ = data
    residuals, tail = (y - eta) / spreads, min(tau, 1 - tau)
    # The kernel's share of the rows falls as n^(-1/3), so its bias stays below the standard error.
    share = max(0.5 * tail * (n * tail) ** (-1 / 3), 2 * columns_in_use(x) / n)
    reach = min(max(share, _FEWEST_ROWS_EACH_SIDE / measured), _MOST_OF_THE_TAIL * tail)
    width, near = _spacing(residuals, weights, tau, reach, measured)
    if reach > _FAR_INTO_THE_TAIL * tail:
        # A long tail's spacing would give a kernel that reaches back into the bulk, so the inner side sets a limit.
        width = min(
            width, _spacing(residuals, weights, tau + np.sign(0.5 - tau) * reach / 2, reach / 2, measured).width
        )
    width *= min(share, reach)

    sizes = np.abs(residuals)
    typical = float(np.minimum(sizes, _WILD * (np.median(sizes) or np.inf)).mean())
    ties = Ties(y)
    tie_step = ties.step(near, eta, typical * float(np.min(spreads)))
    if tie_step and len(rest := ties.continuous_part()):
        # A cap or a mass of zeros among continuous values. The others' density sets a step, whose floor is the width.
        # The step is then kept: the fit lies some widths from the mass, and past rows would resist a change.
        masses = np.ones(len(rest)) if weights is None else weights[rest]
        place = masses @ (residuals[rest] < 0) / masses.sum()
        width = _spacing(residuals[rest], masses, place, reach, measured).width * min(share, reach)
        tie_step = last.tie_step or max(tie_step, width * float(np.max(np.broadcast_to(spreads, len(y))[near])))
        width = 0.0
    floors = _OF_TIE_STEP * tie_step / np.max(spreads), _OF_RESIDUAL * typical, _OF_TARGET * np.abs(y[near]).max()
    return NO_SMOOTHING._replace(bandwidth=float(max(width, *floors, _SMALLEST_SD) / _LOGISTIC_SD), tie_step=tie_step)


def _spacing(residuals: Floats, weights: Floats | None, tau: float, reach: float, measured: int) -> _Spacing:
    """The slope of the residuals' quantile function, over a share `reach` on each side of tau."""
    order, count = np.argsort(residuals), len(residuals)
    if weights is None:
        low, high = int((tau - reach) * count), min(int((tau + reach) * count) + 1, count - 1)
        spanned = max(high - low, 1) / count
    else:
        below = weights[order].cumsum() / weights.sum()
        low, high = np.minimum(below.searchsorted([tau - reach, tau + reach]), count - 1)
        low, high = max(low - 1, 0), min(high + 1, count - 1)
        spanned = max(below[high] - below[low], 1 / measured)
    return _Spacing(width=(residuals[order[high]] - residuals[order[low]]) / spanned, near=order[low : high + 1])
