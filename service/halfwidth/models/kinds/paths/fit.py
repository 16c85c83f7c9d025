"""A path's two fits: a Newton step from its average if it has values, and else the average itself."""

from collections.abc import Sequence

import numpy as np

from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, warnings_of
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.paths.moments import Moments
from halfwidth.stats.paths.newton_step import NewtonStep
from halfwidth.stats.variance.critical_values import Student
from halfwidth.stats.variance.path_sums import AveragedPath

OF_THE_AVERAGE = ("batch_means", "random_scaling")
FEWEST_ITERATES = 30  # batch means needs more of them than batches
_ROWS_PER_DIMENSION = 4
_ROUNDING = 1e-28  # a variance, relative to a point's square
_EXACT = 1e-9  # the share of the values' variance that a straight line leaves, if they have no noise
_BENT_Z = 2.75
_FLOORED = 3.0  # a Hessian's floor makes it safe at so much larger an error


class AverageFit(Fit):
    missed: Floats | float = 0.0  # of each coordinate's variance, as a share to add

    def __init__(self, path: AveragedPath, point: Floats, n: int, checks: Sequence[Check] = ()) -> None:
        """The checks have an entry for each coordinate, or one for all."""
        super().__init__(point, n, [table.WARM_UP(n, FEWEST_ITERATES)])
        self.path, self.checks = path, checks

    def assess(self, contrasts: Floats) -> Assessment:
        missed = ((contrasts != 0) * self.missed).max(axis=1)
        return Assessment([_of_the_worst(check, contrasts) for check in self.checks], leverage=missed)

    def warnings(self) -> list[str]:
        return _warnings(self.checks)

    def for_method(self, method: str) -> Fit:
        return WithoutValues(self) if method == "newton" and not self.is_warming_up else self


def _warnings(checks: Sequence[Check]) -> list[str]:
    """Where there is no interval, its reason says it all."""
    return [] if any(np.all(check.fails("withholds")) for check in checks) else warnings_of(checks)


def _of_the_worst(check: Check, contrasts: Floats) -> Check:
    """Among the coordinates in each combination."""
    if not np.ndim(check.value):
        return check
    worst, other = (np.min, np.inf) if check.diagnostic.passes == "at least" else (np.max, -np.inf)
    return check._replace(value=worst(np.where(contrasts != 0, check.value, other), axis=1))


class WithoutValues(Fit):
    """What the method `newton` gives where there is no Jacobian to be had."""

    def __init__(self, average: Fit) -> None:
        super().__init__(average.point, average.n, [])

    def assess(self, contrasts: Floats) -> Assessment:
        return Assessment([table.HAS_VALUES(False)])

    def robust(self, contrasts: Floats) -> Covariance:
        return Covariance(np.zeros((len(self.point),) * 2), Student(1))


class NewtonFit(Fit):
    average: AverageFit | None = None  # for the methods that take the plain average

    def __init__(self, moments: Moments, moving: Ints, *, is_gradient: bool) -> None:
        self._step = step = NewtonStep(moments, moving, is_gradient=is_gradient)
        self._places, self.left_out = np.eye(moments.dimension)[moving], moments.rows - step.n
        bend = table.BEND(step.bend_z_squared / (1 + (_BENT_Z**2 - 1) / len(moving) ** 0.5), where=step.bend_bias > 1)
        arrival = [table.MEAN_VALUE(step.travel), table.SLOPE_EVIDENCE(step.evidence)]
        has_arrived = not any(check.fails("withholds") for check in arrival)
        self.bend = bend._replace(where=bend.where and has_arrived)
        self.checks = [
            *arrival,
            table.SLOPE_VARIANCE(step.ratio * step.sparsity**0.5 / (_FLOORED if is_gradient else 1), where=has_arrived),
            table.RARER_SIGNS(step.rarer_signs, where=has_arrived),
            table.PATH_LENGTH(step.n),
            table.SLOW_DIRECTION(step.hessian.unknown, where=has_arrived),
            table.UPHILL(step.hessian.least_z),
            table.VARIANCE(step.noise, _EXACT),
            self.bend,
            table.BEND_BIAS(step.bend_bias, where=self.bend.fails("warns")),
        ]
        is_trusted = not any(check.fails("withholds") for check in self.checks)
        super().__init__(step.average + is_trusted * step.step @ self._places, step.n, [])

    def for_method(self, method: str) -> Fit:
        return self.average if self.average and method in OF_THE_AVERAGE else self

    def assess(self, contrasts: Floats) -> Assessment:
        variances = linalg.quadratic_forms(contrasts @ self._places.T, self._step.covariance)
        return Assessment([*self.checks, table.VARIANCE(variances, _ROUNDING * contrasts**2 @ self.point**2)])

    def robust(self, contrasts: Floats) -> Covariance:
        step, places = self._step, self._places
        factor, inverse_dof = step.widening(contrasts @ places.T)
        return Covariance(
            matrix=places.T @ step.covariance @ places,
            distribution=Student(step.batches - 1),
            gap=step.correction @ places,
            is_symmetric=True,
            downward_bias=1 - factor**-2,
            inverse_dof=inverse_dof,
        )

    def sandwich(self) -> Covariance:
        """For `passive`. It takes the least favourable coordinate's widening for all."""
        found = self.robust(self._places)
        return found._replace(downward_bias=np.max(found.downward_bias), inverse_dof=np.max(found.inverse_dof))

    def warnings(self) -> list[str]:
        return _warnings(self.checks)


def newton_fit(moments: Moments, *, is_gradient: bool) -> NewtonFit | None:
    """None if the path is too short, or none of it moves, or the values have no slope along some of it."""
    dimension = moments.dimension
    if moments.rows < max(FEWEST_ITERATES, _ROWS_PER_DIMENSION * dimension):
        return None
    late = moments.since(moments.begun // 2)
    moving = np.flatnonzero(late.variances[0, :dimension] > _ROUNDING * late.means[0, :dimension] ** 2)
    try:
        fit = NewtonFit(moments, moving, is_gradient=is_gradient) if len(moving) else None
    except np.linalg.LinAlgError:
        return None
    return fit if fit and np.isfinite(fit.point).all() else None
