"""Regression by self-tuning averaged SGD (see `stats.solvers.tuned_sgd`)."""

from typing import NamedTuple

import numpy as np

from halfwidth.models.kinds.regression import newton, newton_state
from halfwidth.models.kinds.regression.newton_fit import NewtonFit
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec.common import BatchMeansOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers import tuned_sgd
from halfwidth.stats.solvers.sgd import COPIES, MAIN
from halfwidth.stats.variance import path_sums


class State(NamedTuple):
    guide: newton_state.State
    sgd: tuned_sgd.State
    # Of the scores. Through the Hessian they give the iterates' path, without its long memory.
    path: path_sums.State


class TunedRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self._guide = newton.NewtonRegression(spec)
        self._sgd = tuned_sgd.TunedSgd(family=self.family.code, batch=self.batch, tau=self.family.tau)
        self._path = (spec.batch_means or BatchMeansOptions()).build(self.known_width)
        self.batches = self._path.batches
        self.offer("conb", "laser", "sandwich", "batch_means", "random_scaling", "anytime", "model")

    def init(self) -> State:
        width = len(self.names)
        return State(guide=self._guide.init(), sgd=self._sgd.init(width, self.copies), path=self._path.init(width))

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        guide = self._guide.advance(state.guide, rows, seen)
        draws = self.bootstrap.draws(np.arange(seen, seen + len(rows)), guide.data.labels)
        sgd = self._sgd.update(state.sgd, guide.step, guide.data, draws, seen)
        if seen == 0 or tuned_sgd.is_astray(sgd, guide.step.state):
            solution = self._guide.solution(guide.state)
            runs = np.vstack([solution.point, solution.point + solution.copies()])
            sgd = sgd._replace(iterates=runs, averages=runs, restarts=sgd.restarts + (seen > 0))
        return State(guide=guide.state, sgd=sgd, path=self._path.update(state.path, guide.step.scores, seen))

    def count_units(self, state: State) -> int | None:
        return self._guide.count_units(state.guide)

    def fit(self, state: State, n: int) -> NewtonFit:
        return TunedFit(self._guide, state, n, self._path)


class TunedFit(NewtonFit):
    """The exact fit's evidence, for the average of the iterates."""

    def __init__(self, guide: newton.NewtonRegression, state: State, n: int, path: path_sums.Path) -> None:
        super().__init__(guide, state.guide, guide.solution(state.guide), n, None)
        self._sgd, self.scores.gap = state.sgd, state.sgd.averages[MAIN] - self.point
        self.point = state.sgd.averages[MAIN]
        self.path = path_sums.AveragedPath(path, state.path, n, n * self.scores.bread, self.scores.gap)

    def copies(self) -> tuple[Floats, Floats | None]:
        # Implicit steps bias a rare level. A quantile's gap is mostly the smoothed pass's own error.
        return self._sgd.averages[COPIES] - self.point, self.scores.gap if self.family.is_smooth else None

    def statistics(self) -> dict[str, float | None]:
        return super().statistics() | {"restarts": self._sgd.restarts}
