"""Kind `root`: where a function that can only be measured with noise is zero.

The point follows `stats.solvers.robbins_monro`, and the estimate is the Polyak-Ruppert average of its iterates.
"""

from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from halfwidth.models import limits
from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.encoding.columns import Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.errors import ConflictError, InvalidError
from halfwidth.models.spec.common import BatchMeansOptions, Spec, Step
from halfwidth.models.spec.fields import Count, Vector
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.solvers import robbins_monro
from halfwidth.stats.variance import path_sums
from halfwidth_client.results import Point

# Well inside the limit on values, so that the cause is reported before the user's function overflows.
_RUNAWAY = 1e15
_FEWEST_ITERATES = 30  # batch means needs more of them than batches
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


class Root(Estimator[State]):
    spec: RootSpec
    methods = ("batch_means", "random_scaling", "anytime")
    checks_order = True

    def __init__(self, spec: RootSpec) -> None:
        columns = Column("value", length=spec.dimension), Column("step", optional=True)
        super().__init__(spec, [f"x{j}" for j in range(spec.dimension)], Intake.of(columns))
        self._path = spec.batch_means.build(spec.dimension)
        self._start = np.array(spec.start or np.zeros(spec.dimension))
        self.batches = self._path.batches

    def _afresh(self, point: Floats, tuning: robbins_monro.Tuning) -> State:
        empty = self._path.init(len(point))
        values = path_sums.Values(sums=empty, squares=np.zeros(len(point)))
        return State(point=point, tuning=tuning, averaged=0, path=empty, values=values)

    def init(self) -> State:
        return self._afresh(self._start, robbins_monro.Tuning.at(self._start))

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
        points = robbins_monro.iterates(state.point, values, gains)
        if not np.abs(points).max() < _RUNAWAY * (1 + np.abs(self._start).max()):
            raise DivergedError(_CAUSE)
        tuning = state.tuning
        if not step and len(rows) == self.block_size(seen):
            tuning, travelling = robbins_monro.retune(tuning, values)
            if travelling:
                return self._afresh(points[-1], tuning)
        kept = slice(max(self.spec.burn_in - seen, 0), None)
        return State(
            point=points[-1],
            tuning=tuning,
            averaged=state.averaged + len(points[kept]),
            path=self._path.update(state.path, points[kept], state.averaged),
            values=path_sums.Values(
                sums=self._path.update(state.values.sums, values[kept], state.averaged),
                squares=state.values.squares + (values[kept] ** 2).sum(axis=0),
            ),
        )

    def point(self, state: State, n: int) -> Point:
        return Point(point=state.point.tolist(), step=n, n=n, status="ok")

    def fit(self, state: State, n: int) -> Fit:
        return RootFit(state, self._path)


class RootFit(Fit):
    def __init__(self, state: State, path: path_sums.Path) -> None:
        count, values = state.averaged, state.values
        super().__init__(state.path.mean if count else state.point, count, [table.WARM_UP(count, _FEWEST_ITERATES)])
        self.path = path_sums.AveragedPath(path, state.path, count, self.matrix, values=values)
        self._z = np.nan_to_num(np.abs(values.sums.mean * count) / np.sqrt(values.squares))

    def assess(self, contrasts: Floats) -> Assessment:
        return Assessment([table.MEAN_VALUE(((contrasts != 0) * self._z).max(axis=1))])
