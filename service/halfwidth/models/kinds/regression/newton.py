"""Regression by the `newton` solver, and the judgement of what its data support."""

from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import FEWEST_VARIED, VARIED_TO_STOP, Assessment, Fit, Flag, Scores, raise_flag
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.spec import LaserOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design, linalg
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.families import LINEAR
from halfwidth.stats.solvers.newton_reading import Solution
from halfwidth.stats.variance import moments

_TIED = "The target is tied near this quantile, in steps of {:g}. The intervals cannot be much narrower than a step."


class State(NamedTuple):
    shift: Floats
    usual: float  # an early median of the target
    target: Floats  # power sums of the target less `usual`
    scales: Floats  # for a family that is smoothed: the kernel's, and the step between tied targets
    newton: newton.State


class Folded(NamedTuple):
    state: State
    x: Floats
    y: Floats
    step: newton.Step


class NewtonRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self.burn_in = spec.burn_in
        self.methods = ("laser", *(("conb",) if spec.copies else ()), "sandwich", "anytime")
        laser = (spec.laser or LaserOptions()).build()
        self.solver = newton.Newton(len(self.names), spec.intercept, spec.copies, spec.seed, laser)

    def init(self) -> State:
        return State(self.design.no_shift, 0.0, moments.init(1), np.zeros(2), self.solver.init())

    def _target_shift(self, usual: float) -> float:
        return usual if self.spec.intercept and self.family.identity_link else 0.0

    def advance(self, state: State, rows: Floats, seen: int) -> Folded:
        shift, usual = state.shift, state.usual
        if seen == 0:
            usual = float(design.early_centre(rows[:, -1]))
            shift = self.design.centre(rows) if self.spec.intercept else shift
        x, y = self.design.matrix(rows, shift), rows[:, -1] - self._target_shift(usual)
        scales = self.family.rescaled(state.scales, x, y, state.newton.point, seen)
        family = self.family.with_scales(scales)
        step = self.solver.update(state.newton, family, x, y, seen)
        target = moments.update(state.target, (rows[:, -1] - usual)[:, None])
        return Folded(State(shift, usual, target, scales, step.state), x, y, step)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        return self.advance(state, rows, seen).state

    def solution(self, state: State) -> Solution:
        return Solution(self.solver, state.newton, self.family.with_scales(state.scales))

    def fit(self, state: State, n: int) -> Fit:
        solution = self.solution(state)
        readout, offset = np.eye(len(self.names)), np.zeros(len(self.names))
        readout[0] -= state.shift
        offset[0] = self._target_shift(state.usual)
        return Fit(
            solution.point,
            readout,
            offset,
            self.warming_up(n),
            partial(self._assess, state, solution, n),
            Scores(state.newton.scores, self.solver.laser, n, -solution.bread, solution.meat),
            copies=solution.copies,
            remarks=lambda: ([_TIED.format(state.scales[1])] if state.scales[1] else [], {}),
        )

    def _assess(self, state: State, solution: Solution, n: int, contrasts: Floats) -> Assessment:
        support = solution.support(contrasts)
        varied = float(moments.varied(state.target, n)[0])
        flags = (support.rows < 2.5) * int(Flag.FEW_ROWS)
        flags = raise_flag(flags, varied < FEWEST_VARIED, Flag.NO_VARIATION)
        settled = (support.rows >= 10) & (varied >= VARIED_TO_STOP)
        if self.family.code == LINEAR:
            # An exact fit, of all rows or of one group, leaves residuals that are only rounding.
            floor = max(1e-11 * solution.residual_squares, 1e-26 * state.target[2, 0]) / n
            floor = max(floor, (2e-16 * state.usual) ** 2)
            flags = raise_flag(flags, support.noise <= floor, Flag.NO_VARIATION)
        elif self.family.identity_link:
            # With few rows beyond it, a far quantile is only the sample's extreme.
            flags = raise_flag(flags, n * min(self.family.tau, 1 - self.family.tau) < FEWEST_VARIED, Flag.FEW_ROWS)
            flags = raise_flag(flags, state.scales[0] ** 2 * n < 1e-22 * state.target[2, 0], Flag.NO_VARIATION)
        else:
            separated = support.events < 0.01
            # When a separated fit is all but perfect, nothing but the boundary holds any parameter in place.
            if solution.residual_squares < 0.01 * n * moments.variance(state.target, n)[0]:
                separated |= solution.support(np.eye(len(self.names))[solution.basis]).events.min() < 0.01
            flags = raise_flag(flags, support.events < 1.5, Flag.FEW_EVENTS)
            flags = raise_flag(flags, support.noise < 1e-12, Flag.NO_VARIATION)
            flags = raise_flag(flags, separated, Flag.SEPARATED)
            settled &= support.events >= 5
        flags = raise_flag(flags, ~linalg.estimable(state.newton.gram, contrasts), Flag.NOT_IDENTIFIED)
        noise = np.maximum(1 / np.maximum(support.rows - 1, 1.0) - 1 / (n - 1), 0.0)
        # If every fitted value is off by at most e, a combination is off by at most e times this.
        reach = np.sqrt(linalg.quadratic_forms(contrasts, state.newton.metric) * state.newton.gram_rows)
        return Assessment(flags, noise, support.optimism, settled, 0.75 * state.scales[1] * reach)
