"""One estimator's state, and the rows that wait for it.

A segment may get few of a block's rows, and a cell may begin in the middle of a block. Such a cell keeps its rows until
they fill a block of its own, so that no estimator ever takes a shorter one than it would in a model by itself.
"""

from typing import Any, NamedTuple

import numpy as np

from halfwidth import turns
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.limits import NEVER
from halfwidth.stats.arrays import Floats


class Cell(NamedTuple):
    rows: int
    state: Any
    frequencies: float | None  # their sum, if the rows have any
    waiting: Floats | None  # rows that are not in the state yet, nor in the counts above

    @classmethod
    def empty(cls, estimator: Estimator[Any], *, waits: bool = True) -> "Cell":
        waiting = np.zeros((0, estimator.row_width)) if waits else None
        return cls(0, estimator.init(), 0.0 if estimator.roles.counted else None, waiting)

    def plus(self, estimator: Estimator[Any], rows: Floats) -> "Cell":
        if self.waiting is None:
            return self._folding(estimator, rows)
        return self._replace(waiting=np.concatenate([self.waiting, rows]) if len(self.waiting) else rows)

    def settled(self, estimator: Estimator[Any], *, wholly: bool = False) -> "Cell":
        """With the waiting rows folded in, as far as they fill blocks."""
        cell, rows = self, self.waiting
        if rows is None or not len(rows):
            return self
        while len(rows) >= (1 if wholly else estimator.block_size(cell.rows)):
            count = estimator.rows_to_fold(cell.rows)
            if estimator.folds_any_length and len(rows) < 2 * count:  # which saves a fold's fixed cost
                count = len(rows)
            cell, rows = cell._folding(estimator, rows[:count]), rows[count:]
        return self if rows is self.waiting and rows.base is None else cell._replace(waiting=rows.copy())  # no view

    def answering(self, estimator: Estimator[Any]) -> "Cell":
        return self.settled(estimator, wholly=True)

    @property
    def all_rows(self) -> int:
        return self.rows + (0 if self.waiting is None else len(self.waiting))

    def _folding(self, estimator: Estimator[Any], rows: Floats) -> "Cell":
        turns.give_way()
        counts = None if self.frequencies is None else estimator.roles.weights(rows)
        frequencies = None if counts is None else (self.frequencies or 0.0) + float(counts.sum())
        return Cell(self.rows + len(rows), estimator.fold(self.state, rows, self.rows), frequencies, self.waiting)

    def size_with_waiting(self, estimator: Estimator[Any]) -> int:
        if self.waiting is None:
            return self.size
        counts = None if self.frequencies is None else estimator.roles.weights(self.waiting)
        return self.size + (len(self.waiting) if counts is None else int(counts.sum()))

    @property
    def size(self) -> int:
        """The rows that it stands for."""
        return self.rows if self.frequencies is None else int(min(self.frequencies, NEVER))
