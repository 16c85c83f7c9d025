"""A fixed number of past rows, kept by priority sampling (Duffield, Lund and Thorup).

A row's priority is its leverage over a uniform draw, and the rows of highest priority stay. So the rows of a rare
level all stay. With the weight max(1, threshold / leverage), a sum over the kept rows is unbiased for the sum over
all rows.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.solvers.families import Data


class Rows(NamedTuple):
    """Each has an entry for every row."""

    x: Floats
    y: Floats
    # The quadratic that stands for the row in the running sums: where it was taken, and the loss's derivatives there.
    predictor: Floats
    residual: Floats
    curvature: Floats
    position: Ints  # in the stream
    leverage: Floats  # times any further importance that the loss gives the row
    priority: Floats
    weight: Floats | None  # the row's own, by which its derivatives above are already multiplied
    label: Ints | None
    offset: Floats | None = None

    def merged(self, other: "Rows", merge: Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]) -> "Rows":
        pairs: Iterable[tuple[Any, Any]] = zip(self, other, strict=True)
        return Rows._make(None if own is None else merge(own, theirs) for own, theirs in pairs)


def _exchange(leaving: Ints, entering: Ints, held: int, capacity: int) -> tuple[Ints, Ints]:
    """The places that are free, and the new rows that take them, so that most rows stay where they are.

    `leaving` has positions among the rows that are held, followed by those that are entering.
    """
    staying = np.ones(held + len(entering), np.bool_)
    staying[leaving] = False
    return np.concatenate((np.flatnonzero(~staying[:held]), np.arange(held, capacity))), entering[staying[held:]]


class Sample(NamedTuple):
    rows: Rows
    threshold: float  # the highest priority that was turned away

    @classmethod
    def empty(cls, width: int, *, weighted: bool = False, labelled: bool = False, has_offset: bool = False) -> "Sample":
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
            weight=none if weighted else None,
            label=np.zeros(0, np.int64) if labelled else None,
            offset=none if has_offset else None,
        )
        return cls(rows=rows, threshold=0.0)

    @property
    def has_every_row(self) -> bool:
        return self.threshold == 0

    @property
    def weights(self) -> Floats:
        return np.maximum(1.0, self.threshold / self.rows.leverage)

    def as_data(self) -> Data:
        """The rows, each weighted by all that it stands for."""
        own = self.rows.weight
        return Data(x=self.rows.x, y=self.rows.y, weights=self.weights if own is None else self.weights * own)

    def offer(self, new: Rows, capacity: int) -> "Sample":
        entering = (new.priority > self.threshold).nonzero()[0]
        if not len(entering):
            return self
        held = len(self.rows.y)
        surplus = held + len(entering) - capacity
        if surplus <= 0:
            return self._replace(rows=self.rows.merged(new, lambda old, more: np.concatenate([old, more[entering]])))

        priorities = np.concatenate([self.rows.priority, new.priority[entering]])
        leaving = priorities.argpartition(surplus - 1)[:surplus]
        places, newcomers = _exchange(leaving, entering, held, capacity)

        def refilled(old: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
            kept = old.copy() if held == capacity else np.resize(old, (capacity, *old.shape[1:]))
            kept[places] = more.take(newcomers, axis=0)
            return kept

        return Sample(rows=self.rows.merged(new, refilled), threshold=float(priorities[leaving].max()))
