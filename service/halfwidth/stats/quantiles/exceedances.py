"""How much of each batch of the stream lies above a quantile's present estimate.

The estimate moves, and past rows are gone. So each batch keeps its mass above several thresholds, at fixed distances
around the quantile in log odds. When the thresholds move, a batch's masses are interpolated between the old ones,
by the same shares as the whole stream's.
"""

import numpy as np
from scipy import special

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import IntVector, Matrix, Vector, WritableMatrix, kernel
from halfwidth.stats.quantiles.summary import Summary
from halfwidth.stats.variance.batches import Batches

_OFFSETS = np.array([-4, -1.8, -0.8, -0.3, -0.1, 0, 0.1, 0.3, 0.8, 1.8, 4])
THRESHOLDS, _CENTRE = len(_OFFSETS), len(_OFFSETS) // 2


def none(quantiles: int) -> Batches:
    """A batch has the masses above each quantile's thresholds, and last its whole mass."""
    return Batches.none(quantiles * THRESHOLDS + 1)


def above_estimates(sums: Floats) -> Floats:
    return sums[:, _CENTRE:-1:THRESHOLDS]


def plus(
    counts: Batches, summary: Summary, taus: Floats, columns: Floats, weights: Floats, positions: Floats | None = None
) -> tuple[Batches, Floats]:
    """The summary already has these rows, which by default come next.

    Also returns their indicators of lying above each quantile. A row that is tied with a threshold counts by the
    share that leaves exactly 1 - tau above it.
    """
    shares_below = special.expit(special.logit(taus)[:, None] + _OFFSETS).ravel()
    positions = max(counts.rows, 0) + np.arange(float(len(weights))) if positions is None else positions
    thresholds, (grown, edges) = summary.points(summary.mass * shares_below), counts.room_at(positions)
    new, indicators = np.zeros_like(grown.slots), np.empty((len(columns) * len(taus), len(weights)))
    _count(columns, weights, *thresholds, edges, new, indicators)
    past_above = np.tile(summary.mass * (1 - shares_below), len(columns)) - new[:, :-1].sum(axis=0)
    _add_interpolated(grown.slots, past_above, new)
    return grown._replace(slots=new), indicators.T


@kernel
def _count(
    columns: Matrix,
    weights: Vector,
    thresholds: Matrix,
    ties_below: Matrix,
    edges: IntVector,
    slots: WritableMatrix,
    indicators: WritableMatrix,
) -> None:
    for slot in np.flatnonzero(np.diff(edges)):
        low, high = edges[slot], edges[slot + 1]
        masses = weights[low:high]
        slots[slot, -1] = masses.sum()
        for j in range(len(columns)):
            values = columns[j, low:high]
            for at in range(thresholds.shape[1]):
                threshold, tie, above = thresholds[j, at], 1 - ties_below[j, at], 0.0
                for i in range(len(values)):
                    above += masses[i] * ((values[i] > threshold) + tie * (values[i] == threshold))
                place = j * thresholds.shape[1] + at
                slots[slot, place] = above
                if at % THRESHOLDS == _CENTRE:
                    for i in range(len(values)):
                        indicators[place // THRESHOLDS, low + i] = (values[i] > threshold) + tie * (
                            values[i] == threshold
                        )


@kernel
def _add_interpolated(old: Matrix, wanted_totals: Vector, new: WritableMatrix) -> None:
    masses = np.zeros((THRESHOLDS + 2, len(old)))  # above each old threshold, between all and none
    totals = np.zeros(THRESHOLDS + 2)
    for first in range(0, len(wanted_totals), THRESHOLDS):
        for at in range(THRESHOLDS + 1):
            totals[at] = 0.0
            for slot in range(len(old)):
                masses[at, slot] = old[slot, first + at - 1 if at else -1]
                totals[at] += masses[at, slot]
        left = 0
        for at in range(first, first + THRESHOLDS):
            while left < THRESHOLDS and totals[left + 1] > wanted_totals[at]:
                left += 1
            gap = totals[left] - totals[left + 1]
            share = min(max((totals[left] - wanted_totals[at]) / gap, 0.0), 1.0) if gap > 0 else 0.0
            for slot in range(len(old)):
                new[slot, at] += masses[left, slot] + share * (masses[left + 1, slot] - masses[left, slot])
    for slot in range(len(old)):
        new[slot, -1] += old[slot, -1]
