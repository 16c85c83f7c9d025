"""A fixed number of past rows, kept by priority sampling (Duffield, Lund and Thorup).

A row's priority is its leverage over a uniform draw, and the rows of highest priority stay. So the rows of a rare
level all stay. With the weight max(1, threshold / leverage), a sum over the kept rows is unbiased for the sum over
all rows.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfwidth.stats.arrays import Floats, Ints


class Rows(NamedTuple):
    """Each has an entry for every row."""

    x: Floats
    y: Floats
    # The quadratic that stands for the row in the running sums: where it was taken, and the loss's derivatives there.
    predictor: Floats
    residual: Floats
    curvature: Floats
    position: Ints  # in the stream
    leverage: Floats
    priority: Floats


class Sample(NamedTuple):
    rows: Rows
    threshold: float  # the highest priority that was turned away

    @classmethod
    def empty(cls, width: int) -> "Sample":
        none = np.zeros(0)
        rows = Rows(
            x=np.zeros((0, width)),
            y=none,
            predictor=none,
            residual=none,
            curvature=none,
            position=np.zeros(0, np.int64),
            leverage=none,
            priority=none,
        )
        return cls(rows=rows, threshold=0.0)

    @property
    def has_every_row(self) -> bool:
        return self.threshold == 0

    @property
    def weights(self) -> Floats:
        return np.maximum(1.0, self.threshold / self.rows.leverage)

    def offer(self, new: Rows, capacity: int) -> "Sample":
        entering = np.flatnonzero(new.priority > self.threshold)
        if not len(entering):
            return self
        held = len(self.rows.y)
        surplus = held + len(entering) - capacity
        if surplus <= 0:
            joined = (np.concatenate([old, more[entering]]) for old, more in zip(self.rows, new, strict=True))
            return self._replace(rows=Rows._make(joined))

        priorities = np.concatenate([self.rows.priority, new.priority[entering]])
        leaving = np.argpartition(priorities, surplus - 1)[:surplus]
        staying = np.ones(len(priorities), dtype=bool)
        staying[leaving] = False
        # Newcomers take the places of those that leave, so most rows are copied in one piece.
        places = np.concatenate([np.flatnonzero(~staying[:held]), np.arange(held, capacity)])
        newcomers = entering[staying[held:]]

        def refilled(old: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
            kept = np.empty((capacity, *old.shape[1:]), old.dtype)
            kept[:held] = old
            kept[places] = more[newcomers]
            return kept

        return Sample(rows=Rows._make(map(refilled, self.rows, new)), threshold=float(priorities[leaving].max()))
