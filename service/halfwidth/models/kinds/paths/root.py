"""Kind `root`: where a function that can only be measured with noise is zero.

The point follows `stats.solvers.robbins_monro`, and the estimate is `stats.paths.newton_step`'s. The methods of
the papers take the Polyak-Ruppert average of the iterates instead.
"""

from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from halfwidth.models import limits
from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.covariance.fit import Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.encoding.columns import Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.errors import ConflictError, InvalidError
from halfwidth.models.kinds.paths.fit import AverageFit, newton_fit
from halfwidth.models.spec.common import BatchMeansOptions, Spec, Step
from halfwidth.models.spec.fields import Count, Vector
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.paths.moments import LARGEST_JACOBIAN, Moments
from halfwidth.stats.solvers import robbins_monro
from halfwidth.stats.variance import path_sums
from halfwidth_client.results import Point

# Well inside the limit on values, so that the cause is reported before the user's function overflows.
_RUNAWAY = 1e15
_VALUES, _STEP = slice(None, -1), -1  # in a stored row
_CAUSE = (
    "the point ran away. The function must increase through its root, so post the negative of a decreasing one. "
    "It may also have no root, or `step` may be too large"
)


class PointSpec(Spec):
    """What the kinds that move a point have in common."""

    dimension: int = Field(ge=1, le=limits.PARAMETERS)
    start: Vector | None = None

    @model_validator(mode="before")
    @classmethod
    def _dimension_from_start(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("start"), list | tuple | np.ndarray):
            return {"dimension": len(data["start"])} | data
        return data

    @model_validator(mode="after")
    def _start_fits(self) -> Self:
        if self.start is not None and len(self.start) != self.dimension:
            raise ValueError(f"start has {len(self.start)} values, but dimension is {self.dimension}")
        return self


class RootSpec(PointSpec):
    """Ask `/point`, and post the noisy value there. The function must increase through its root, as a gradient does."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"kind": "root", "dimension": 1, "start": [3.0]}]})

    kind: Literal["root"]
    step: Step | None = Field(None, description="The gain. Leave it out to self-tune.")
    burn_in: Count = 0
    batch_means: BatchMeansOptions = Field(default_factory=BatchMeansOptions)

    @field_validator("step", mode="before")
    @classmethod
    def _number_is_constant(cls, step: Any) -> Any:
        return {"scale": step, "decay": 0} if isinstance(step, int | float) else step


class State(NamedTuple):
    point: Floats
    tuning: robbins_monro.Tuning
    averaged: int  # iterates in `path`
    path: path_sums.State
    values: path_sums.Values  # what the iterates have not yet absorbed of the noise is still in these
    moments: Moments | None  # for a Jacobian, unless the path is too wide


class Root(Estimator[State]):
    spec: RootSpec
    checks_order = True

    def __init__(self, spec: RootSpec) -> None:
        columns = Column("value", length=spec.dimension), Column("step", optional=True)
        super().__init__(spec, [f"x{j}" for j in range(spec.dimension)], Intake.of(columns))
        self._path = spec.batch_means.build(spec.dimension)
        self._start = np.array(spec.start or np.zeros(spec.dimension))
        self.batches, self._has_jacobian = self._path.batches, spec.dimension <= LARGEST_JACOBIAN
        self.methods = ("batch_means", "random_scaling", "anytime", *("newton",) * self._has_jacobian)

    def _afresh(self, point: Floats, tuning: robbins_monro.Tuning, moments: Moments | None) -> State:
        empty = self._path.init(len(point))
        values = path_sums.Values(sums=empty, squares=np.zeros(len(point)))
        return State(point=point, tuning=tuning, averaged=0, path=empty, values=values, moments=moments)

    def init(self) -> State:
        moments = Moments.none(self.spec.dimension) if self._has_jacobian else None
        return self._afresh(self._start, robbins_monro.Tuning.at(self._start), moments)

    def block_size(self, seen: int) -> int:
        return BLOCK if self.spec.step else robbins_monro.epoch(seen)

    def admit(self, rows: Floats, n: int) -> None:
        named, due = rows[:, _STEP], n + np.arange(len(rows))
        for row in np.flatnonzero(~np.isnan(named) & (named != due))[:1]:
            error = ConflictError if named[row].is_integer() and named[row] >= 0 else InvalidError
            raise error(
                f"Row {row + 1} answers step {named[row]:g}, but the model is at step {due[row]}. "
                "Ask /point again, and evaluate there."
            )

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        values, step = np.ascontiguousarray(rows[:, _VALUES]), self.spec.step
        if step:
            gains = step.scale * np.arange(seen + 1.0, seen + len(rows) + 1)[:, None] ** -step.decay
        else:
            gains = robbins_monro.tuned_gains(state.tuning, values, seen)
        path = robbins_monro.iterates(state.point, values, gains)
        asked, points = path[:-1], path[1:]
        if not np.abs(points).max() < _RUNAWAY * (1 + np.abs(self._start).max()):
            raise DivergedError(_CAUSE)
        tuning, kept = state.tuning, slice(max(self.spec.burn_in - seen, 0), None)
        moments = state.moments and state.moments.plus(asked[kept], values[kept])
        if not step and len(rows) == self.block_size(seen):
            tuning, travelling = robbins_monro.retune(tuning, asked, values, seen)
            if travelling.any():
                return self._afresh(points[-1], tuning, moments)
        return State(
            point=points[-1],
            tuning=tuning,
            averaged=state.averaged + len(points[kept]),
            path=self._path.update(state.path, points[kept], state.averaged),
            values=path_sums.Values(
                sums=self._path.update(state.values.sums, values[kept], state.averaged),
                squares=state.values.squares + (values[kept] ** 2).sum(axis=0),
            ),
            moments=moments,
        )

    def point(self, state: State, n: int) -> Point:
        return Point(point=state.point.tolist(), step=n, n=n, status="ok")

    def default_for(self, state: State) -> str:
        """A model from an earlier release has moments only for its later steps."""
        return "newton" if state.moments and 2 * state.moments.rows >= state.averaged else "batch_means"

    def fit(self, state: State, n: int) -> Fit:
        count, values = state.averaged, state.values
        z_scores = np.nan_to_num(np.abs(values.sums.mean * count) / np.sqrt(values.squares))
        path = path_sums.AveragedPath(self._path, state.path, count, np.eye(len(state.point)), values=values)
        average = AverageFit(path, state.path.mean if count else state.point, count, [table.MEAN_VALUE(z_scores)])
        has_moments = state.moments is not None and self.default_for(state) == "newton"
        fit = newton_fit(state.moments, is_gradient=False) if state.moments and has_moments else None
        if fit is None:
            return average
        fit.average, average.checks = average, [*average.checks, fit.bend]
        return fit
