"""What batch means and random scaling need to know of a path z_1, ..., z_t, in bounded memory.

With zbar_s the mean of the first s points, the bridge is D_s = s (zbar_s - zbar_t).

Random scaling (Lee, Liao, Seo and Shin) needs V = sum_s D_s D_s' / t^2. A new point moves zbar_t, and so every
D_s, by an amount proportional to s. The sums of D_s D_s' and of s D_s can therefore be updated together.

Batch means (Zhu and Dong) cuts the path at fixed shares of its length, which a stream does not know in advance.
So zbar_s is kept at marks, and each cut moves to the nearest mark. The marks are the edges of the grid in `batches`,
or their squares for increasing batches. A mean is kept there, and not a sum, since a path may lie far from 0.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntVector, Matrix, Vector, WritableMatrix, kernel
from halfwidth.stats.kernels.products import gram
from halfwidth.stats.kernels.simd import WIDTH, fetch_ahead, load, splat, store, tile_rows
from halfwidth.stats.variance.batches import batch_length
from halfwidth.stats.variance.critical_values import student

Sizes = Literal["increasing", "even", "decreasing"]
_FEWEST_SLOTS, _SLOTS_PER_BATCH = 240, 4
_FINER = 8  # decreasing batches end in very short ones, which need this many times the marks

# For `start_distances`: three starts, and sixteen batches of the last half.
_START_AND_LAST_HALF = np.concatenate([[0.01, 0.03, 0.1], np.arange(16, 32) / 32])
# Cuts move to marks, so a start ends before the first of these shares, and the last half begins after the second.
_START_ENDS_BY, _LAST_HALF_FROM = 0.15, 0.47
_FEWEST_POINTS, _FEWEST_DOF = 500, 7
_FALSE_ALARMS = 1e-3  # for each start, over all columns


class State(NamedTuple):
    mean: Floats  # zbar_t
    bridge_squares: Floats  # sum_s D_s D_s'
    bridge_moment: Floats  # sum_s s D_s
    marks: Floats  # zbar_s at each of `Path.positions`


class BatchMeans(NamedTuple):
    lengths: Ints
    deviations: Floats  # each batch's mean less the path's


@kernel
def _bridge(points: Matrix, mean: Matrix, seen: int, out: WritableMatrix, moments: WritableMatrix) -> None:
    """Writes the new points' D_s around the old `mean`, and adds their s D_s to `moments`."""
    tile = tile_rows(points)
    for low in range(0, len(points), tile):
        for j in range(0, mean.shape[1], WIDTH):
            running = load(out, low - 1, j) if low else splat(0.0)
            centre, moment = load(mean, 0, j), load(moments, 0, j)
            for i in range(low, min(low + tile, len(points))):
                fetch_ahead(points, i + tile, j)
                running = running + (load(points, i, j) - centre)
                moment = moment + splat(seen + i + 1.0) * running
                store(out, i, j, running)
            store(moments, 0, j, moment)


@kernel
def _split(marks: Matrix, mean: Vector, positions: IntVector, count: int, fractions: Vector) -> tuple[Ints, Floats]:
    lengths, means = np.zeros(len(fractions) + 1, np.int64), np.zeros((len(fractions) + 1, len(mean)))
    before, batches, start, at = np.zeros(len(mean)), 0, 0, 0
    for k in range(len(fractions) + 1):
        end = count
        if k < len(fractions):
            while at + 1 < len(positions) and positions[at] + positions[at + 1] < 2 * count * fractions[k]:
                at += 1
            end = positions[at]
        if end > start:
            for j in range(len(mean)):
                excess = (marks[at, j] - mean[j]) * end if end < count else 0.0
                means[batches, j], before[j] = (excess - before[j]) / (end - start), excess
            lengths[batches], batches, start = end - start, batches + 1, end
    return lengths[:batches], means[:batches]


