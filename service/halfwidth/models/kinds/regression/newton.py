"""Regression by the `newton` solver (see `stats.solvers.newton`)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.cells.roles import weight_unit
from halfwidth.models.kinds.regression.newton_fit import NewtonFit
from halfwidth.models.kinds.regression.newton_state import State
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec.common import LaserOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.basis import Basis
from halfwidth.stats.solvers.families import NO_SMOOTHING, POISSON, Data, Smoothing
from halfwidth.stats.solvers.newton_groups import Grouping
from halfwidth.stats.solvers.newton_solution import Solution
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.pooled_noise import PooledNoise
from halfwidth.stats.variance.tails import Tails

_MOST_SMOOTHINGS, _HARMLESS_MOVE = 3, 1.0
_SMALLEST_RATE = 1e-4  # below which one event would outweigh all the other Pearson residuals


class Folded(NamedTuple):
    state: State
    data: Data
    step: newton.Step


class NewtonRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self._path = spec.batch_means.build(self.known_width) if spec.batch_means and spec.solver != "sgd" else None
        self.batches = self._path.batches if self._path else 0
        self.offer(
            "laser", "conb", "sandwich", *(("batch_means", "random_scaling") if self._path else ()), "anytime", "model"
        )
        self.takes_long_blocks = self.family.is_smooth  # a kinked loss is smoothed afresh for each block
        self.solver = newton.Newton(
            width=len(self.names),
            intercept=spec.intercept,
            seed=spec.seed,
            bootstrap=self.bootstrap,
            accumulator=self.roles.dependence.accumulator((spec.laser or LaserOptions()).build(cancels=True)),
            weighted=self.roles.weighted or self.roles.counted,
            counted=self.roles.counted,
            labelled=self.roles.labelled,
            has_offset=self.has_offset and not self.family.identity_link,
        )

    def init(self) -> State:
        grouping = (
            Grouping.of_chains if self.roles.chained else partial(Grouping.of_units, are_shared=bool(self.roles.by))
        )
        return State(
            shift=self.design.no_shift,
            basis=Basis.none(len(self.names)),
            usual_target=0.0,
            target_powers=PowerSums.empty(1),
            smoothing=NO_SMOOTHING,
            newton=self.solver.init(),
            weight_unit=0.0 if self.roles.weighted else 1.0 if self.roles.counted else None,
            grouping=grouping(len(self.names)) if self.roles.labelled else None,
            score_batches=Batches.none(len(self.names)),
            target_batches=Batches.none(1),
            noise=PooledNoise.none(1),
            tails=Tails.none(),
            path=self._path.init(len(self.names)) if self._path else None,
            shared=Batches.none(len(self.names) + 1) if self.roles.by and not self.roles.counted else None,
        )

    def advance(self, state: State, rows: Floats, seen: int) -> Folded:
        shift = self.design.centre(rows) if self.spec.intercept and seen == 0 else state.shift
        raw = self.data(rows, shift)
        usual_target = state.usual_target if seen else float(design.early_centre(self.roles.as_observed(raw.y, rows)))
        unit, deviations = weight_unit(state.weight_unit, raw.weights), raw.y - usual_target
        data = raw._replace(y=deviations) if self.centres_target else raw
        if raw.weights is not None:
            data, deviations = data._replace(weights=raw.weights / (unit or 1.0)), deviations * (raw.weights > 0)
        basis, x = state.basis.taking(data.x, shift, data.weights, state.newton.gram.matrix.diagonal() == 0)
        data = data._replace(x=x)
        smoothing, step = self._step(state, data, seen)
        counts = data.weights if self.roles.counted else None
        residuals = step.block.residual if counts is None else step.block.residual * newton.reciprocal(counts)
        state = State(
            shift=shift,
            basis=basis,
            usual_target=usual_target,
            target_powers=state.target_powers.plus(deviations[:, None], counts),
            smoothing=smoothing,
            newton=step.state,
            weight_unit=unit,
            grouping=state.grouping and state.grouping.plus(data, step.block),
            score_batches=state.score_batches.plus(step.scores),
            target_batches=state.target_batches.plus((raw.y - usual_target)[:, None]),
            noise=state.noise.plus(
                self._noise(step.block, data)[:, None], None if counts is None else counts[counts > 0]
            ),
            tails=state.tails.plus(residuals[:, None], 1, counts),
            path=self._path.update(state.path, step.scores, seen) if self._path and state.path else None,
            shared=state.shared and state.shared.plus_at(step.scores, self.roles.positions(rows)),
        )
        return Folded(state=state, data=data, step=step)

    def _step(self, state: State, data: Data, seen: int) -> tuple[Smoothing, newton.Step]:
        smoothing, point, family = state.smoothing, state.newton.point if seen else None, self.family
        last_try = None  # under a far narrower kernel, Newton's steps converge only from nearby
        for _ in range(_MOST_SMOOTHINGS):
            if not family.is_smooth:
                past = state.newton.sample.as_data()
                smoothing = family.next_smoothing(smoothing, data, point, seen, past, counted=self.roles.counted)
            loss = family.smoothed(smoothing)
            step = self.solver.update(state.newton, loss, data, seen, last_try)
            if not family.follows_the_fit:
                break
            if point is not None and loss.on(data.x).is_small(data.x @ (step.state.point - point), _HARMLESS_MOVE):
                break
            point = last_try = step.state.point
        return smoothing, step

    def _noise(self, block: newton.Expansion, data: Data) -> Floats:
        """Residuals that are alike whatever a row's weight and fitted mean."""
        residual, curvature = block.residual, block.curvature
        if data.weights is not None:
            kept = data.weights > 0
            residual, curvature = residual[kept] / data.weights[kept], curvature[kept] / data.weights[kept]
        return residual / np.sqrt(np.maximum(curvature, _SMALLEST_RATE)) if self.family.code == POISSON else residual

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        return self.advance(state, rows, seen).state

    def solution(self, state: State) -> Solution:
        return Solution(self.solver, state.newton, self.family.smoothed(state.smoothing), state.weight_unit or 1.0)

    def fit(self, state: State, n: int) -> NewtonFit:
        return NewtonFit(self, state, self.solution(state), n, self._path)

    def count_units(self, state: State) -> int | None:
        return state.grouping.units.how_many() if state.grouping and state.grouping.units else None
