"""A model's cells: one for each combination of its partitions' parts, and so just one if it has none.

Cells share no state, and a fold leaves alone those that get no rows. A fold has a fixed cost for each cell. So where
several cells share a block's rows, the block is as many times longer, and a row costs what it would in one cell.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from halfwidth.models.cells.cell import Cell
from halfwidth.models.cells.clock import Clock
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cells.partitions import PARTITIONS, Partition, Segments, SinceChange
from halfwidth.models.cells.records import is_finite
from halfwidth.models.cells.tally import Tally
from halfwidth.models.cells.warm_up import SHORTEST_CUT, WarmUp
from halfwidth.models.limits import NEVER, WAITING_NUMBERS, WAITING_NUMBERS_OF_SEGMENTS
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy

Key = tuple[int, ...]  # a part's number for each partition


@dataclass(frozen=True)
class Cells:
    estimator: Estimator[Any]
    partitions: tuple[Partition, ...]
    by_key: Mapping[Key, Cell | WarmUp]
    tally: Tally | None = None  # if the cells wait
    recent: "Cells | None" = None  # those of the rows since a change, while a decision may rest on them

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "Cells":
        spec = estimator.spec
        partitions = tuple(make(spec) for field, make in PARTITIONS.items() if getattr(spec, field, None) is not None)
        none = cls(estimator, partitions, {}, Tally.none(estimator) if estimator.roles.cells_wait else None)
        return replace(none, by_key={(0,) * len(partitions): none.new_cell()})

    def new_cell(self) -> Cell | WarmUp:
        if self.estimator.roles.finds_warm_up:
            return WarmUp.empty(self.estimator)
        return Cell.empty(self.estimator, waits=self.wait)

    @lazy
    def wait(self) -> bool:
        """Whether each cell keeps its rows until they fill a block of its own."""
        return self.estimator.roles.cells_wait or self.is_recent

    @property
    def is_recent(self) -> bool:
        return any(isinstance(each, SinceChange) for each in self.partitions)

    def following(self, change: SinceChange | None) -> "Cells":
        """With new cells for the rows since this change, in place of any earlier ones."""
        if change is None:
            return replace(self, recent=None)
        segments = [each for each in self.partitions if isinstance(each, Segments)]
        none = Cells(self.estimator, (change, *segments), {}, self.tally)
        return replace(self, recent=replace(none, by_key={(change.number, *[0] * len(segments)): none.new_cell()}))

    @property
    def change(self) -> SinceChange | None:
        first = self.recent.partitions[0] if self.recent else None
        return first if isinstance(first, SinceChange) else None

    @property
    def clock(self) -> Clock | None:
        return self.tally.clock if self.tally else None

    def with_clock(self, clock: Clock) -> "Cells":
        assert self.tally is not None
        return replace(self, tally=self.tally._replace(clock=clock))

    def plus(self, rows: Floats, seen: int) -> "Cells":
        tally, rows = self.tally.plus(self.estimator, rows) if self.tally else (None, rows)
        return self._plus(rows, seen, tally)

    def _plus(self, rows: Floats, seen: int, tally: Tally | None) -> "Cells":
        routed: list[tuple[Key, Floats, int]] = [((), rows, seen)]
        for partition in self.partitions:
            partition = partition.at(tally.clock) if tally and tally.clock else partition
            routed = [
                ((*key, number), own, self._seen_in((*key, number), before, partition.start(number)))
                for key, some, before in routed
                for number, own in partition.route(some, before)
            ]
        cells, empty = dict(self.by_key), None
        for key, own, _ in routed:
            if key not in cells:
                cells[key] = empty = empty or self.new_cell()
            cells[key] = cells[key].plus(self.estimator, own)
        recent = self.recent and self.recent._plus(rows, seen, tally)
        return Cells(self.estimator, self.partitions, self._kept(cells), tally, recent)

    def _seen_in(self, part: Key, seen: int, start: int | None) -> int:
        if start is not None:
            return seen - start
        return sum(cell.all_rows for key, cell in self.by_key.items() if key[: len(part)] == part)

    def settled(self) -> "Cells":
        """At the end of a block. A question leaves this to the cells that it asks about."""
        if not (self.wait or self.recent):
            return self
        cells = {key: cell.settled(self.estimator) for key, cell in self.by_key.items()}
        return replace(self, by_key=cells, recent=self.recent and self.recent.settled())

    def answered_by(self, cell: Cell) -> "Cells":
        return replace(self, by_key={**self.by_key, self._answering_keys[0]: cell})

    def holding(self, cells: Mapping[Key, Cell | WarmUp]) -> "Cells":
        return replace(self, by_key=self._kept(cells))

    def _kept(self, cells: Mapping[Key, Cell | WarmUp]) -> Mapping[Key, Cell | WarmUp]:
        """Without those that a partition has done with."""
        if not self.partitions:
            return cells
        return {key: cells[key] for key in self._chosen(sorted(cells), lambda partition: partition.kept)}

    def _chosen(self, keys: list[Key], choice: Callable[[Partition], Callable[[list[int]], list[int]]]) -> list[Key]:
        for axis, partition in enumerate(self.partitions):
            numbers = set(choice(partition)(sorted({key[axis] for key in keys})))
            keys = [key for key in keys if key[axis] in numbers]
        return keys

    @lazy
    def _answering_keys(self) -> list[Key]:
        return self._chosen(list(self.by_key), lambda partition: partition.answering)

    @property
    def answering(self) -> list[Cell | WarmUp]:
        return [self.by_key[key] for key in self._answering_keys]

    @lazy
    def segments(self) -> dict[int, Cell | WarmUp]:
        """Those that answer, by their codes."""
        return {key[-1]: self.by_key[key] for key in self._answering_keys}

    @lazy
    def error_share(self) -> float:
        pairs = zip(self.partitions, self._answering_keys[0], strict=True)
        return math.prod(partition.error_share(number) for partition, number in pairs)

    def rows_in_use(self, seen: int) -> int:
        """How many of the rows that reached the cells the answers rest on."""
        if self.wait:
            return sum(cell.all_rows for cell in self.answering)
        return min([seen, *(partition.rows_in_use(seen) for partition in self.partitions)])

    def room(self, in_use: int) -> int:
        """The most rows that an answer can rest on. For a full window of time, that is if they keep their rate."""
        window = self.estimator.roles.window
        if (clock := self.clock) and (length := self.estimator.roles.window_time):
            is_full = clock.part > 2 and not self.is_recent
            return round(in_use * length / max(clock.latest - clock.start(length), length / 2)) if is_full else NEVER
        return window if isinstance(window, int) else NEVER

    def _edges(self, seen: int) -> tuple[int, int]:
        edges = [(0, NEVER), *(partition.edges(seen) for partition in self.partitions)]
        return max(last for last, _ in edges), min(following for _, following in edges)

    def block_size(self, seen: int) -> int:
        """That of the newest cells, times the number that share it, and cut short at the next edge."""
        # Each question would otherwise test again for every warm-up that has ended within the block.
        longest = max(seen, 4 * SHORTEST_CUT) if self.estimator.roles.finds_warm_up else NEVER
        if not self.partitions:
            return min(self.estimator.rows_to_fold(seen), longest)
        (last, following), sharing = self._edges(seen), len(self._answering_keys)
        size = (self.estimator.rows_to_fold if following == NEVER else self.estimator.block_size)(
            (seen - last) // sharing
        )
        most = WAITING_NUMBERS_OF_SEGMENTS if self.estimator.roles.by else WAITING_NUMBERS
        return min(size * sharing, max(size, most // self.estimator.row_width), following - seen, longest)

    def can_have(self, seen: int) -> bool:
        """Whether so many rows could have left these cells."""
        first, *others = self.answering
        is_whole = first.all_rows == self.rows_in_use(seen) and self.estimator.ends_block(seen - self._edges(seen)[0])
        are_possible = all(0 <= cell.all_rows <= seen for cell in self.by_key.values())
        return (
            (is_whole or bool(others) or self.wait) and are_possible and (not self.recent or self.recent.can_have(seen))
        )

    def each_cell(self) -> list[Cell]:
        """Also those of a warm-up, and of the rows since a change."""
        found = [cell for each in self.by_key.values() for cell in (each.cells if isinstance(each, WarmUp) else [each])]
        return found + (self.recent.each_cell() if self.recent else [])

    def is_finite(self, known: "Cells") -> bool:
        """The arrays that they share with `known` ones are not looked at again."""
        pairs = ((cell, known.by_key.get(key)) for key, cell in self.by_key.items())
        are_finite = all(cell is old or is_finite(cell, old) for cell, old in pairs)
        return are_finite and (not self.recent or self.recent.is_finite(known.recent or known))