@dataclass(frozen=True)
class Path:
    batches: int
    sizes: Sizes = "increasing"

    @property
    def slots(self) -> int:
        return max(_FEWEST_SLOTS, _SLOTS_PER_BATCH * self.batches) * (_FINER if self.sizes == "decreasing" else 1)

    def _grid(self, count: int) -> tuple[int, int]:
        """The marks' spacing, and how many there are."""
        reach = math.isqrt(count) if self.sizes == "increasing" else count
        spacing = batch_length(reach, self.slots + 1)
        return spacing, reach // spacing

    def positions(self, count: int) -> Ints:
        spacing, used = self._grid(count)
        steps = np.arange(spacing, (used + 1) * spacing, spacing)
        return steps * steps if self.sizes == "increasing" else steps

    def init(self, width: int) -> State:
        return State(
            mean=np.zeros(width),
            bridge_squares=np.zeros((width, width)),
            bridge_moment=np.zeros(width),
            marks=np.zeros((self.slots, width)),
        )

    def update(self, state: State, points: Floats, seen: int) -> State:
        """Add the first columns of `points`, as many as the state has, after `seen` earlier points."""
        if not len(points):
            return state
        count, width = seen + len(points), len(state.mean)
        centre = state.mean if seen else points[:, :width].mean(axis=0)
        bridge, moment = np.empty((len(points), width)), state.bridge_moment.copy()
        _bridge(points, centre[None], seen, bridge, moment[None])
        # The mean moves by `move`, and so each D_s by -s times that.
        move, sum_of_s_squared = bridge[-1] / count, count * (count + 1) * (2 * count + 1) / 6
        cross = (moment - 0.5 * sum_of_s_squared * move)[:, None] * move
        return State(
            mean=centre + move,
            bridge_squares=state.bridge_squares + gram(bridge) - cross - cross.T,
            bridge_moment=moment - sum_of_s_squared * move,
            marks=self._marked(state.marks, centre, bridge, seen),
        )

    def _marked(self, marks: Floats, centre: Floats, bridge: Floats, seen: int) -> Floats:
        """The old marks that are still on the grid, and those that fall among the new points."""
        count = seen + len(bridge)
        (spacing, used), (old_spacing, old_used) = self._grid(count), self._grid(seen)
        if (spacing, used) == (old_spacing, old_used):
            return marks
        stride = spacing // old_spacing
        kept = marks[stride - 1 : old_used : stride]
        fresh = self.positions(count)[len(kept) :]
        marks = np.zeros(marks.shape)
        marks[: len(kept)] = kept
        marks[len(kept) : used] = centre + bridge[fresh - seen - 1] / fresh[:, None]
        return marks

    def split(self, state: State, count: int, fractions: Floats) -> BatchMeans:
        """Cut at the marks nearest to `fractions` of the path."""
        lengths, deviations = _split(state.marks, state.mean, self.positions(count), count, fractions)
        return BatchMeans(lengths=lengths, deviations=deviations)

    def batch_means(self, state: State, count: int) -> BatchMeans:
        even = np.arange(1, self.batches) / self.batches
        # Zhu and Dong's allocation at r = 1/2. A steeper one leaves the first batches empty.
        fractions = {"increasing": even**2, "even": even, "decreasing": 1 - (1 - even) ** 2}[self.sizes]
        return self.split(state, count, fractions)

    def start_distances(self, state: State, count: int, parameters: int, variance: Floats, wildest: Floats) -> Floats:
        """By column, Geweke's t of the first 1%, 3% or 10% against the last half, over its critical value.

        The noise is judged from the last half alone, since a transient inflates any long-run variance that it is in.
        Rare events may miss that half, so the noise is at least the rows' `variance`. One wild value is no transient,
        so a start is forgiven a deviation as large as the `wildest`.
        """
        scores, dof = _start_scores(*self.split(state, count, _START_AND_LAST_HALF), count, variance, wildest)
        if dof < _FEWEST_DOF or count < _FEWEST_POINTS:
            return np.zeros(len(state.mean))
        return scores / _critical(dof, parameters)


@lru_cache
def _critical(dof: int, parameters: int) -> float:
    return float(student(float(dof), _FALSE_ALARMS / parameters))


@kernel
def _start_scores(
    lengths: IntVector, means: Matrix, count: int, variance: Vector, wildest: Vector
) -> tuple[Floats, int]:
    """By column, the largest t of any start, and the degrees of freedom."""
    scores, early, late, end = np.zeros(means.shape[1]), 0, 1, 0
    for length in lengths:
        end += length
        early, late = early + (end < _START_ENDS_BY * count), late + (end < _LAST_HALF_FROM * count)
    dof = len(lengths) - late - 1
    for j in range(means.shape[1] if dof > 0 else 0):
        level = rows = squares = total = 0.0
        for k in range(late, len(lengths)):
            level, rows = level + lengths[k] * means[k, j], rows + lengths[k]
        for k in range(late, len(lengths)):
            squares += lengths[k] * (means[k, j] - level / rows) ** 2
        long_run_variance, end = max(squares / dof, variance[j]), 0
        for k in range(early if long_run_variance > 0 else 0):
            total, end = total + lengths[k] * (means[k, j] - level / rows), end + lengths[k]
            error = np.sqrt(long_run_variance * (1 / end + 2 / count))
            scores[j] = max(scores[j], (abs(total) - wildest[j]) / end / error)
    return scores, dof


def default_batches(width: int) -> int:
    """Within Zhu and Dong's advice: 20 to 40 below ten dimensions, and d + 5 to d + 10 from there on."""
    return 20 if width < 10 else width + 10


def random_scaling(state: State, count: int) -> Floats:
    """V of Lee, Liao, Seo and Shin."""
    return state.bridge_squares / count**2


class Values(NamedTuple):
    """Those that drove a root finder's path, over the same steps."""

    sums: State
    squares: Floats


class AveragedPath(NamedTuple):
    """An estimate's error is about `transform` times the error of this path's mean."""

    summary: Path
    state: State
    n: int
    transform: Floats
    gap: Floats | None = None  # a known error besides
    values: Values | None = None

    def missed_variance(self, contrasts: Floats, cuts: Floats, most: float) -> Floats:
        """The share that batches of a root finder's path miss, because its iterates stay correlated for longer.

        A linear recursion splits the noise's power at each frequency between its iterates and its values. So what the
        batches' sums still hold of the values is what they lack of the iterates:

            (the mean over the batches of length * (their mean value)^2) / (the mean squared value)
        """
        if self.values is None:
            return np.zeros(len(contrasts))
        batches = self.summary.split(self.values.sums, self.n, cuts)
        lengths, means = batches.lengths[1:], batches.deviations[1:] + self.values.sums.mean  # past the transient
        shares = lengths @ means**2 / len(lengths) / (self.values.squares / self.n)
        return contrasts**2 @ np.minimum(np.nan_to_num(shares), most) / (contrasts**2).sum(axis=1)
