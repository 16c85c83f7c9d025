"""Regression by the `newton` solver (see `stats.solvers.newton`), and the measures of what its data support."""

from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import Assessment, Copies, Fit, Remarks, Scores
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.models.spec import LaserOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design, linalg
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.families import LINEAR, NO_SMOOTHING, QUANTILE, Smoothing
from halfwidth.stats.solvers.newton_reading import Solution, Support
from halfwidth.stats.variance.moments import PowerSums

_INTERCEPT = 0
_TIE_ERROR = 0.75  # how far a smoothed quantile can be from the tied value, in steps
_TIED = "The target is tied near this quantile, in steps of {:g}. The intervals cannot be much narrower than a step."


class State(NamedTuple):
    shift: Floats  # an early median of each numeric column, if there is an intercept to absorb it
    usual_target: float  # an early median too
    target_powers: PowerSums  # of the target less that
    smoothing: Smoothing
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
        self.solver = newton.Newton(
            width=len(self.names),
            intercept=spec.intercept,
            copies=spec.copies,
            seed=spec.seed,
            laser=(spec.laser or LaserOptions()).build(),
        )

    def init(self) -> State:
        return State(
            shift=self.design.no_shift,
            usual_target=0.0,
            target_powers=PowerSums.empty(1),
            smoothing=NO_SMOOTHING,
            newton=self.solver.init(),
        )

    def _target_shift(self, usual_target: float) -> float:
        return usual_target if self.spec.intercept and self.family.identity_link else 0.0

    def advance(self, state: State, rows: Floats, seen: int) -> Folded:
        shift, usual_target, target = state.shift, state.usual_target, self.target_of(rows)
        if seen == 0:
            usual_target = float(design.early_centre(target))
            shift = self.design.centre(rows) if self.spec.intercept else shift
        x, y = self.design.matrix(rows, shift), target - self._target_shift(usual_target)
        smoothing = self.family.next_smoothing(state.smoothing, x, y, state.newton.point, seen)
        step = self.solver.update(state.newton, self.family.smoothed(smoothing), x, y, seen)
        state = State(
            shift=shift,
            usual_target=usual_target,
            target_powers=state.target_powers.plus((target - usual_target)[:, None]),
            smoothing=smoothing,
            newton=step.state,
        )
        return Folded(state=state, x=x, y=y, step=step)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        return self.advance(state, rows, seen).state

    def solution(self, state: State) -> Solution:
        return Solution(self.solver, state.newton, self.family.smoothed(state.smoothing))

    def fit(self, state: State, n: int) -> Fit:
        solution, tie_step = self.solution(state), state.smoothing.tie_step
        # Undo the shifts, all of which the intercept absorbed.
        readout, offset = np.eye(len(self.names)), np.zeros(len(self.names))
        readout[_INTERCEPT] -= state.shift
        offset[_INTERCEPT] = self._target_shift(state.usual_target)
        return Fit(
            point=solution.point,
            readout=readout,
            offset=offset,
            warming_up=warm_up.regression_is_warming_up(n, len(self.names)),
            assess=partial(self._assess, state, solution, n),
            remarks=lambda: Remarks(warnings=[_TIED.format(tie_step)] if tie_step else []),
            scores=Scores(
                laser=self.solver.laser, state=state.newton.scores, n=n, bread=-solution.bread, meat=solution.meat
            ),
            copies=Copies(deviations=solution.copies),
        )

    def _assess(self, state: State, solution: Solution, n: int, contrasts: Floats) -> Assessment:
        support, gram = solution.support(contrasts), state.newton.gram
        # If every fitted value is off by at most e, a combination is off by at most e times this.
        amplification = np.sqrt(linalg.quadratic_forms(contrasts, gram.inverse) * gram.rows)
        return Assessment(
            evidence=self._evidence(state, solution, support, n, contrasts),
            inverse_dof=np.maximum(1 / np.maximum(support.rows - 1, 1.0) - 1 / (n - 1), 0.0),
            leverage_bias=support.leverage_bias,
            slack=_TIE_ERROR * state.smoothing.tie_step * amplification,
        )

    def _evidence(self, state: State, solution: Solution, support: Support, n: int, contrasts: Floats) -> DataEvidence:
        target, family = state.target_powers, self.family
        shared = DataEvidence(
            identified=linalg.estimable(state.newton.gram.matrix, contrasts),
            varied=target.varied(n).item(),
            effective_rows=support.rows,
            target_level=state.usual_target,
            target_mean_square=target.squares.item() / n,
            mean_squared_residual=solution.residual_squares / n,
        )
        if family.code == LINEAR:
            return shared._replace(residual_variance=support.dispersion)
        if family.code == QUANTILE:
            return shared._replace(tail_rows=n * min(family.tau, 1 - family.tau), bandwidth=state.smoothing.bandwidth)
        return shared._replace(
            effective_events=support.events,
            dispersion=support.dispersion,
            outcome_variance=target.variance(n).item(),
            fewest_events=lambda: solution.support(np.eye(len(self.names))[solution.basis]).events.min(),
        )
