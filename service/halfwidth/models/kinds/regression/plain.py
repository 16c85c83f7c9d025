"""Regression by the papers' plain recursion: no warm start, no preconditioner and no centring.

The recursion is in `stats.solvers.sgd`.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import Assessment, AveragedPath, Copies, Fit, Scores
from halfwidth.models.kinds.regression import newton
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.models.spec import BatchMeansOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design, linalg, random
from halfwidth.stats.solvers import sgd
from halfwidth.stats.solvers.sgd import COPIES, MAIN
from halfwidth.stats.variance import path_sums


class State(NamedTuple):
    sgd: sgd.State
    path: path_sums.State  # of the main run's iterates
    gram: Floats  # grows only until it has full rank
    rank: int
    usual_target: float  # an early median
    varied: int  # how many targets differ from it
    guide: newton.State | None  # serves `laser` and `sandwich`, which cost more than the recursion itself


class PlainRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        assert spec.step is not None
        self.sgd = sgd.Sgd(
            family=self.family.code,
            scale=spec.step.scale,
            decay=spec.step.decay,
            batch=self.batch,
            burn_in=-(-spec.burn_in // self.batch),
            tau=self.family.tau,
        )
        self._path = (spec.batch_means or BatchMeansOptions()).build(len(self.names))
        self.batches = self._path.batches
        self._guide = newton.NewtonRegression(spec.model_copy(update={"copies": 0})) if spec.laser else None
        self.methods = (
            *(("conb",) if spec.copies else ()),
            "batch_means",
            "random_scaling",
            *(("laser", "sandwich") if self._guide else ()),
            "anytime",
        )

    def init(self) -> State:
        width = len(self.names)
        return State(
            sgd=self.sgd.init(np.array(self.spec.start or np.zeros(width)), self.copies),
            path=self._path.init(width),
            gram=np.zeros((width, width)),
            rank=0,
            usual_target=0.0,
            varied=0,
            guide=self._guide.init() if self._guide else None,
        )

    def _averaged(self, rows: int) -> int:
        return max(self.sgd.steps(rows) - self.sgd.burn_in, 0)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        x, y = self.design.matrix(rows, self.design.no_shift), np.ascontiguousarray(self.target_of(rows))
        weights = random.bootstrap_weights(self.spec.seed, np.arange(seen, seen + len(y)), self.copies)
        runs, iterates = self.sgd.update(state.sgd, x, y, weights, seen)
        gram, rank = state.gram, state.rank
        if rank < len(self.names):
            gram = gram + x.T @ x
            rank = len(linalg.independent_columns(gram))
        usual_target = state.usual_target if seen else float(design.early_centre(y))
        return State(
            sgd=runs,
            path=self._path.update(state.path, iterates, self._averaged(seen)),
            gram=gram,
            rank=rank,
            usual_target=usual_target,
            varied=state.varied + int(np.count_nonzero(y != usual_target)),
            guide=self._guide.fold(state.guide, rows, seen) if self._guide and state.guide else None,
        )

    def fit(self, state: State, n: int) -> Fit:
        count, identity = self._averaged(n), np.eye(len(self.names))
        averages = state.sgd.totals / count if count else state.sgd.iterates
        return Fit(
            point=averages[MAIN],
            readout=identity,
            offset=np.zeros(len(identity)),
            warming_up=warm_up.regression_is_warming_up(n, len(self.names)) or warm_up.average_is_warming_up(count),
            assess=partial(_assess, state),
            scores=self._scores(state, n, averages[MAIN]),
            path=AveragedPath(summary=self._path, state=state.path, n=count, transform=identity),
            copies=Copies(deviations=lambda: averages[COPIES] - averages[MAIN]),
        )

    def _scores(self, state: State, n: int, estimate: Floats) -> Scores | None:
        """The guide's, carried over to the parameters' own coordinates."""
        if not (self._guide and state.guide):
            return None
        exact = self._guide.fit(state.guide, n)
        assert exact.scores is not None
        gap = estimate - exact.readout @ exact.point - exact.offset
        return replace(exact.scores, bread=exact.readout @ exact.scores.bread, gap=gap)


def _assess(state: State, contrasts: Floats) -> Assessment:
    return Assessment(evidence=DataEvidence(identified=linalg.estimable(state.gram, contrasts), varied=state.varied))
