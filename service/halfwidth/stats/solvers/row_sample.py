"""A fixed number of past rows, kept by priority sampling (Duffield, Lund and Thorup).

A row's chance to stay is proportional to its leverage, so the rows of a rare level all stay. A sum over
the kept rows, each times its weight, is unbiased for the sum over all rows.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints

# The columns of `notes`.
Y, ETA, SLOPE, CURVATURE, INDEX, SIZE, PRIORITY = range(7)


class Sample(NamedTuple):
    x: Floats
    notes: Floats  # the target, and the quadratic that stands for the row in the running sums
    threshold: float  # the highest priority that was turned away

    @property
    def weights(self) -> Floats:
        return np.maximum(1.0, self.threshold / self.notes[:, SIZE])

    @property
    def indices(self) -> Ints:
        return self.notes[:, INDEX].astype(np.int64)

    def column(self, note: int) -> Floats:
        return np.ascontiguousarray(self.notes[:, note])


def init(width: int) -> Sample:
    return Sample(np.zeros((0, width)), np.zeros((0, 7)), 0.0)


def offer(sample: Sample, x: Floats, notes: tuple[Floats | Ints, ...], capacity: int) -> Sample:
    """Keep the rows of highest priority. `notes` has one array for each of the columns above."""
    entering = np.flatnonzero(notes[PRIORITY] > sample.threshold)
    if not len(entering):
        return sample
    new_notes = np.column_stack([note[entering] for note in notes])
    held = len(sample.x)
    surplus = held + len(entering) - capacity
    if surplus <= 0:
        return Sample(np.vstack([sample.x, x[entering]]), np.vstack([sample.notes, new_notes]), sample.threshold)
    priorities = np.concatenate([sample.notes[:, PRIORITY], new_notes[:, PRIORITY]])
    leaving = np.argpartition(priorities, surplus - 1)[:surplus]
    staying = np.ones(len(priorities), dtype=bool)
    staying[leaving] = False
    free = np.concatenate([np.flatnonzero(~staying[:held]), np.arange(held, capacity)])
    kept_x, kept_notes = np.empty((capacity, x.shape[1])), np.empty((capacity, len(notes)))
    kept_x[:held], kept_notes[:held] = sample.x, sample.notes
    kept_x[free], kept_notes[free] = x[entering[staying[held:]]], new_notes[staying[held:]]
    return Sample(kept_x, kept_notes, float(priorities[leaving].max()))
