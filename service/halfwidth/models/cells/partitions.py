"""A partition numbers some parts of the stream, which may overlap. It says which parts a row is in, and which answer.

`seen` counts the stream's rows before a block, after any burn-in.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halfwidth.models.cells.clock import Clock
from halfwidth.models.cells.roles import Roles
from halfwidth.models.limits import NEVER, SEGMENTS
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import StridedMatrix, kernel

_FOR_CHANGES = 0.1  # the share of the error rate that all decisions after a change have between them


class Partition(ABC):
    most_parts = 1  # that it keeps at once, for each that answers

    @abstractmethod
    def route(self, rows: Floats, seen: int) -> Iterable[tuple[int, Floats]]:
        """The number of each part that some of a block's rows are in, and those rows. The first part is 0."""

    def edges(self, seen: int) -> tuple[int, int]:
        """The row counts at which a part last began, and will next. No block spans one."""
        return 0, NEVER

    def start(self, number: int) -> int | None:
        """The row count at which a part began, if it has had every row since. The next partition counts from there."""
        return 0

    def at(self, clock: Clock) -> "Partition":
        return self

    def kept(self, numbers: list[int]) -> list[int]:
        """Of the parts so far, in order."""
        return numbers[-self.most_parts :]

    def answering(self, numbers: list[int]) -> list[int]:
        """Of those that are kept."""
        return numbers[:1]

    def rows_in_use(self, seen: int) -> int:
        return seen

    def error_share(self, number: int) -> float:
        """Of a rule's or a confidence sequence's errors. The shares of all parts that answer in turn sum to 1."""
        return 1.0


class Window(Partition):
    """Sums cannot forget single rows. So a new part begins after every half window, and lasts for a whole one.

    Two run side by side, and the older one answers. It has more than half a window of rows.
    """

    most_parts = 2

    def __init__(self, window: int) -> None:
        self._half = window // 2

    def route(self, rows: Floats, seen: int) -> Iterable[tuple[int, Floats]]:
        newest = seen // self._half
        return [(number, rows) for number in range(max(newest - 1, 0), newest + 1)]

    def edges(self, seen: int) -> tuple[int, int]:
        last = seen - seen % self._half
        return last, last + self._half

    def start(self, number: int) -> int:
        return number * self._half

    def rows_in_use(self, seen: int) -> int:
        return seen if seen <= self._half else self._half + (seen - 1) % self._half + 1

    def error_share(self, number: int) -> float:
        return _share_in_turn(number)


@dataclass(frozen=True)
class TimeWindow(Partition):
    """The same, with each part begun by the `clock`. A row that is a little late goes only to the older one."""

    roles: Roles
    length: float
    clock: Clock = Clock()  # noqa: RUF009 - it is a tuple
    most_parts = 2

    def at(self, clock: Clock) -> Partition:
        return replace(self, clock=clock)

    def route(self, rows: Floats, seen: int) -> Iterable[tuple[int, Floats]]:
        halves, newest = self.clock.halves(self.roles.times(rows), self.length), self.clock.part
        older = [(newest - 1, rows[(halves == 0) | (halves == -1)])] if newest else []
        return [*older, (newest, rows[halves == 0])]

    def start(self, number: int) -> None:
        return None

    def error_share(self, number: int) -> float:
        return _share_in_turn(number)


@dataclass(frozen=True)
class SinceChange(Partition):
    """One part, which has the rows that came after a change was seen. It is numbered by the changes before."""

    number: int
    first_row: int

    def route(self, rows: Floats, seen: int) -> Iterable[tuple[int, Floats]]:
        return [(self.number, rows[max(self.first_row - seen, 0) :])]

    def start(self, number: int) -> None:
        return None

    def error_share(self, number: int) -> float:
        return _FOR_CHANGES * _share_in_turn(number)


def _share_in_turn(number: int) -> float:
    """These sum to 1."""
    return 1 / ((number + 1) * (number + 2))


class Segments(Partition):
    """A part for each label of `by`, under its code. They all answer. It comes last among the partitions."""

    def __init__(self, roles: Roles) -> None:
        self._at = roles.segment_at

    def route(self, rows: Floats, seen: int) -> Iterable[tuple[int, Floats]]:
        ordered, edges = _by_segment(rows, rows.shape[1] + self._at, seen)
        codes, edges = np.flatnonzero(np.diff(edges)).tolist(), edges.tolist()
        return [(code, ordered[edges[code] : edges[code + 1]]) for code in codes or [0]]

    def kept(self, numbers: list[int]) -> list[int]:
        return numbers

    def answering(self, numbers: list[int]) -> list[int]:
        return numbers


@kernel
def _by_segment(rows: StridedMatrix, at: int, seen: int) -> tuple[Floats, Ints]:
    """A counting sort, which puts each row's position in place of its segment. Also gives where each segment begins."""
    edges, ordered = np.zeros(SEGMENTS + 3, np.int64), np.empty(rows.shape)
    for i in range(len(rows)):
        edges[int(rows[i, at]) + 2] += 1
    edges = edges.cumsum()
    for i in range(len(rows)):
        segment = int(rows[i, at]) + 1
        place, edges[segment] = edges[segment], edges[segment] + 1
        for j in range(rows.shape[1]):
            ordered[place, j] = rows[i, j]
        ordered[place, at] = seen + i
    return ordered, edges[:-1]


def _window(spec: Any) -> Partition:
    return Window(spec.window) if isinstance(spec.window, int) else TimeWindow(Roles(spec), spec.window.length)


# By the spec's field that asks for each. It is made from the spec.
PARTITIONS: dict[str, Callable[[Any], Partition]] = {
    "window": _window,
    "by": lambda spec: Segments(Roles(spec)),
}
