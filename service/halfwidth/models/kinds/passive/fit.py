"""A passive model's state, and its fit: the root of a straight line through the gradients, for each problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halfwidth.models.covariance.dependence import worth_enough
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, warnings_of
from halfwidth.models.kinds.passive.spec import PassiveSpec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.passive import bias_correction, line_diagnostics
from halfwidth.stats.passive.line_diagnostics import VARIANCE_ROUNDING, Line
from halfwidth.stats.passive.multi_kernel import Target, Tuning
from halfwidth.stats.passive.tracking import Motion
from halfwidth.stats.paths.moments import Moments
from halfwidth.stats.variance import laser
from halfwidth.stats.variance.critical_values import Student
from halfwidth.stats.variance.moments import CANCELLED

FREE = 0  # the problem without a constraint comes first
_FEWEST_BATCHES = 20  # for LASER to say anything of them


class State(NamedTuple):
    centre: Floats  # of the first block's points
    scale: Floats
    tuning: Tuning
    iterates: Floats  # one for each problem
    near: Floats  # for each iterate, the tables under its kernel weights
    # Unweighted tables of the rows near the centre, and of those far from it. They tell if the cost is quadratic.
    inner: Floats
    outer: Floats
    motion: Motion  # of the free iterate
    residuals: laser.State  # of each batch's weighted gradient from the free problem's line
    residual_count: int
    moments: Moments | None  # in case the points are an optimiser's path


def _checks(line: Line | None, place: str = "") -> list[Check]:
    if line is None:  # the points do not span every direction, or the gradient is flat along one
        return [table.IDENTIFIED(False)]
    nonlinearity = table.NONLINEARITY(line.nonlinearity(table.NONLINEARITY.warns or 0), place=place)
    return [
        table.SLOPE_ERROR(line.slope_uncertainty),
        nonlinearity,
        table.LINE_BIAS(line.harm, where=nonlinearity.fails("warns")),
        table.EXTRAPOLATION(line.distance_squared - len(line.bias), place=place),
        table.CURVATURE(line.least_curvature, place=place),
    ]


class PassiveFit(Fit):
    """Its covariance is a jackknife over interleaved groups of batches."""

    def __init__(self, spec: PassiveSpec, state: State, n: int, targets: Sequence[Target]) -> None:
        self._spec, self._state = spec, state
        self._lines = [
            line_diagnostics.examine(near, state.inner, state.outer, target.scaled(state.centre, state.scale))
            for near, target in zip(state.near, targets, strict=True)
        ]
        # A line that gives no estimate counts as zeros, so that it cannot spoil the others' covariance.
        self._usable = [None if _checks(line)[0].fails("withholds") else line for line in self._lines]
        groups = int((bias_correction.total_weight(state.near[FREE]) > 0).sum())
        roots = np.hstack([line.roots if line else np.zeros((1 + groups, spec.dimension)) for line in self._usable])
        super().__init__(roots[bias_correction.ALL], n, warm_up=())
        self.matrix, self.offset = np.diag(np.tile(state.scale, len(targets))), np.tile(state.centre, len(targets))
        self._jackknife = Covariance(
            matrix=bias_correction.jackknife(roots),
            distribution=Student(min(groups, 2 / (1 - spec.forgetting + 1e-9)) - 1),  # forgetting leaves few groups
            gap=np.concatenate([line.bias if line else np.zeros(spec.dimension) for line in self._usable]),
        )

    def assess(self, contrasts: Floats) -> Assessment:
        matrix, by_problem = self._jackknife.matrix, contrasts.reshape(len(contrasts), -1, self._spec.dimension)
        checks = [
            check._replace(where=check.where & is_used)
            for line, is_used in zip(self._lines, (by_problem != 0).any(axis=2).T, strict=True)
            for check in _checks(line)
        ]
        # Noise-free gradients of a quadratic fix every coordinate, and a constraint fixes one combination.
        rounding = contrasts**2 @ (VARIANCE_ROUNDING + CANCELLED * matrix.diagonal())
        return Assessment([*checks, table.VARIANCE(linalg.quadratic_forms(contrasts, matrix), rounding)])

    def sandwich(self) -> Covariance:
        return self._jackknife._replace(assumes_independence=True)

    def robust(self, contrasts: Floats) -> Covariance:
        """The groups are interleaved, so the jackknife misses what LASER finds between neighbouring batches."""
        inflation, inverse_dof, batches = 1.0, 0.0, self._state.residual_count
        if batches >= _FEWEST_BATCHES:
            estimate = self._spec.laser.build().estimate(self._state.residuals, batches)
            ratios = np.abs(estimate.long_run.diagonal()) / (1 - estimate.downward_bias) / estimate.variance.diagonal()
            ratios = np.nan_to_num(ratios, nan=1.0)
            # The largest of several noisy ratios is too large by about twice their relative standard error.
            inflation = max(1.0, ratios.mean(), ratios.max() / (1 + 2 * np.sqrt(2 / estimate.dof)))
            inverse_dof = 1 / estimate.dof
        return self._jackknife._replace(
            matrix=self._jackknife.matrix * inflation,
            distribution=Student(1 / (1 / self._jackknife.distribution.dof + inverse_dof)),
            checks=(worth_enough(table.EFFECTIVE_BATCHES, batches / inflation, batches),),
        )

    def warnings(self) -> list[str]:
        places = ["", *(f" (constraint {constraint.name!r})" for constraint in self._spec.constraints)]
        return warnings_of(check for pair in zip(self._usable, places, strict=True) for check in _checks(*pair))

    def statistics(self) -> dict[str, float | None]:
        state = self._state
        return {
            "effective_weights": state.motion.effective_weights / state.motion.batches,
            "batches": self.n // self._spec.batch_size,
            "bandwidth": float(np.median(state.tuning.bandwidths)),
            "step": float(np.median(state.tuning.gain.diagonal())),
        }
