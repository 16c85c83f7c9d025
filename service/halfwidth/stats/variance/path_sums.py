"""What batch means and random scaling need to know of an averaged path, in bounded memory."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask, kernel
from halfwidth.stats.kernels.products import gram
from halfwidth.stats.kernels.simd import WIDTH, load, splat, store
from halfwidth.stats.variance.critical_values import student

Sizes = Literal["increasing", "even", "decreasing"]
_START_AND_LAST_HALF = np.concatenate([[0.01, 0.03, 0.1], np.arange(16, 32) / 32])


class State(NamedTuple):
    mean: Floats
    # With D_s = s * (mean of the first s points - `mean`): the sums of D_s D_s' and of s * D_s.
    scatter: Floats
    lean: Floats
    marks: Floats  # the running mean at each of `Path.positions`


@kernel("f2 f2 i f2! f2!")
def _bridge(points: Floats, mean: Floats, seen: int, out: Floats, lean: Floats) -> None:
    for j in range(0, mean.shape[1], WIDTH):
        running, centre, moment = splat(0.0), load(mean, 0, j), load(lean, 0, j)
        for i in range(len(points)):
            running = running + (load(points, i, j) - centre)
            moment = moment + splat(seen + i + 1.0) * running
            store(out, i, j, running)
        store(lean, 0, j, moment)


@kernel("f2 f1 i1 i f1")
def _split(marks: Floats, mean: Floats, positions: Ints, count: int, fractions: Floats) -> tuple[Ints, Floats]:
    lengths, means = np.empty(len(fractions) + 1, np.int64), np.empty((len(fractions) + 1, len(mean)))
    before, pieces, start, at = np.zeros(len(mean)), 0, 0, 0
    for k in range(len(fractions) + 1):
        end = count
        if k < len(fractions):
            while at + 1 < len(positions) and positions[at] + positions[at + 1] < 2 * count * fractions[k]:
                at += 1
            end = positions[at]
        if end > start:
            for j in range(len(mean)):
                excess = (marks[at, j] - mean[j]) * end if end < count else 0.0
                means[pieces, j], before[j] = (excess - before[j]) / (end - start), excess
            lengths[pieces], pieces, start = end - start, pieces + 1, end
    return lengths[:pieces], means[:pieces]


@dataclass(frozen=True)
class Path:
    batches: int
    sizes: Sizes = "increasing"

    @property
    def slots(self) -> int:
        # Decreasing batches end in very short ones, which need a finer grid.
        return max(240, 4 * self.batches) * (8 if self.sizes == "decreasing" else 1)

    def _grid(self, count: int) -> tuple[int, int]:
        """The marks' spacing, which doubles whenever the slots run out, and how many there are."""
        reach = math.isqrt(count) if self.sizes == "increasing" else count
        spacing = 1 << (reach // (self.slots + 1)).bit_length()
        return spacing, reach // spacing

    def positions(self, count: int) -> Ints:
        spacing, used = self._grid(count)
        return (np.arange(1, used + 1) * spacing) ** (2 if self.sizes == "increasing" else 1)

    def init(self, width: int) -> State:
        return State(np.zeros(width), np.zeros((width, width)), np.zeros(width), np.zeros((self.slots, width)))

    def update(self, state: State, points: Floats, seen: int) -> State:
        """Add the first columns of `points`, as many as the state has, after `seen` earlier points."""
        if not len(points):
            return state
        count, width = seen + len(points), len(state.mean)
        centre = state.mean if seen else points[:, :width].mean(axis=0)
        bridge, lean = np.empty((len(points), width)), state.lean.copy()
        _bridge(points, centre[None], seen, bridge, lean[None])
        move, squares = bridge[-1] / count, count * (count + 1) * (2 * count + 1) / 6
        cross = (lean - 0.5 * squares * move)[:, None] * move
        scatter = state.scatter + gram(bridge) - cross - cross.T

        marks, (spacing, used), (old_spacing, old_used) = state.marks, self._grid(count), self._grid(seen)
        if (spacing, used) != (old_spacing, old_used):
            stride = spacing // old_spacing
            kept = marks[stride - 1 : old_used : stride]
            fresh = self.positions(count)[len(kept) :]
            marks = np.zeros_like(marks)
            marks[: len(kept)] = kept
            marks[len(kept) : used] = centre + bridge[fresh - seen - 1] / fresh[:, None]
        return State(centre + move, scatter, lean - squares * move, marks)

    def split(self, state: State, count: int, fractions: Floats) -> tuple[Ints, Floats]:
        """Cut at the marks nearest to `fractions` of the path: each piece's length, and its mean less the path's."""
        return _split(state.marks, state.mean, self.positions(count), count, fractions)

    def batch_means(self, state: State, count: int) -> tuple[Ints, Floats]:
        even = np.arange(1, self.batches) / self.batches
        # Zhu and Dong's allocation at r = 1/2. A steeper one leaves the first batches empty.
        fractions = {"increasing": even**2, "even": even, "decreasing": 1 - (1 - even) ** 2}[self.sizes]
        return self.split(state, count, fractions)

    def start_disagrees(self, state: State, count: int) -> Mask:
        """By column, whether the mean of the first 1%, 3% or 10% is far from that of the last half.

        The noise is judged from the last half alone, since a transient inflates any estimate that it is in.
        """
        lengths, means = self.split(state, count, _START_AND_LAST_HALF)
        ends = lengths.cumsum()
        early, late = ends.searchsorted(0.15 * count), ends.searchsorted(0.47 * count) + 1
        dof = len(ends) - late - 1
        if dof < 7 or count < 500:
            return np.zeros(len(state.mean), dtype=bool)
        means = means - lengths[late:] @ means[late:] / (count - ends[late - 1])
        variance = lengths[late:] @ means[late:] ** 2 / dof
        starts = (means[:early] * lengths[:early, None]).cumsum(axis=0) / ends[:early, None]
        bound = student(float(dof), 1e-3 / len(variance)) ** 2 * (1 / ends[:early, None] + 2 / count)
        return np.asarray((starts**2 > bound * variance).any(axis=0))


def default_batches(width: int) -> int:
    """Within Zhu and Dong's advice: 20 to 40 below ten dimensions, and d + 5 to d + 10 from there on."""
    return 20 if width < 10 else width + 10


def random_scaling(state: State, count: int) -> Floats:
    """V of Lee, Liao, Seo and Shin."""
    return state.scatter / count**2
