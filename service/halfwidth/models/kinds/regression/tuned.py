"""Regression by self-tuning averaged SGD (see `stats.solvers.tuned_sgd`)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import AveragedPath, Copies, Fit
from halfwidth.models.kinds.regression import newton, newton_state
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec import BatchMeansOptions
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
        bootstrap = ("conb",) if spec.copies else ()
        self.methods = self.roles.methods((*bootstrap, "laser", "sandwich", "batch_means", "random_scaling", "anytime"))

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

    def fit(self, state: State, n: int) -> Fit:
        exact, averages = self._guide.fit(state.guide, n), state.sgd.averages
        assert exact.scores is not None
        gap = averages[MAIN] - exact.point
        return replace(
            exact,
            point=averages[MAIN],
            remarks=lambda: replace(exact.remarks(), diagnostics={"restarts": state.sgd.restarts}),
            scores=replace(exact.scores, gap=gap),
            path=AveragedPath(summary=self._path, state=state.path, n=n, transform=n * exact.scores.bread, gap=gap),
            copies=Copies(
                deviations=lambda: averages[COPIES] - averages[MAIN],
                # Implicit steps bias a rare level. A quantile's gap is mostly the smoothed pass's own error.
                gap=gap if self.family.is_smooth else None,
            ),
        )
