"""Regression by the `newton` solver (see `stats.solvers.newton`), and the measures of what its data support."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import Assessment, Chains, Copies, Fit, Remarks, Scores
from halfwidth.models.kinds.regression.grouping import Grouping, GroupReading
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.roles import weight_unit
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.models.spec import LaserOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design, linalg
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.families import LINEAR, NO_SMOOTHING, QUANTILE, Data, Smoothing
from halfwidth.stats.solvers.newton_reading import Solution, Support
from halfwidth.stats.variance import laser_chains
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
    weight_unit: float | None
    grouping: Grouping | None


class Folded(NamedTuple):
    state: State
    data: Data
    step: newton.Step


class NewtonRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self.methods = self.roles.methods(("laser", *(("conb",) if spec.copies else ()), "sandwich", "anytime"))
        self._centres_target = spec.intercept and self.family.identity_link
        self.solver = newton.Newton(
            width=len(self.names),
            intercept=spec.intercept,
            copies=self.copies,
            seed=spec.seed,
            accumulator=self.roles.accumulator(spec.laser or LaserOptions()),
            weighted=self.roles.weighted,
            labelled=self.roles.labelled,
            draws_by_label=self.roles.clustered,
        )

    def init(self) -> State:
        grouping = Grouping.of_chains if self.roles.chained else Grouping.of_units
        return State(
            shift=self.design.no_shift,
            usual_target=0.0,
            target_powers=PowerSums.empty(1),
            smoothing=NO_SMOOTHING,
            newton=self.solver.init(),
            weight_unit=0.0 if self.roles.weighted else None,
            grouping=grouping(len(self.names)) if self.roles.labelled else None,
        )

    def advance(self, state: State, rows: Floats, seen: int) -> Folded:
        shift = self.design.centre(rows) if self.spec.intercept and seen == 0 else state.shift
        raw = self.data(rows, shift)
        usual_target = state.usual_target if seen else float(design.early_centre(raw.y))
        unit, deviations = weight_unit(state.weight_unit, raw.weights), raw.y - usual_target
        data = Data(x=raw.x, y=deviations if self._centres_target else raw.y, weights=raw.weights, labels=raw.labels)
        if raw.weights is not None:
            data, deviations = data._replace(weights=raw.weights / (unit or 1.0)), deviations * (raw.weights > 0)
        smoothing = self.family.next_smoothing(state.smoothing, data, state.newton.point, seen)
        step = self.solver.update(state.newton, self.family.smoothed(smoothing), data, seen)
        state = State(
            shift=shift,
            usual_target=usual_target,
            target_powers=state.target_powers.plus(deviations[:, None]),
            smoothing=smoothing,
            newton=step.state,
            weight_unit=unit,
            grouping=state.grouping and state.grouping.plus(data, step.block),
        )
        return Folded(state=state, data=data, step=step)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        return self.advance(state, rows, seen).state

    def solution(self, state: State) -> Solution:
        return Solution(self.solver, state.newton, self.family.smoothed(state.smoothing), state.weight_unit or 1.0)

    def fit(self, state: State, n: int) -> Fit:
        solution, tie_step = self.solution(state), state.smoothing.tie_step
        # Undo the shifts, all of which the intercept absorbed.
        readout, offset = np.eye(len(self.names)), np.zeros(len(self.names))
        readout[_INTERCEPT] -= state.shift
        offset[_INTERCEPT] = state.usual_target if self._centres_target else 0.0
        fit = Fit(
            point=solution.point,
            readout=readout,
            offset=offset,
            warming_up=warm_up.regression_is_warming_up(n, len(self.names)),
            assess=partial(self._assess, state, solution, n),
            remarks=lambda: Remarks(warnings=[_TIED.format(tie_step)] if tie_step else []),
            scores=Scores(
                accumulator=self.solver.accumulator,
                state=state.newton.scores,
                n=n,
                bread=-solution.bread,
                meat=solution.meat,
            ),
            copies=Copies(deviations=solution.copies),
        )
        return _with_groups(fit, state, solution)

    def count_units(self, state: State) -> int | None:
        return state.grouping.units.how_many() if state.grouping and state.grouping.units else None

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
            has_weight=state.weight_unit != 0,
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


def _with_groups(fit: Fit, state: State, solution: Solution) -> Fit:
    labels, products = state.newton.sample.rows.label, state.newton.scores
    if state.grouping is None or labels is None or fit.scores is None:
        return fit
    reading, chains = GroupReading(state.grouping, solution, labels), None
    if isinstance(products, laser_chains.State):
        chains = Chains(
            sums=products.sums,
            scores=fit.scores,
            totals=partial(reading.chain_totals, products.sums),
            general_level=state.newton.gram.matrix[None, _INTERCEPT] / state.newton.gram.rows,
        )
    return replace(fit, groups=lambda: reading.jackknife, chains=chains)
