"""What a spec may cost, from its shapes alone."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from halfwidth.models import limits
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.cells.records import size_in_bytes

# The state, its successor, a copy with the waiting rows folded in, their fits, and the bytes on their way to Redis.
_COPIES_AT_WORK = 8


class Cost(NamedTuple):
    fixed_bytes: int  # of one segment: its fixed arrays, and the most rows that can wait for a block
    grown_bytes: int  # the same, once its other arrays have grown
    result_rows: int  # that take about as long to fold as one result takes

    def state_bytes(self, segments: int) -> int:
        return min(self.grown_bytes * max(segments, 1), max(self.grown_bytes, limits.WIDE_STATE_BYTES))

    def working_bytes(self, segments: int) -> int:
        return _COPIES_AT_WORK * self.state_bytes(segments)


_KNOWN = WeakKeyDictionary[Estimator[Any], Cost]()


def cost_of(estimator: Estimator[Any]) -> Cost:
    return _KNOWN.get(estimator) or _KNOWN.setdefault(estimator, _measured(estimator))


def _measured(estimator: Estimator[Any]) -> Cost:
    states = estimator.roles.states
    waiting = 8 * max(Cells.empty(estimator).block_size(0), 0 if estimator.is_wide else BLOCK) * estimator.row_width
    fixed = states * size_in_bytes(estimator.init()) + waiting
    return Cost(fixed, fixed + 8 * states * estimator.growth, estimator.result_cost)
