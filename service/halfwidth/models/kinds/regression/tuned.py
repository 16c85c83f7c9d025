"""Regression by self-tuning averaged SGD."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import Fit, Trail
from halfwidth.models.kinds.regression import newton
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec import BatchMeansOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers import tuned_sgd
from halfwidth.stats.variance import path_sums as path


class State(NamedTuple):
    guide: newton.State
    sgd: tuned_sgd.State
    # Of the gradients. Through the Hessian they give the iterates' path, without its long memory.
    path: path.State


class TunedRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self._guide = newton.NewtonRegression(spec)
        self._sgd = tuned_sgd.TunedSgd(self.family.code, self.batch, self.family.tau)
        self._path = (spec.batch_means or BatchMeansOptions()).build(len(self.names))
        self.burn_in, self.batches = spec.burn_in, self._path.batches
        bootstrap = ("conb",) if spec.copies else ()
        self.methods = (*bootstrap, "laser", "sandwich", "batch_means", "random_scaling", "anytime")

    def init(self) -> State:
        width = len(self.names)
        return State(self._guide.init(), self._sgd.init(width, self.copies), self._path.init(width))

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        guide = self._guide.advance(state.guide, rows, seen)
        sgd = self._sgd.update(state.sgd, guide.step, guide.x, guide.y, seen)
        if seen == 0 or tuned_sgd.is_astray(sgd, guide.step):
            solution = self._guide.solution(guide.state)
            runs = np.vstack([solution.point, solution.point + solution.copies()])
            sgd = sgd._replace(iterates=runs, averages=runs, restarts=sgd.restarts + (seen > 0))
        return State(guide.state, sgd, self._path.update(state.path, guide.step.scores, seen))

    def fit(self, state: State, n: int) -> Fit:
        exact, averages = self._guide.fit(state.guide, n), state.sgd.averages
        assert exact.scores is not None
        gap = averages[0] - exact.point
        return replace(
            exact,
            point=averages[0],
            scores=replace(exact.scores, gap=gap),
            trail=Trail(self._path, state.path, n, n * exact.scores.bread, gap),
            copies=lambda: averages[1:] - averages[0],
            # Implicit steps bias a rare level. A quantile's gap is mostly the smoothed pass's own error.
            copies_gap=gap if self.family.reweights else None,
            remarks=lambda: (exact.remarks()[0], {"restarts": state.sgd.restarts}),
        )
