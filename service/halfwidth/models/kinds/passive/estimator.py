"""One iterate, and one corrected estimate, for the free problem and for each constraint."""

from typing import NamedTuple

import numpy as np

from halfwidth.models.columns import Column
from halfwidth.models.estimator import BLOCK, Estimator
from halfwidth.models.fit import Assessment, Fit, Flag, Jackknife, raise_flag, unremarkable
from halfwidth.models.kinds.passive.judgement import Judgement, judge
from halfwidth.models.kinds.passive.spec import PassiveSpec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels.products import dots
from halfwidth.stats.passive import bias_correction as local_fit
from halfwidth.stats.passive import multi_kernel as passive
from halfwidth.stats.passive.tracking import Motion
from halfwidth.stats.variance import laser
from halfwidth_client.results import Point

_SURVEYED = 32  # rows of each batch that go into the unweighted fit


class State(NamedTuple):
    centre: Floats
    scale: Floats
    tuning: passive.Tuning
    iterates: Floats  # the free one first
    near: Floats  # for each iterate, the sums under its kernel weights
    wide: Floats  # unweighted sums of rows near the centre, and far from it: they tell if the cost is quadratic
    motion: Motion  # of the free iterate
    residuals: laser.State  # of each batch's weighted gradient from the line
    residual_count: int


