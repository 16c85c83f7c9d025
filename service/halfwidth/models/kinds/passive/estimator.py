"""One iterate, and one corrected estimate, for the free problem and for each constraint.

The iterates follow `stats.passive.multi_kernel`, and the estimates come from `stats.passive.bias_correction`.
"""

import numpy as np

from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.covariance.fit import Fit, NoFit
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.encoding.columns import Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.kinds.passive.fit import FREE, PassiveFit, State
from halfwidth.models.kinds.passive.spec import PassiveSpec
from halfwidth.models.kinds.paths.fit import newton_fit
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.kernels import products
from halfwidth.stats.passive import bias_correction, multi_kernel
from halfwidth.stats.passive.multi_kernel import Moves, Target, Tuning
from halfwidth.stats.passive.tracking import Motion
from halfwidth.stats.paths import memory
from halfwidth.stats.paths.moments import LARGEST_JACOBIAN, Moments
from halfwidth.stats.variance import laser
from halfwidth_client.results import Point

_SURVEYED = 32  # rows of each batch that go into the unweighted tables
_MEMORY_OF_A_PATH = 3  # rows: the points' autocorrelation time
_ROUNDING, _TINY = 1e-14, 1e-100
_MEMORIES_OF_RESIDUALS = 3  # LASER cannot forget, so it starts again after this many times `forgetting`'s memory
_FEWEST_BATCHES, _SPARE_BATCHES = 20, 10  # the spare ones are beyond the dimension


class Passive(Estimator[State]):
    spec: PassiveSpec
    methods = ("laser", "sandwich", "anytime")

    def __init__(self, spec: PassiveSpec) -> None:
        dimension, labels = spec.dimension, ["", *(f"[{constraint.name}]" for constraint in spec.constraints)]
        columns = Column("theta", length=dimension), Column("gradient", length=dimension)
        super().__init__(spec, [f"x{j}{label}" for label in labels for j in range(dimension)], Intake.of(columns))
        self._targets = [Target.free(dimension), *(constraint.target() for constraint in spec.constraints)]
        self._laser, self._may_be_a_path = spec.laser.build(), spec.forgetting == 1 and not spec.constraints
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
            moments=Moments.none(dimension) if dimension <= LARGEST_JACOBIAN else None,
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
        try:
            moves = [self._follower.follow(iterate, rows, state.tuning, target) for iterate, target in problems]
        except DivergedError as error:
            raise DivergedError(f"{error}. {_why_it_ran_away(self.spec)}") from None
        state = state._replace(iterates=np.array([move.iterate for move in moves]))
        if state.moments and self._may_be_a_path:
            points, gradients = np.hsplit(rows, 2)
            state = state._replace(moments=state.moments.plus(points, gradients))
        if len(rows) < batch:
            return state
        state = self._with_batches(state, rows[: len(rows) // batch * batch], moves, seen // batch)
        return state._replace(motion=state.motion.after(moves[FREE]))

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
        return self._with_residuals(state._replace(near=near, inner=inner, outer=outer), batch_means[FREE])

    def _with_residuals(self, state: State, batch_means: Floats) -> State:
        residuals, count = state.residuals, state.residual_count
        if count * (1 - self.spec.forgetting) > _MEMORIES_OF_RESIDUALS:
            residuals, count = self._laser.init(self.spec.dimension), 0
        new = bias_correction.residuals(batch_means, state.near[FREE].sum(axis=0))
        residuals = self._laser.update(residuals, laser.with_ones(new), count)
        return state._replace(residuals=residuals, residual_count=count + len(new))

    def _warm_up(self, n: int) -> Check:
        """Each jackknife replicate has to fit a line in all the dimensions."""
        return table.WARM_UP(n // self.spec.batch_size, max(_FEWEST_BATCHES, self.spec.dimension + _SPARE_BATCHES))

    def fit(self, state: State, n: int) -> Fit:
        if (warm_up := self._warm_up(n)).fails("withholds"):
            return NoFit(len(self.names), warm_up)
        return _as_a_path(state.moments, n) or PassiveFit(self.spec, state, n, self._targets)

    def point(self, state: State, n: int) -> Point:
        free, *constrained = state.iterates.tolist()
        warming_up = self._warm_up(n).fails("withholds")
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


def _as_a_path(moments: Moments | None, n: int) -> Fit | None:
    """Agents that follow their own gradients choose their later points by the noise, and kernel weights would too."""
    if moments is None or 2 * moments.rows <= n:
        return None
    times = memory.of(moments.batches(moments.begun // 2)).autocorrelation_time
    return newton_fit(moments, is_gradient=True) if np.median(times) > _MEMORY_OF_A_PATH else None


def _why_it_ran_away(spec: PassiveSpec) -> str:
    """Only what this spec could change."""
    causes = ["The cost may have no minimum, or the gradients the wrong sign: send the gradient, and not its negative"]
    if spec.step:
        causes.insert(0, "The step is too large for these gradients, so leave out `step`")
    if spec.algorithm != "multi_kernel":
        causes.insert(-1, "This algorithm multiplies its step by the kernel's height, so use multi_kernel")
    return ". ".join(causes)


def _spread(state: State) -> list[float] | None:
    slope = bias_correction.slopes(state.near[FREE].sum(axis=0))
    spread = state.motion.spread(state.tuning.gain, slope, state.scale)
    return None if spread is None else spread.tolist()
