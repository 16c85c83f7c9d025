"""A model's cells: one for each combination of its partitions' parts, and so just one if it has none.

Cells share no state, and a fold leaves alone those that get no rows. A fold has a fixed cost for each cell. So where
several cells share a block's rows, the block is as many times longer, and a row costs what it would in one cell.

A segment may get few of a block's rows. They wait in its cell until they fill a block of its own, so that no estimator
ever takes a shorter one than it would in a model by itself.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cells.partitions import PARTITIONS, Partition
from halfwidth.models.cells.records import is_finite
from halfwidth.models.cells.tally import Tally
from halfwidth.models.limits import NEVER, WAITING_NUMBERS, WAITING_NUMBERS_OF_SEGMENTS
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy

Key = tuple[int, ...]  # a part's number for each partition


class Cell(NamedTuple):
    rows: int
    state: Any
    frequencies: float | None  # their sum, if the rows have any
    waiting: Floats | None  # a segment's rows that are not in the state yet, nor in the counts above

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Cell":
        roles = estimator.roles
        waiting = np.zeros((0, estimator.row_width)) if roles.by else None
        return cls(0, estimator.init(), 0.0 if roles.counted else None, waiting)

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

    def _folding(self, estimator: Estimator[Any], rows: Floats) -> "Cell":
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


@dataclass(frozen=True)
class Cells:
    estimator: Estimator[Any]
    partitions: tuple[Partition, ...]
    by_key: Mapping[Key, Cell]
    tally: Tally | None = None  # with segments

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Cells":
        spec = estimator.spec
        partitions = tuple(make(spec) for field, make in PARTITIONS.items() if getattr(spec, field, None) is not None)
        tally = Tally.none(estimator) if estimator.roles.by else None
        return cls(estimator, partitions, {(0,) * len(partitions): Cell.empty(estimator)}, tally)

    def plus(self, rows: Floats, seen: int) -> "Cells":
        tally, rows = self.tally.plus(self.estimator, rows) if self.tally else (None, rows)
        routed: list[tuple[Key, Floats, int]] = [((), rows, seen)]
        for partition in self.partitions:
            routed = [
                ((*key, number), own, before - partition.start(number))
                for key, some, before in routed
                for number, own in partition.route(some, before)
            ]
        cells, empty = dict(self.by_key), None
        for key, own, _ in routed:
            if key not in cells:
                cells[key] = empty = empty or Cell.empty(self.estimator)
            cells[key] = cells[key].plus(self.estimator, own)
        return (self if tally is self.tally else replace(self, tally=tally)).holding(cells)

    def settled(self) -> "Cells":
        """At the end of a block. A question leaves this to the segments that it asks about."""
        if not self.tally:
            return self
        return replace(self, by_key={key: cell.settled(self.estimator) for key, cell in self.by_key.items()})

    def holding(self, cells: Mapping[Key, Cell]) -> "Cells":
        """Without those that a partition has done with."""
        if self.partitions:
            cells = {key: cells[key] for key in self._chosen(sorted(cells), lambda partition: partition.kept)}
        return Cells(self.estimator, self.partitions, cells, self.tally)

    def _chosen(self, keys: list[Key], choice: Callable[[Partition], Callable[[list[int]], list[int]]]) -> list[Key]:
        for axis, partition in enumerate(self.partitions):
            numbers = set(choice(partition)(sorted({key[axis] for key in keys})))
            keys = [key for key in keys if key[axis] in numbers]
        return keys

    @lazy
    def _answering_keys(self) -> list[Key]:
        return self._chosen(list(self.by_key), lambda partition: partition.answering)

    @property
    def answering(self) -> list[Cell]:
        return [self.by_key[key] for key in self._answering_keys]

    @lazy
    def segments(self) -> dict[int, Cell]:
        """Those that answer, by their codes."""
        return {key[-1]: self.by_key[key] for key in self._answering_keys}

    @lazy
    def error_share(self) -> float:
        pairs = zip(self.partitions, self._answering_keys[0], strict=True)
        return math.prod(partition.error_share(number) for partition, number in pairs)

    @property
    def most_cells(self) -> int:
        return math.prod(partition.most_parts for partition in self.partitions)

    def rows_in_use(self, seen: int) -> int:
        """How many of the rows that reached the cells the answers rest on."""
        return min([seen, *(partition.rows_in_use(seen) for partition in self.partitions)])

    def _edges(self, seen: int) -> tuple[int, int]:
        edges = [(0, NEVER), *(partition.edges(seen) for partition in self.partitions)]
        return max(last for last, _ in edges), min(following for _, following in edges)

    def block_size(self, seen: int) -> int:
        """That of the newest cells, times the number that share it, and cut short at the next edge."""
        if not self.partitions:
            return self.estimator.rows_to_fold(seen)
        (last, following), sharing = self._edges(seen), len(self._answering_keys)
        size = (self.estimator.rows_to_fold if following == NEVER else self.estimator.block_size)(
            (seen - last) // sharing
        )
        most = WAITING_NUMBERS_OF_SEGMENTS if self.tally else WAITING_NUMBERS
        return min(size * sharing, max(size, most // self.estimator.row_width), following - seen)

    def can_have(self, seen: int) -> bool:
        """Whether so many rows could have left these cells."""
        first, *others = self.answering
        is_whole = first.rows == self.rows_in_use(seen) and self.estimator.ends_block(seen - self._edges(seen)[0])
        return (is_whole or bool(others or self.tally)) and all(0 <= cell.rows <= seen for cell in self.by_key.values())

    def is_finite(self, known: "Cells") -> bool:
        """The arrays that they share with `known` ones are not looked at again."""
        pairs = ((cell, known.by_key.get(key)) for key, cell in self.by_key.items())
        return all(cell is old or is_finite(cell, old) for cell, old in pairs)