class Passive(Estimator[State]):
    spec: PassiveSpec
    methods = ("laser", "sandwich", "anytime")

    def __init__(self, spec: PassiveSpec) -> None:
        self.spec, size = spec, spec.dimension
        self.columns = (Column("theta", length=size), Column("gradient", length=size))
        labels = ["", *(f"[{constraint.name}]" for constraint in spec.constraints)]
        self.names = [f"x{j}{label}" for label in labels for j in range(size)]
        self._targets = [passive.Target(np.zeros(size), np.zeros(size), 0.0), *(c.target() for c in spec.constraints)]
        shape, algorithm = passive.KERNELS.index(spec.kernel), passive.ALGORITHMS.index(spec.algorithm)
        self._follower, self._laser = passive.Follower(shape, algorithm, spec.batch_size), spec.laser.build()

    def block_size(self, seen: int) -> int:
        return -(-BLOCK // self.spec.batch_size) * self.spec.batch_size

    def init(self) -> State:
        size, count = self.spec.dimension, len(self._targets)
        zeros, ones, identity = np.zeros(size), np.ones(size), np.eye(size)
        start = np.array(self.spec.start or zeros)
        return State(
            zeros,
            ones,
            passive.Tuning(ones, identity),
            np.array([passive.projected(start, identity, target) for target in self._targets]),
            np.zeros((count, *local_fit.init(size).shape)),
            np.zeros((2, *local_fit.init(size).shape)),
            Motion(0.0, 0.0, 0.0, zeros, 0 * identity),
            self._laser.init(size),
            0,
        )

    def _tuned(self, state: State, rows: Floats) -> State:
        spec, size = self.spec, self.spec.dimension
        centre, scale = np.median(rows[:, :size], axis=0), rows[:, :size].std(axis=0)
        scale = np.where(scale > 1e-14 * np.abs(centre) + 1e-100, scale, 1.0)
        bandwidths = (
            np.full(size, spec.bandwidth) if spec.bandwidth else self._follower.choose_bandwidths(rows, centre, scale)
        )
        gain = spec.step * np.eye(size) if spec.step else self._follower.choose_gain(rows, centre, scale, bandwidths)
        iterates = state.iterates if spec.step or spec.start else np.tile(centre, (len(self._targets), 1))
        return state._replace(centre=centre, scale=scale, tuning=passive.Tuning(bandwidths, gain), iterates=iterates)

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        rows, batch = np.ascontiguousarray(rows), self.spec.batch_size
        state = state if seen else self._tuned(state, rows)
        pairs = zip(state.iterates, self._targets, strict=True)
        moves = [self._follower.follow(iterate, rows, state.tuning, target) for iterate, target in pairs]
        state = state._replace(iterates=np.array([move.iterate for move in moves]))
        if len(rows) < batch:
            return state
        state = self._with_sums(state, rows[: len(rows) // batch * batch], moves, seen // batch)
        return state._replace(motion=state.motion.after(moves[0]))

    def _with_sums(self, state: State, rows: Floats, moves: list[passive.Moves], done: int) -> State:
        """Add whole batches to the straight lines' sums, after `done` earlier ones."""
        batch, keep, size = self.spec.batch_size, self.spec.forgetting, self.spec.dimension
        count = len(rows) // batch
        ages = np.arange(count - 1.0, -1.0, -1.0)
        # Later batches count for more, so the iterate's way to the optimum fades from the fit.
        worth = np.sqrt(done + count - ages) * keep**ages
        near, wide = state.near * keep**count, state.wide * keep**count

        def add(rows: Floats, weights: Floats, sums: Floats) -> Floats:
            return local_fit.accumulate(rows, state.centre, state.scale, weights, worth, done, sums)

        means = [add(rows, move.weights, sums) for move, sums in zip(moves, near, strict=True)]
        some = np.ascontiguousarray(rows.reshape(count, batch, -1)[:, :: -(-batch // _SURVEYED)]).reshape(-1, 2 * size)
        offsets = (some[:, :size] - state.centre) / state.scale
        far = (dots(offsets, offsets) > size).astype(np.float64)
        add(some, 1 - far, wide[0])
        add(some, far, wide[1])
        return self._with_residuals(state._replace(near=near, wide=wide), means[0])

    def _with_residuals(self, state: State, means: Floats) -> State:
        size, residuals, count = self.spec.dimension, state.residuals, state.residual_count
        if count * (1 - self.spec.forgetting) > 3:  # LASER cannot forget, so it starts again
            residuals, count = self._laser.init(size), 0
        errors = means[:, size + 2 :] - means[:, : size + 1] @ local_fit.regress(state.near[0].sum(axis=0), size + 1)
        return state._replace(
            residuals=self._laser.update(residuals, laser.with_ones(errors), count), residual_count=count + len(errors)
        )

    def _scaled(self, state: State, target: passive.Target) -> passive.Target:
        return passive.Target(
            target.push * state.scale, target.normal * state.scale, target.bound - float(target.normal @ state.centre)
        )

    def _is_early(self, n: int) -> bool:
        return n // self.spec.batch_size < max(20, self.spec.dimension + 10)

    def fit(self, state: State, n: int) -> Fit:
        count, size = len(self._targets), self.spec.dimension
        readout, offset = np.diag(np.tile(state.scale, count)), np.tile(state.centre, count)
        if self._is_early(n):
            return Fit(np.full(count * size, np.nan), readout, offset, True)
        verdicts = [
            judge(near, state.wide, self._scaled(state, target))
            for near, target in zip(state.near, self._targets, strict=True)
        ]
        roots = np.hstack([verdict.roots for verdict in verdicts])
        groups = min(len(roots) - 1, 2 / (1 - self.spec.forgetting + 1e-9))
        gap = np.concatenate([verdict.bias for verdict in verdicts])
        covariance = local_fit.jackknife(roots)

        def assess(contrasts: Floats) -> Assessment:
            used, plain = np.count_nonzero(contrasts.reshape(-1, count, size), axis=2) > 0, unremarkable(contrasts)
            flags = (used * [verdict.flag for verdict in verdicts]).max(axis=1)
            # A constraint fixes its own combination, and noise-free gradients of a quadratic fix everything.
            rounding = 1e-24 * (contrasts**2).sum(axis=1) + 1e-13 * contrasts**2 @ covariance.diagonal()
            flags = raise_flag(flags, linalg.quadratic_forms(contrasts, covariance) <= rounding, Flag.NO_VARIATION)
            return plain._replace(
                flags=flags, settled=~(used & [not verdict.settled for verdict in verdicts]).any(axis=1)
            )

        return Fit(
            roots[0],
            readout,
            offset,
            False,
            assess,
            jackknife=Jackknife(covariance, groups - 1, n, self._laser, state.residuals, state.residual_count, gap),
            remarks=lambda: self._remarks(state, verdicts, n),
        )

    def _remarks(self, state: State, verdicts: list[Judgement], n: int) -> tuple[list[str], dict[str, float | None]]:
        places = ["", *(f" (constraint {constraint.name!r})" for constraint in self.spec.constraints)]
        warnings = [
            f"{doubt}{place}." for place, verdict in zip(places, verdicts, strict=True) for doubt in verdict.doubts
        ]
        tuning = state.tuning
        return warnings, {
            "effective_weights": state.motion.effective / state.motion.batches,
            "batches": n // self.spec.batch_size,
            "bandwidth": float(np.median(tuning.bandwidths)),
            "step": float(np.median(tuning.gain.diagonal())),
        }

    def point(self, state: State, n: int) -> Point:
        free, *constrained = state.iterates.tolist()
        named = {constraint.name: at for constraint, at in zip(self.spec.constraints, constrained, strict=True)}
        spread = None if self._is_early(n) else self._spread(state)
        return Point(free, n // self.spec.batch_size, n, "warming_up" if self._is_early(n) else "ok", spread, named)

    def _spread(self, state: State) -> list[float] | None:
        slope = local_fit.regress(state.near[0].sum(axis=0), self.spec.dimension + 1)[1:].T
        spread = state.motion.spread(state.tuning.gain, slope, state.scale)
        return None if spread is None else spread.tolist()
