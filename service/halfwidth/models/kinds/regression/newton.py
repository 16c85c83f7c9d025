"""Regression by the `newton` solver (see `stats.solvers.newton`)."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import AveragedPath, Chains, Copies, Crowding, Fit, Remarks, Scores, Timeline
from halfwidth.models.kinds.regression import newton_evidence
from halfwidth.models.kinds.regression.grouping import Grouping, GroupReading
from halfwidth.models.kinds.regression.newton_state import State
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.roles import weight_unit
from halfwidth.models.safeguards import warm_up
from halfwidth.models.spec import LaserOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.course.backdrop import Backdrop
from halfwidth.stats.course.stretches import Stretches
from halfwidth.stats.kernels import design
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.basis import Basis
from halfwidth.stats.solvers.families import NO_SMOOTHING, POISSON, Data, Smoothing
from halfwidth.stats.solvers.newton_course import Course
from halfwidth.stats.solvers.newton_reading import Solution
from halfwidth.stats.variance import laser_chains
from halfwidth.stats.variance.moments import PowerSums

_INTERCEPT = 0
_MOST_SMOOTHINGS, _HARMLESS_MOVE = 3, 1.0
_SMALLEST_RATE = 1e-4  # below which one event would outweigh all the other Pearson residuals
_TIED = "The target is tied near this quantile, in steps of {:g}. The intervals cannot be much narrower than a step."


class Folded(NamedTuple):
    state: State
    data: Data
    step: newton.Step


class NewtonRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self._path = spec.batch_means.build(self.known_width) if spec.batch_means and spec.solver != "sgd" else None
        self.batches = self._path.batches if self._path else 0
        bootstrap, on_path = ("conb",) if spec.copies else (), ("batch_means", "random_scaling") if self._path else ()
        self.methods = self.roles.methods(("laser", *bootstrap, "sandwich", *on_path, "anytime"))
        self._centres_target = spec.intercept and self.family.identity_link
        self.takes_long_blocks = self.family.is_smooth  # a kinked loss is smoothed afresh for each block
        self.solver = newton.Newton(
            width=len(self.names),
            intercept=spec.intercept,
            seed=spec.seed,
            bootstrap=self.bootstrap,
            accumulator=self.roles.accumulator(spec.laser or LaserOptions(), cancels=True),
            weighted=self.roles.weighted,
            labelled=self.roles.labelled,
            has_offset=self.has_offset and not self.family.identity_link,
        )

    def init(self) -> State:
        grouping = Grouping.of_chains if self.roles.chained else Grouping.of_units
        return State(
            shift=self.design.no_shift,
            basis=Basis.none(len(self.names)),
            usual_target=0.0,
            target_powers=PowerSums.empty(1),
            smoothing=NO_SMOOTHING,
            newton=self.solver.init(),
            weight_unit=0.0 if self.roles.weighted else None,
            grouping=grouping(len(self.names)) if self.roles.labelled else None,
            score_stretches=Stretches.none(len(self.names)),
            target_stretches=Stretches.none(1),
            backdrop=Backdrop.none(1),
            path=self._path.init(len(self.names)) if self._path else None,
        )

    def advance(self, state: State, rows: Floats, seen: int) -> Folded:
        shift = self.design.centre(rows) if self.spec.intercept and seen == 0 else state.shift
        raw = self.data(rows, shift)
        usual_target = state.usual_target if seen else float(design.early_centre(raw.y))
        unit, deviations = weight_unit(state.weight_unit, raw.weights), raw.y - usual_target
        data = raw._replace(y=deviations) if self._centres_target else raw
        if raw.weights is not None:
            data, deviations = data._replace(weights=raw.weights / (unit or 1.0)), deviations * (raw.weights > 0)
        basis, x = state.basis.taking(data.x, shift, data.weights, state.newton.gram.matrix.diagonal() == 0)
        data = data._replace(x=x)
        smoothing, step = self._step(state, data, seen)
        state = State(
            shift=shift,
            basis=basis,
            usual_target=usual_target,
            target_powers=state.target_powers.plus(deviations[:, None]),
            smoothing=smoothing,
            newton=step.state,
            weight_unit=unit,
            grouping=state.grouping and state.grouping.plus(data, step.block),
            score_stretches=state.score_stretches.plus(step.scores),
            target_stretches=state.target_stretches.plus((raw.y - usual_target)[:, None]),
            backdrop=state.backdrop.plus(self._noise(step.block, data)[:, None]),
            path=self._path.update(state.path, step.scores, seen) if self._path and state.path else None,
        )
        return Folded(state=state, data=data, step=step)

    def _step(self, state: State, data: Data, seen: int) -> tuple[Smoothing, newton.Step]:
        smoothing, point, family = state.smoothing, state.newton.point if seen else None, self.family
        last_try = None  # under a far narrower kernel, Newton's steps converge only from nearby
        for _ in range(_MOST_SMOOTHINGS):
            if not family.is_smooth:
                smoothing = family.next_smoothing(smoothing, data, point, seen, state.newton.sample.as_data())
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

    def fit(self, state: State, n: int) -> Fit:
        solution, tie_step = self.solution(state), state.smoothing.tie_step
        # Undo the shifts, all of which the intercept absorbed.
        readout, offset = np.eye(len(self.names)), np.zeros(len(self.names))
        readout[_INTERCEPT] -= state.shift
        readout = readout @ state.basis.transform if len(state.basis.scales) else readout
        offset[_INTERCEPT] = state.usual_target if self._centres_target else 0.0
        products = state.newton.scores
        course = Course(
            solution=solution,
            scores=state.score_stretches,
            n=n,
            chain_lengths=products.sums.lengths if isinstance(products, laser_chains.State) else None,
        )
        fit = Fit(
            point=solution.point,
            readout=readout,
            offset=offset,
            warming_up=warm_up.regression_is_warming_up(n, max(self.known_width, len(solution.basis))),
            assess=partial(newton_evidence.assess, self.family, state, course),
            remarks=lambda: Remarks(warnings=[_TIED.format(tie_step)] if tie_step else []),
            scores=Scores(
                accumulator=self.solver.accumulator,
                state=state.newton.scores,
                n=n,
                bread=-solution.bread,
                meat=solution.meat,
                timeline=_timeline(state, course),
                crowding=Crowding(
                    pairs=lambda loadings, estimate: course.crowding(loadings, estimate.reach),
                    rows=course.effective_rows,
                    inflation=lambda loadings: state.backdrop.inflation(),
                ),
            ),
            copies=Copies(deviations=solution.copies),
            path=AveragedPath(summary=self._path, state=state.path, n=n, transform=-n * solution.bread)
            if self._path and state.path
            else None,
        )
        return _with_groups(fit, state, solution)

    def count_units(self, state: State) -> int | None:
        return state.grouping.units.how_many() if state.grouping and state.grouping.units else None


def _timeline(state: State, course: Course) -> Timeline | None:
    if not warm_up.stretches_cover(state.score_stretches.rows, course.n):
        return None
    target = state.target_stretches.sums[:, 0] / state.target_stretches.lengths
    return Timeline(
        lengths=state.score_stretches.lengths,
        sums=course.sums(),
        shares=course.shares,
        noise=course.noise,
        means=target[:, None],
        targets=course.targets,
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
            among=len(fit.point),
            totals=partial(reading.chain_totals, products.sums),
            general_level=state.newton.gram.matrix[None, _INTERCEPT] / state.newton.gram.rows,
        )
    return replace(fit, groups=lambda: reading.jackknife, chains=chains)
