"""The methods that users choose among. Each gives a covariance, and a distribution for critical values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from halfwidth.models.covariance.dependence import Units
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Fit
from halfwidth.models.diagnostics import table
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import critical_values, path_sums
from halfwidth.stats.variance.critical_values import NORMAL, Anytime, Student

# Where a path is cut, to see how much variance its batches miss.
_LATER_BATCHES = np.linspace(0.3, 1, 15)[:-1] ** 2
_SLOWEST_SWINGS = np.array([0.1, 0.4, 0.7])  # on which random scaling rests
_LONG_WARM_UP = 0.25  # of the rows
_MOST_MISSED = table.MISSED_VARIANCE.holds or 0.0  # the correction is capped, and at the cap may be far too small


class Context(NamedTuple):
    """What was asked, and what a cell does not know of its model."""

    method: str
    level: float
    horizon: int
    error_share: float  # that this cell may use, where others answer before or after it
    n: int  # all rows, also those that the cell does not have
    family_size: int  # the model's parameters, which share a test's false alarms
    has_window: bool
    finds_warm_up: bool
    chain_labels: Sequence[str]
    is_of_a_segment: bool = False  # so that `n` counts only that segment's rows

    def has_just_settled(self, rows: int) -> bool:
        """Whether so few rows are left after a warm-up that they may have been picked for being calm."""
        return self.finds_warm_up and rows < (1 - _LONG_WARM_UP) * self.n


def robust(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    """LASER or the jackknife over units (`dependence`), or the batches of a Newton step (`kinds.paths`)."""
    covariance = fit.robust(contrasts)
    assert covariance is not None
    return covariance


def sandwich(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    return fit.sandwich()


def model(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    """The inverse Hessian, with the normal distribution. It takes the family's own variance for true."""
    return Covariance(fit.inverse_hessian(), NORMAL, assumes_independence=True, is_symmetric=True)


def conb(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    """Lam and Wang's cheap online bootstrap: the scatter of B copies around the estimate, with t on B."""
    deviations, gap = fit.copies()
    copies = Covariance(deviations.T @ deviations / len(deviations), Student(len(deviations)), gap)
    if not isinstance(fit.dependence, Units):
        return copies._replace(assumes_independence=True)
    # Copies that resample units scatter as the clustered sandwich says, and so have its noise and its bias too.
    units = fit.dependence.covariance(contrasts)
    return copies._replace(
        is_by_units=True,
        downward_bias=fit.dependence.scores.jackknife.leverage_bias(contrasts),
        inverse_dof=1 / units.distribution.dof + units.inverse_dof,
        checks=units.checks,
    )


def batch_means(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    """Zhu and Dong's, with a fixed number of batches: sum_i (m_i - m) (m_i - m)' / c.

    The constant c makes it unbiased for a Brownian path, and the critical value is exact for one.
    """
    path = fit.path
    assert path is not None
    batches = path.summary.batch_means(path.state, path.n)
    enough, deviations = table.PATH_BATCHES(len(batches.lengths)), batches.deviations @ path.transform.T
    if enough.fails("withholds"):
        return Covariance(deviations.T @ deviations, Student(1), checks=(enough,))
    distribution, unbiasing = critical_values.batch_means(batches.lengths)
    missed = path.missed_variance(contrasts, _LATER_BATCHES, _MOST_MISSED)
    return Covariance(
        matrix=deviations.T @ deviations / unbiasing,
        distribution=distribution,
        gap=path.gap,
        is_symmetric=True,
        downward_bias=missed,
        checks=(enough, table.MISSED_VARIANCE(missed)),
    )


def random_scaling(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    """Lee, Liao, Seo and Shin's. Their V has a sixth of the long-run variance as its mean, so 6V/t is the variance."""
    path = fit.path
    assert path is not None
    scale = path.transform @ path_sums.random_scaling(path.state, path.n) @ path.transform.T
    return Covariance(
        matrix=6 * scale / path.n,
        distribution=critical_values.random_scaling(),
        gap=path.gap,
        is_symmetric=True,
        downward_bias=path.missed_variance(contrasts, _SLOWEST_SWINGS, _MOST_MISSED),
    )


def anytime(fit: Fit, contrasts: Floats, context: Context) -> Covariance:
    """Waudby-Smith et al.'s asymptotic confidence sequence, around the steadiest covariance that the model has."""
    base = fit.robust(contrasts) or batch_means(fit, contrasts, context)
    return base._replace(distribution=Anytime(base.distribution, fit.n, context.horizon, context.error_share))


METHODS: dict[str, Callable[[Fit, Floats, Context], Covariance]] = {
    "laser": robust,
    "cluster": robust,
    "newton": robust,
    "conb": conb,
    "sandwich": sandwich,
    "batch_means": batch_means,
    "random_scaling": random_scaling,
    "anytime": anytime,
    "model": model,
}
