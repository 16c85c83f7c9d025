"""Regression by the papers' plain recursion: no warm start, no preconditioner and no centring."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import (
    FEWEST_VARIED,
    VARIED_TO_STOP,
    Assessment,
    Fit,
    Flag,
    Trail,
    raise_flag,
    unremarkable,
)
from halfwidth.models.kinds.regression import newton
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec import BatchMeansOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design, linalg
from halfwidth.stats.kernels.random import bootstrap_weights
from halfwidth.stats.solvers import sgd
from halfwidth.stats.variance import path_sums as path


class State(NamedTuple):
    sgd: sgd.State
    path: path.State
    gram: Floats  # grows only until it has full rank
    rank: int
    usual: float  # an early median of the target
    varied: int  # how many targets differ from it
    guide: newton.State | None  # serves `laser` and `sandwich`, which cost more than the recursion itself


class PlainRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        assert spec.step is not None
        burn_in = -(-spec.burn_in // self.batch)
        self.sgd = sgd.Sgd(self.family.code, spec.step.scale, spec.step.decay, self.batch, burn_in, self.family.tau)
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
        runs = self.sgd.init(np.array(self.spec.start or np.zeros(width)), self.copies)
        guide = self._guide.init() if self._guide else None
        return State(runs, self._path.init(width), np.zeros((width, width)), 0, 0.0, 0, guide)

    def _averaged(self, rows: int) -> int:
        return max(self.sgd.steps(rows) - self.sgd.burn_in, 0)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        x, y = self.design.matrix(rows, self.design.no_shift), np.ascontiguousarray(rows[:, -1])
        weights = bootstrap_weights(self.spec.seed, np.arange(seen, seen + len(y)), self.copies)
        runs, iterates = self.sgd.update(state.sgd, x, y, weights, seen)
        gram, rank = state.gram, state.rank
        if rank < len(self.names):
            gram = gram + x.T @ x
            rank = len(linalg.independent_columns(gram))
        usual = state.usual if seen else float(design.early_centre(y))
        return State(
            runs,
            self._path.update(state.path, iterates, self._averaged(seen)),
            gram,
            rank,
            usual,
            state.varied + int(np.count_nonzero(y != usual)),
            self._guide.fold(state.guide, rows, seen) if self._guide and state.guide else None,
        )

    def fit(self, state: State, n: int) -> Fit:
        count, identity = self._averaged(n), np.eye(len(self.names))
        averages = state.sgd.totals / count if count else state.sgd.iterates
        scores = None
        if self._guide and state.guide:
            exact = self._guide.fit(state.guide, n)
            assert exact.scores is not None
            gap = averages[0] - exact.readout @ exact.point - exact.offset
            scores = replace(exact.scores, bread=exact.readout @ exact.scores.bread, gap=gap)
        return Fit(
            averages[0],
            identity,
            np.zeros(len(identity)),
            self.warming_up(n) or count < 10,
            partial(_assess, state),
            scores,
            Trail(self._path, state.path, count, identity),
            lambda: averages[1:] - averages[0],
        )


def _assess(state: State, contrasts: Floats) -> Assessment:
    plain = unremarkable(contrasts)
    flags = raise_flag(plain.flags, state.varied < FEWEST_VARIED, Flag.NO_VARIATION)
    flags = raise_flag(flags, ~linalg.estimable(state.gram, contrasts), Flag.NOT_IDENTIFIED)
    return plain._replace(flags=flags, settled=plain.settled & (state.varied >= VARIED_TO_STOP))
