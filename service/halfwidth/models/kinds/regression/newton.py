"""Regression by the `newton` solver (see `stats.solvers.newton`), and the measures of what its data support."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.fit import Assessment, AveragedPath, Chains, Copies, Crowding, Fit, Remarks, Scores, Timeline
from halfwidth.models.kinds.regression.grouping import Grouping, GroupReading
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, Regression
from halfwidth.models.roles import weight_unit
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.models.spec import LaserOptions
from halfwidth.stats.arrays import Floats
from halfwidth.stats.course.backdrop import Backdrop
from halfwidth.stats.course.stretches import Stretches
from halfwidth.stats.kernels import design, linalg
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.basis import Basis
from halfwidth.stats.solvers.families import LINEAR, NO_SMOOTHING, POISSON, QUANTILE, Data, Smoothing
from halfwidth.stats.solvers.newton_course import Course
from halfwidth.stats.solvers.newton_reading import Solution, Support
from halfwidth.stats.variance import few_events, laser_chains, path_sums
from halfwidth.stats.variance.moments import NORMAL_KURTOSIS, PowerSums

_INTERCEPT = 0
# In a sample with few excursions, the density at a quantile is too high, as well as the scores' variance too low.
_SKEW_OF_A_QUANTILE = 1.6
_MOST_SMOOTHINGS, _HARMLESS_MOVE = 3, 1.0
_SMALLEST_RATE = 1e-4  # below which one event would outweigh all the other Pearson residuals
_TIE_ERROR = 0.75  # how far a smoothed quantile can be from the tied value, in steps
_TIED = "The target is tied near this quantile, in steps of {:g}. The intervals cannot be much narrower than a step."


class State(NamedTuple):
    shift: Floats  # an early median of each numeric column, if there is an intercept to absorb it
    basis: Basis
    usual_target: float  # an early median too
    target_powers: PowerSums  # of the target less that
    smoothing: Smoothing
    newton: newton.State
    weight_unit: float | None
    grouping: Grouping | None
    score_stretches: Stretches
    target_stretches: Stretches
    backdrop: Backdrop  # of the Pearson residuals
    path: path_sums.State | None  # of the scores, if the model offers the methods that need one


class Folded(NamedTuple):
    state: State
    data: Data
    step: newton.Step


class NewtonRegression(Regression[State]):
    def __init__(self, spec: BaseRegressionSpec) -> None:
        super().__init__(spec)
        self._path = spec.batch_means.build(len(self.names)) if spec.batch_means and spec.solver != "sgd" else None
        self.batches = self._path.batches if self._path else 0
        bootstrap, on_path = ("conb",) if spec.copies else (), ("batch_means", "random_scaling") if self._path else ()
        self.methods = self.roles.methods(("laser", *bootstrap, "sandwich", *on_path, "anytime"))
        self._centres_target = spec.intercept and self.family.identity_link
        self.solver = newton.Newton(
            width=len(self.names),
            intercept=spec.intercept,
            copies=self.copies,
            seed=spec.seed,
            accumulator=self.roles.accumulator(spec.laser or LaserOptions(), cancels=True),
            weighted=self.roles.weighted,
            labelled=self.roles.labelled,
            draws_by_label=self.roles.clustered,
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
        data = Data(x=raw.x, y=deviations if self._centres_target else raw.y, weights=raw.weights, labels=raw.labels)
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
        for _ in range(_MOST_SMOOTHINGS):
            if not family.is_smooth:
                smoothing = family.next_smoothing(smoothing, data, point, seen, state.newton.sample.as_data())
            loss = family.smoothed(smoothing)
            step = self.solver.update(state.newton, loss, data, seen)
            if not family.follows_the_fit:
                break
            if point is not None and loss.on(data.x).is_small(data.x @ (step.state.point - point), _HARMLESS_MOVE):
                break
            point = step.state.point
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
            warming_up=warm_up.regression_is_warming_up(n, len(self.names)),
            assess=partial(self._assess, state, solution, n),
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

    def _assess(self, state: State, solution: Solution, n: int, contrasts: Floats) -> Assessment:
        support, gram = solution.support(contrasts), state.newton.gram
        # If every fitted value is off by at most e, a combination is off by at most e times this.
        amplification = np.sqrt(linalg.quadratic_forms(contrasts, gram.inverse) * gram.rows)
        # A quantile's curvature is estimated from its few effective rows, and enters the variance squared.
        noise = 2.0 if self.family.follows_the_fit else 1.0
        return Assessment(
            evidence=self._evidence(state, solution, support, n, contrasts),
            inverse_dof=np.maximum(noise / np.maximum(support.rows - 1, 1.0) - 1 / (n - 1), 0.0),
            leverage_bias=support.leverage_bias,
            slack=_TIE_ERROR * state.smoothing.tie_step * amplification,
            borrowed=self._borrowed(state, support, n),
            skew_if_dependent=_SKEW_OF_A_QUANTILE if self.family.follows_the_fit else 1.0,
        )

    def _borrowed(self, state: State, support: Support, n: int) -> Floats | float:
        count, powers = state.backdrop.rows, state.backdrop.powers
        if self.family.code not in (LINEAR, POISSON) or state.weight_unit or not warm_up.stretches_cover(count, n):
            return 0.0
        events = support.rows / np.maximum(powers.kurtosis(count) - NORMAL_KURTOSIS, 0.0)
        return few_events.borrowed(support.dispersion / powers.variance(count), events)

    def _lost_columns(self, state: State, n: int) -> int:
        """The basis made the columns independent, so only rounding can have undone that. Format 1 had no basis."""
        if state.score_stretches.rows < n:
            return 0
        # The Gram matrix leaves out some blocks, and a linear model's Hessian has them all.
        matrix = state.newton.hessian if self.family.code == LINEAR else state.newton.gram.matrix
        return int(np.count_nonzero(linalg.correlation(matrix)[1])) - len(linalg.independent_columns(matrix))

    def _evidence(self, state: State, solution: Solution, support: Support, n: int, contrasts: Floats) -> DataEvidence:
        target, family, gram = state.target_powers, self.family, state.newton.gram
        shared = DataEvidence(
            identified=linalg.estimable(
                gram.matrix, state.basis.without_leaks(contrasts, gram.matrix.diagonal() / gram.rows)
            ),
            lost_columns=self._lost_columns(state, n),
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
            rows = solution.rows_in_design(contrasts)
            return shared._replace(
                tail_rows=rows * min(family.tau, 1 - family.tau), bandwidth=state.smoothing.bandwidth
            )
        return shared._replace(
            effective_events=support.events,
            dispersion=support.dispersion,
            outcome_variance=target.variance(n).item(),
            fewest_events=lambda: solution.support(np.eye(len(self.names))[solution.basis]).events.min(),
        )


def _timeline(state: State, course: Course) -> Timeline | None:
    if not warm_up.stretches_cover(state.score_stretches.rows, course.n):
        return None
    target = state.target_stretches.sums[:, 0] / state.target_stretches.lengths
    return Timeline(
        lengths=state.score_stretches.lengths,
        sums=course.sums(),
        shares=course.shares,
        noise=course.noise,
        target=target,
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
