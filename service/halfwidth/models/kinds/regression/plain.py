"""Regression by the papers' plain recursion: no warm start, no preconditioner and no centring.

The recursion is in `stats.solvers.sgd`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.diagnostics import table
from halfwidth.models.kinds.regression import newton, newton_state
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec.common import BatchMeansOptions
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.kernels import design, linalg
from halfwidth.stats.solvers import sgd
from halfwidth.stats.solvers.families import Data
from halfwidth.stats.solvers.sgd import COPIES, MAIN
from halfwidth.stats.variance import path_sums
from halfwidth.stats.variance.variance_ratio import VarianceRatio

_ALL_CHECKED, _ONE_CHECKED_IN = 20_000, 16  # for dependence: the first rows, and then a share of the blocks
_ABSURD, _FEWEST_TO_JUDGE = 1000, 100  # the mean prediction over the largest target, and the rows to show that


class State(NamedTuple):
    sgd: sgd.State
    path: path_sums.State  # of the main run's iterates
    gram: Floats  # grows only until it has full rank
    rank: int
    usual_target: float  # an early median
    varied: int  # how many targets differ from it
    variance_ratio: VarianceRatio  # of the scores at the average
    guide: newton_state.State | None  # serves `laser`, `sandwich` and `cluster`, which cost more than the recursion


class PlainRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        assert spec.step is not None
        # Its burn-in rows are stepped on, and left out of the average only. A chain's never get here.
        stepped_on, self.burn_in = 0 if self.roles.chained else self.roles.burn_in, 0
        self.own_burn_in = self.roles.burn_in - stepped_on
        self.sgd = sgd.Sgd(
            family=self.family.code,
            scale=spec.step.scale,
            decay=spec.step.decay,
            batch=self.batch,
            burn_in=-(-stepped_on // self.batch),
            tau=self.family.tau,
        )
        self._path = (spec.batch_means or BatchMeansOptions()).build(self.known_width)
        self.batches = self._path.batches
        guided = spec.laser or self.roles.labelled
        self._guide = newton.NewtonRegression(spec.model_copy(update={"copies": 0})) if guided else None
        self.offer("conb", "batch_means", "random_scaling", *(("laser", "sandwich") if guided else ()), "anytime")

    def init(self) -> State:
        width = len(self.names)
        return State(
            sgd=self.sgd.init(np.array(self.spec.start or np.zeros(width)), self.copies),
            path=self._path.init(width),
            gram=np.zeros((width, width)),
            rank=0,
            usual_target=0.0,
            varied=0,
            variance_ratio=VarianceRatio.none(width),
            guide=self._guide.init() if self._guide else None,
        )

    def _averaged(self, rows: int) -> int:
        return max(self.sgd.steps(rows) - self.sgd.burn_in, 0)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        data = self.data(rows)
        x, y = data.x, data.y
        draws = self.bootstrap.draws(np.arange(seen, seen + len(y)), data.labels)
        runs, iterates = self.sgd.update(state.sgd, data, draws, seen)
        gram, rank = state.gram, state.rank
        if rank < len(self.names):
            gram = gram + x.T @ (x if data.weights is None else x * data.weights[:, None])
            rank = len(linalg.independent_columns(gram))
        usual_target = state.usual_target if seen else float(design.early_centre(y))
        variance_ratio, averaged = state.variance_ratio, self._averaged(seen + len(y))
        if averaged:
            predictor = x @ (runs.totals[MAIN] / averaged)
            self._require_sane(predictor, data)
            if self._guide is None and (seen < _ALL_CHECKED or seen // len(y) % _ONE_CHECKED_IN == 0):
                variance_ratio = variance_ratio.plus(x * self._residuals(predictor, data)[:, None])
        return State(
            sgd=runs,
            path=self._path.update(state.path, iterates, self._averaged(seen)),
            gram=gram,
            rank=rank,
            usual_target=usual_target,
            varied=state.varied
            + int(np.count_nonzero((y != usual_target) & (data.weights is None or data.weights > 0))),
            variance_ratio=variance_ratio,
            guide=self._guide.fold(state.guide, rows, seen) if self._guide and state.guide else None,
        )

    def _residuals(self, predictor: Floats, data: Data) -> Floats:
        if self.family.is_smooth:
            return self.family.offset_by(data.offset).derivatives(predictor, data.y).weighted(data.weights).residual
        return ((data.y < predictor) - self.family.tau) * (1.0 if data.weights is None else data.weights)

    def _require_sane(self, predictor: Floats, data: Data) -> None:
        """Steps that were too large for a while leave an average that is finite, and absurd for ever."""
        usual = np.abs(data.y).max() if self.family.identity_link else 1.0
        if self.spec.start:
            usual = max(usual, np.abs(data.x @ np.array(self.spec.start)).max())
        if len(predictor) >= _FEWEST_TO_JUDGE and np.abs(predictor).mean() > _ABSURD * usual > 0:
            raise DivergedError(sgd.STEP_TOO_LARGE)

    def fit(self, state: State, n: int) -> Fit:
        fit = PlainFit(self, state, n, self._averaged(n), self._path)
        if self._guide and state.guide:  # the exact fit's scores, carried over to the parameters' own coordinates
            exact = self._guide.fit(state.guide, n)
            scores = replace(exact.scores, transform=exact.matrix, gap=fit.point - exact.parameters)
            fit.dependence, fit.n = self.roles.dependence(scores, len(self.names)), n
        return fit

    def count_units(self, state: State) -> int | None:
        return self._guide.count_units(state.guide) if self._guide and state.guide else None


class PlainFit(Fit):
    def __init__(self, model: PlainRegression, state: State, n: int, steps: int, path: path_sums.Path) -> None:
        """The average is of so many `steps`, each of which may take many rows."""
        self._state, self._averages = state, state.sgd.totals / steps if steps else state.sgd.iterates
        super().__init__(self._averages[MAIN], steps, [model.warm_up(n, state.rank), table.WARM_UP(steps)])
        self.path = path_sums.AveragedPath(path, state.path, steps, self.matrix)
        self.variance_ratio = state.variance_ratio

    def assess(self, contrasts: Floats) -> Assessment:
        state = self._state
        return Assessment([table.IDENTIFIED(linalg.estimable(state.gram, contrasts)), table.VARIED(state.varied)])

    def copies(self) -> tuple[Floats, None]:
        return self._averages[COPIES] - self.point, None
