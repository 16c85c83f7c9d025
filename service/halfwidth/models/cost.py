"""What a spec may cost, from its shapes alone."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from halfwidth.models import limits
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.cells.records import size_in_bytes

# The state, its successor, a copy with the waiting rows folded in, their fits, and the bytes on their way to Redis.
_COPIES_AT_WORK = 6


class Cost(NamedTuple):
    """In bytes, of one segment."""

    arrays: int  # that it has from the start
    growth: int  # of those that start empty
    waiting: int  # the most rows that can wait for a block
    row: int

    def state_bytes(self, segments: int, rows: int = limits.NEVER) -> int:
        segments = max(segments, 1)
        size = segments * (self.arrays + self.growth) + min(segments * self.waiting, rows * self.row)
        return min(size, max(self.arrays + self.growth + self.waiting, limits.WIDE_STATE_BYTES))

    def working_bytes(self, segments: int, rows: int) -> int:
        return _COPIES_AT_WORK * self.state_bytes(segments, rows)


_KNOWN = WeakKeyDictionary[Estimator[Any], Cost]()


def cost_of(estimator: Estimator[Any]) -> Cost:
    return _KNOWN.get(estimator) or _KNOWN.setdefault(estimator, _measured(estimator))


def _measured(estimator: Estimator[Any]) -> Cost:
    states, row = estimator.roles.states, 8 * estimator.row_width
    waiting = max(Cells.empty(estimator).block_size(0), 0 if estimator.is_wide else BLOCK) * row
    return Cost(states * size_in_bytes(estimator.init()), 8 * states * estimator.growth, waiting, row)
