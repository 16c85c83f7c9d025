"""One iterate, and one corrected estimate, for the free problem and for each constraint.

The iterates follow `stats.passive.multi_kernel`, and the estimates come from `stats.passive.bias_correction`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from halfwidth.models.columns import Column
from halfwidth.models.estimator import BLOCK, Estimator
from halfwidth.models.fit import Assessment, Fit, Jackknife, Remarks
from halfwidth.models.kinds.passive.spec import PassiveSpec
from halfwidth.models.safeguards import lines, warm_up
from halfwidth.models.safeguards.evidence import DataEvidence, LineUse
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.passive import bias_correction, line_diagnostics, multi_kernel
from halfwidth.stats.passive.line_diagnostics import Line
from halfwidth.stats.passive.multi_kernel import Moves, Target, Tuning
from halfwidth.stats.passive.tracking import Motion
from halfwidth.stats.variance import laser
from halfwidth_client.results import Point

_FREE = 0  # the problem without a constraint comes first
_SURVEYED = 32  # rows of each batch that go into the unweighted tables
_ROUNDING, _TINY = 1e-14, 1e-100
_MEMORIES_OF_RESIDUALS = 3  # LASER cannot forget, so it starts again after this many times `forgetting`'s memory


class State(NamedTuple):
    centre: Floats  # of the first block's points
    scale: Floats
    tuning: Tuning
    iterates: Floats  # one for each problem
    near: Floats  # for each iterate, the tables under its kernel weights
    # Unweighted tables of the rows near the centre, and of those far from it. They tell if the cost is quadratic.
    inner: Floats
    outer: Floats
    motion: Motion  # of the free iterate
    residuals: laser.State  # of each batch's weighted gradient from the free problem's line
    residual_count: int


class Passive(Estimator[State]):
    spec: PassiveSpec
    methods = ("laser", "sandwich", "anytime")

    def __init__(self, spec: PassiveSpec) -> None:
        self.spec, dimension = spec, spec.dimension
        self.columns = (Column("theta", length=dimension), Column("gradient", length=dimension))
        labels = ["", *(f"[{constraint.name}]" for constraint in spec.constraints)]
        self.names = [f"x{j}{label}" for label in labels for j in range(dimension)]
        self._targets = [Target.free(dimension), *(constraint.target() for constraint in spec.constraints)]
        self._laser = spec.laser.build()
        self._follower = multi_kernel.Follower(
            shape=multi_kernel.KERNELS.index(spec.kernel),
            algorithm=multi_kernel.ALGORITHMS.index(spec.algorithm),
            batch=spec.batch_size,
        )

    def block_size(self, seen: int) -> int:
        return -(-BLOCK // self.spec.batch_size) * self.spec.batch_size

    def init(self) -> State:
        dimension = self.spec.dimension
        zeros, ones, identity = np.zeros(dimension), np.ones(dimension), np.eye(dimension)
        start, tables = np.array(self.spec.start or zeros), bias_correction.empty_tables(dimension)
        return State(
            centre=zeros,
            scale=ones,
            tuning=Tuning(bandwidths=ones, gain=identity),
            iterates=np.array([multi_kernel.projected(start, identity, target) for target in self._targets]),
            near=np.zeros((len(self._targets), *tables.shape)),
            inner=tables,
            outer=tables,
            motion=Motion.none(dimension),
            residuals=self._laser.init(dimension),
            residual_count=0,
        )

    def _tuned(self, state: State, rows: Floats) -> State:
        """What the spec leaves open is chosen from the first block."""
        spec, follower, points = self.spec, self._follower, rows[:, : self.spec.dimension]
        centre, scale = np.median(points, axis=0), points.std(axis=0)
        scale = np.where(scale > _ROUNDING * np.abs(centre) + _TINY, scale, 1.0)
        if spec.bandwidth:
            bandwidths = np.full(spec.dimension, spec.bandwidth)
        else:
            bandwidths = follower.choose_bandwidths(rows, centre, scale)
        gain = (
            spec.step * np.eye(spec.dimension) if spec.step else follower.choose_gain(rows, centre, scale, bandwidths)
        )
        iterates = state.iterates if spec.step or spec.start else np.tile(centre, (len(self._targets), 1))
        tuning = Tuning(bandwidths=bandwidths, gain=gain)
        return state._replace(centre=centre, scale=scale, tuning=tuning, iterates=iterates)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        rows, batch = np.ascontiguousarray(rows), self.spec.batch_size
        state = state if seen else self._tuned(state, rows)
        problems = zip(state.iterates, self._targets, strict=True)
        moves = [self._follower.follow(iterate, rows, state.tuning, target) for iterate, target in problems]
        state = state._replace(iterates=np.array([move.iterate for move in moves]))
        if len(rows) < batch:
            return state
        state = self._with_batches(state, rows[: len(rows) // batch * batch], moves, seen // batch)
        return state._replace(motion=state.motion.after(moves[_FREE]))

    def _with_batches(self, state: State, rows: Floats, moves: list[Moves], done: int) -> State:
        """Add whole batches to the straight lines' tables, after `done` earlier ones."""
        batch, keep, dimension = self.spec.batch_size, self.spec.forgetting, self.spec.dimension
        count = len(rows) // batch
        ages = np.arange(count - 1.0, -1.0, -1.0)
        # Later batches count for more, so the iterate's way to the optimum fades from the fit.
        worth = np.sqrt(done + count - ages) * keep**ages
        near, inner, outer = (tables * keep**count for tables in (state.near, state.inner, state.outer))

        def add(rows: Floats, weights: Floats, tables: Floats) -> Floats:
            return bias_correction.accumulate(rows, state.centre, state.scale, weights, worth, done, tables)

        batch_means = [add(rows, move.weights, tables) for move, tables in zip(moves, near, strict=True)]
        stride = -(-batch // _SURVEYED)
        surveyed = np.ascontiguousarray(rows.reshape(count, batch, -1)[:, ::stride]).reshape(-1, 2 * dimension)
        offsets = (surveyed[:, :dimension] - state.centre) / state.scale
        is_outer = (products.dots(offsets, offsets) > dimension).astype(np.float64)
        add(surveyed, 1 - is_outer, inner)
        add(surveyed, is_outer, outer)
        return self._with_residuals(state._replace(near=near, inner=inner, outer=outer), batch_means[_FREE])

    def _with_residuals(self, state: State, batch_means: Floats) -> State:
        residuals, count = state.residuals, state.residual_count
        if count * (1 - self.spec.forgetting) > _MEMORIES_OF_RESIDUALS:
            residuals, count = self._laser.init(self.spec.dimension), 0
        new = bias_correction.residuals(batch_means, state.near[_FREE].sum(axis=0))
        residuals = self._laser.update(residuals, laser.with_ones(new), count)
        return state._replace(residuals=residuals, residual_count=count + len(new))

    def _is_warming_up(self, n: int) -> bool:
        return warm_up.passive_is_warming_up(n // self.spec.batch_size, self.spec.dimension)

    def fit(self, state: State, n: int) -> Fit:
        problems, dimension = len(self._targets), self.spec.dimension
        readout, offset = np.diag(np.tile(state.scale, problems)), np.tile(state.centre, problems)
        if self._is_warming_up(n):
            return Fit(point=np.full(len(self.names), np.nan), readout=readout, offset=offset, warming_up=True)
        found = [
            line_diagnostics.examine(near, state.inner, state.outer, target.scaled(state.centre, state.scale))
            for near, target in zip(state.near, self._targets, strict=True)
        ]
        # A line that gives no estimate counts as zeros, so that it cannot spoil the others' covariance.
        usable = [line if line and not lines.slope_may_be_flat(line) else None for line in found]
        groups = int((bias_correction.total_weight(state.near[_FREE]) > 0).sum())
        roots = np.hstack([line.roots if line else np.zeros((1 + groups, dimension)) for line in usable])
        jackknife = Jackknife(
            covariance=bias_correction.jackknife(roots),
            dof=min(groups, 2 / (1 - self.spec.forgetting + 1e-9)) - 1,  # forgetting leaves few groups with weight
            n=n,
            laser=self._laser,
            residuals=state.residuals,
            batches=state.residual_count,
            gap=np.concatenate([line.bias if line else np.zeros(dimension) for line in usable]),
        )
        return Fit(
            point=roots[bias_correction.ALL],
            readout=readout,
            offset=offset,
            warming_up=False,
            assess=partial(_assess, found, jackknife.covariance),
            remarks=partial(self._remarks, state, usable, n),
            jackknife=jackknife,
        )

    def _remarks(self, state: State, usable: list[Line | None], n: int) -> Remarks:
        places = ["", *(f" (constraint {constraint.name!r})" for constraint in self.spec.constraints)]
        warnings = [
            f"{warning}{place}."
            for place, line in zip(places, usable, strict=True)
            for applies, warning in lines.WARNINGS.items()
            if line and applies(line)
        ]
        diagnostics: dict[str, float | None] = {
            "effective_weights": state.motion.effective_weights / state.motion.batches,
            "batches": n // self.spec.batch_size,
            "bandwidth": float(np.median(state.tuning.bandwidths)),
            "step": float(np.median(state.tuning.gain.diagonal())),
        }
        return Remarks(warnings=warnings, diagnostics=diagnostics)

    def point(self, state: State, n: int) -> Point:
        free, *constrained = state.iterates.tolist()
        warming_up = self._is_warming_up(n)
        return Point(
            point=free,
            step=n // self.spec.batch_size,
            n=n,
            status="warming_up" if warming_up else "ok",
            spread=None if warming_up else _spread(state),
            constraints={
                constraint.name: at for constraint, at in zip(self.spec.constraints, constrained, strict=True)
            },
        )


def _spread(state: State) -> list[float] | None:
    slope = bias_correction.slopes(state.near[_FREE].sum(axis=0))
    spread = state.motion.spread(state.tuning.gain, slope, state.scale)
    return None if spread is None else spread.tolist()


def _assess(found: list[Line | None], covariance: Floats, contrasts: Floats) -> Assessment:
    uses_problem = (contrasts.reshape(len(contrasts), len(found), len(covariance) // len(found)) != 0).any(axis=2).T
    evidence = DataEvidence(
        lines=[LineUse(line=line, used=used) for line, used in zip(found, uses_problem, strict=True)],
        variance=linalg.quadratic_forms(contrasts, covariance),
        variance_of_terms=contrasts**2 @ covariance.diagonal(),
        # Noise-free gradients of a quadratic fix every coordinate.
        variance_of_rounding=lines.VARIANCE_ROUNDING * (contrasts**2).sum(axis=1),
    )
    return Assessment(evidence=evidence)
