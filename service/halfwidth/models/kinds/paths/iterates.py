"""Kind `iterates`: the minimum that a user's own optimiser approaches, from its iterates and any gradients."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from halfwidth.models import limits
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.covariance.fit import Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.encoding.columns import Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.kinds.paths.fit import AverageFit, newton_fit
from halfwidth.models.spec.common import Spec
from halfwidth.models.spec.span import RowsOrAuto
from halfwidth.stats.arrays import Floats
from halfwidth.stats.paths import memory, newton_step
from halfwidth.stats.paths.moments import PRESENT, Moments
from halfwidth.stats.variance import path_sums

_PATH = path_sums.Path(batches=12, sizes="even")
_LONG = 1000  # steps. The batches of a shorter path are too short to show its memory


class IteratesSpec(Spec):
    """Post each `theta` of an optimiser in order, and if you can the `gradient` that was taken at it."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"kind": "iterates", "dimension": 5}]})

    kind: Literal["iterates"]
    dimension: int = Field(ge=1, le=limits.PARAMETERS)
    burn_in: RowsOrAuto = "auto"


class State(NamedTuple):
    moments: Moments
    path: path_sums.State | None  # if the burn-in is given. Otherwise the batches in use make the path


class Iterates(Estimator[State]):
    spec: IteratesSpec
    methods = ("newton", "random_scaling", "batch_means", "anytime")
    batches = _PATH.batches

    def __init__(self, spec: IteratesSpec) -> None:
        columns = Column("theta", length=spec.dimension), Column("gradient", length=spec.dimension, optional=True)
        super().__init__(spec, [f"theta[{j}]" for j in range(spec.dimension)], Intake.of(columns))
        self.burn_in = 0 if spec.burn_in == "auto" else spec.burn_in

    def init(self) -> State:
        dimension = self.spec.dimension
        return State(Moments.none(dimension), None if self.spec.burn_in == "auto" else _PATH.init(dimension))

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        points, gradients = map(np.ascontiguousarray, np.hsplit(rows, 2))
        return State(state.moments.plus(points, gradients), state.path and _PATH.update(state.path, points, seen))

    def default_for(self, state: State) -> str:
        return "newton" if _with_gradients(state.moments) or not state.moments.rows else "random_scaling"

    def fit(self, state: State, n: int) -> Fit:
        average, moments = _average(state), _with_gradients(state.moments)
        if not (moments and (fit := newton_fit(moments, is_gradient=True))):
            return average
        fit.average, fit.left_out = average, n - fit.n
        return fit


def _with_gradients(moments: Moments) -> Moments | None:
    """The batches since the last point that lacked its gradient, if they are at least the last half."""
    lacking = np.flatnonzero(moments.tallies[:, PRESENT, 0] < moments.lengths)
    first = int(lacking[-1]) + 1 if len(lacking) else 0
    return moments.batches(first) if moments.has_products and 2 * first < moments.begun else None


def _average(state: State) -> AverageFit:
    moments, size, cut = state.moments, state.moments.dimension, 0
    if state.path is None:
        late = moments.since(moments.begun // 2)
        settled = (cut for cut in newton_step.cuts(moments) if newton_step.has_settled(moments.since(cut), late))
        cut = next(settled, moments.begun // 2)
    used = moments.batches(cut)
    mean, count, path = used.since(0).means[0, :size], used.rows, state.path
    if path is None:  # each batch is one point, and a short last one counts for less
        points = (used.means[:, :size] - mean) * (used.lengths / used.lengths[0])[:, None]
        count, path = len(points), _PATH.update(_PATH.init(size), points, 0)
    relaxations, time = memory.judged(used)
    pull = 2 * used.rows**0.5 / time
    checks = [table.RELAXATIONS(relaxations), table.PULL(pull, where=used.rows > _LONG)]
    fit = AverageFit(path_sums.AveragedPath(_PATH, path, count, np.eye(size)), mean, used.rows, checks)
    fit.left_out, fit.missed = moments.rows - used.rows, memory.missed_by_random_scaling(relaxations)
    return fit
