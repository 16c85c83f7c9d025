"""A model's cells: one for each combination of its partitions' parts, and so just one if it has none.

Cells share no state, and a fold leaves alone those that get no rows. A fold has a fixed cost for each cell. So where
several cells share a block's rows, the block is as many times longer, and a row costs what it would in one cell.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cells.partitions import PARTITIONS, Partition
from halfwidth.models.cells.records import is_finite
from halfwidth.models.limits import NEVER, WAITING_NUMBERS
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy

Key = tuple[int, ...]  # a part's number for each partition


class Cell(NamedTuple):
    rows: int
    state: Any
    frequencies: float | None  # their sum, if the rows have any

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Cell":
        return cls(0, estimator.init(), 0.0 if estimator.roles.counted else None)

    def plus(self, estimator: Estimator[Any], rows: Floats) -> "Cell":
        counts = None if self.frequencies is None else estimator.roles.weights(rows)
        frequencies = None if counts is None else (self.frequencies or 0.0) + float(counts.sum())
        return Cell(self.rows + len(rows), estimator.fold(self.state, rows, self.rows), frequencies)

    @property
    def size(self) -> int:
        """The rows that it stands for."""
        return self.rows if self.frequencies is None else int(min(self.frequencies, NEVER))


@dataclass(frozen=True)
class Cells:
    estimator: Estimator[Any]
    partitions: tuple[Partition, ...]
    by_key: Mapping[Key, Cell]

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Cells":
        asked = ((make, getattr(estimator.spec, field, None)) for field, make in PARTITIONS.items())
        partitions = tuple(make(value) for make, value in asked if value is not None)
        return cls(estimator, partitions, {(0,) * len(partitions): Cell.empty(estimator)})

    def plus(self, rows: Floats, seen: int) -> "Cells":
        routed: list[tuple[Key, Floats]] = [((), rows)]
        for partition in self.partitions:
            routed = [((*key, number), own) for key, some in routed for number, own in partition.route(some, seen)]
        cells = dict(self.by_key)
        for key, own in routed:
            cells[key] = (cells.get(key) or Cell.empty(self.estimator)).plus(self.estimator, own)
        return self.holding(cells)

    def holding(self, cells: Mapping[Key, Cell]) -> "Cells":
        """Without those that a partition has done with."""
        if self.partitions:
            cells = {key: cells[key] for key in self._chosen(sorted(cells), lambda partition: partition.kept)}
        return Cells(self.estimator, self.partitions, cells)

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
        return min(size * sharing, max(size, WAITING_NUMBERS // self.estimator.row_width), following - seen)

    def can_have(self, seen: int) -> bool:
        """Whether so many rows could have left these cells."""
        first, *others = self.answering
        is_whole = first.rows == self.rows_in_use(seen) and self.estimator.ends_block(seen - self._edges(seen)[0])
        return (is_whole or bool(others)) and all(0 <= cell.rows <= seen for cell in self.by_key.values())

    def is_finite(self, known: "Cells") -> bool:
        """The arrays that they share with `known` ones are not looked at again."""
        pairs = ((cell, known.by_key.get(key)) for key, cell in self.by_key.items())
        return all(cell is old or is_finite(cell, old) for cell, old in pairs)
