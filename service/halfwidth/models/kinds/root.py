"""Kind `root`: where a function that can only be measured with noise is zero."""

from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from halfwidth.models import limits
from halfwidth.models.columns import Column
from halfwidth.models.errors import ConflictError, InvalidError
from halfwidth.models.estimator import BLOCK, Estimator
from halfwidth.models.fit import Assessment, Fit, Flag, Trail, raise_flag, unremarkable
from halfwidth.models.spec import BatchMeansOptions, Count, Spec, Step, Vector
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.solvers import robbins_monro
from halfwidth.stats.variance import path_sums as path
from halfwidth_client.results import Point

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
    path: path.State
    # The values over the same steps. What the iterates have not yet absorbed of the noise is still in them.
    values: path.State
    squares: Floats


class Root(Estimator[State]):
    spec: RootSpec
    methods = ("batch_means", "random_scaling", "anytime")
    checks_order = True

    def __init__(self, spec: RootSpec) -> None:
        self.spec = spec
        self.columns = (Column("value", length=spec.dimension), Column("step", optional=True))
        self.names = [f"x{j}" for j in range(spec.dimension)]
        self._path = spec.batch_means.build(spec.dimension)
        self._start = np.array(spec.start or np.zeros(spec.dimension))
        self.batches = self._path.batches

    def _afresh(self, point: Floats, tuning: robbins_monro.Tuning) -> State:
        empty = self._path.init(len(point))
        return State(point, tuning, 0, empty, empty, np.zeros(len(point)))

    def init(self) -> State:
        length = np.maximum(0.5 * np.abs(self._start), 1.0)
        return self._afresh(self._start, robbins_monro.Tuning(length, np.zeros(len(length))))

    def block_size(self, seen: int) -> int:
        return BLOCK if self.spec.step else robbins_monro.epoch(seen)

    def admit(self, rows: Floats, n: int) -> None:
        named, due = rows[:, -1], n + np.arange(len(rows))
        for row in np.flatnonzero(~np.isnan(named) & (named != due))[:1]:
            error = ConflictError if named[row].is_integer() and named[row] >= 0 else InvalidError
            raise error(
                f"Row {row + 1} answers step {named[row]:g}, but the model is at step {due[row]}. "
                "Ask /point again, and evaluate there."
            )

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        values, step = np.ascontiguousarray(rows[:, :-1]), self.spec.step
        if step:
            gains = step.scale * np.arange(seen + 1.0, seen + len(rows) + 1)[:, None] ** -step.decay
        else:
            gains = robbins_monro.tuned_gains(state.tuning, values, seen)
        points = robbins_monro.iterates(state.point, values, gains)
        # Well inside the limit on values, so that the cause is reported before the user's function overflows.
        if not np.abs(points).max() < 1e15 * (1 + np.abs(self._start).max()):
            raise DivergedError(_CAUSE)
        tuning = state.tuning
        if not step and len(rows) == self.block_size(seen):
            tuning, travelling = robbins_monro.retune(tuning, values)
            if travelling:
                return self._afresh(points[-1], tuning)
        kept = slice(max(self.spec.burn_in - seen, 0), None)
        return State(
            points[-1],
            tuning,
            state.averaged + len(points[kept]),
            self._path.update(state.path, points[kept], state.averaged),
            self._path.update(state.values, values[kept], state.averaged),
            state.squares + (values[kept] ** 2).sum(axis=0),
        )

    def point(self, state: State, n: int) -> Point:
        return Point(state.point.tolist(), n, n, "ok")

    def fit(self, state: State, n: int) -> Fit:
        count, identity = state.averaged, np.eye(len(self.names))
        return Fit(
            state.path.mean if count else state.point,
            identity,
            np.zeros(len(identity)),
            count < 30,
            partial(_assess, state),
            trail=Trail(self._path, state.path, count, identity, residue=(state.values, state.squares)),
        )


def _assess(state: State, contrasts: Floats) -> Assessment:
    """At a root the values average out, and better than independent ones would."""
    astray = state.values.mean**2 * state.averaged**2 > 9 * state.squares
    plain = unremarkable(contrasts)
    return plain._replace(flags=raise_flag(plain.flags, (contrasts != 0) @ astray, Flag.ASTRAY))
