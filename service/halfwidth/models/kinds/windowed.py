"""Any estimator over the recent rows only.

Sums cannot forget single rows. So a new state begins after every half window, two run side by side, and the older one
answers. It has more than half a window of rows, and is dropped when it has a whole one.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from halfwidth.models.errors import InvalidError
from halfwidth.models.estimator import Estimator, Predictor
from halfwidth.models.fit import Fit
from halfwidth.stats.arrays import Floats


class State(NamedTuple):
    older: Any
    younger: Any


class Windowed(Estimator[State]):
    def __init__(self, inner: Estimator[Any], window: int) -> None:
        if window < inner.shortest_window:
            raise InvalidError(
                f"window is {window:,}, but so wide a model needs at least {inner.shortest_window:,} rows."
            )
        self._inner, self._half, self.window = inner, window // 2, window
        self.spec, self.columns, self.names, self.methods = inner.spec, inner.columns, inner.names, inner.methods
        self.intake = inner.intake
        self.copies, self.batches, self.has_sd = inner.copies, inner.batches, inner.has_sd
        self.burn_in, self.chain_burn_in, self.declared = inner.burn_in, inner.chain_burn_in, inner.declared

    @property
    def reading_cost(self) -> int:
        return self._inner.reading_cost

    def init(self) -> State:
        return State(older=self._inner.init(), younger=self._inner.init())

    def block_size(self, seen: int) -> int:
        """The newest state's own blocks, cut short at the end of a half window."""
        age = seen % self._half
        return min(self._inner.block_size(age), self._half - age)

    def ends_block(self, seen: int) -> bool:
        return self._inner.ends_block(seen % self._half)

    def rows_in_use(self, seen: int) -> int:
        return seen if seen <= self._half else self._half + (seen - 1) % self._half + 1

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        if seen < self._half:
            return state._replace(older=self._inner.fold(state.older, rows, seen))
        age = seen % self._half
        if age == 0 and seen > self._half:
            state = State(older=state.younger, younger=self._inner.init())
        return State(
            older=self._inner.fold(state.older, rows, self._half + age),
            younger=self._inner.fold(state.younger, rows, age),
        )

    def fit(self, state: State, n: int) -> Fit:
        in_use = self.rows_in_use(n)
        earlier = (n - in_use) // self._half
        # These shares sum to 1 over all the states that will ever answer.
        return replace(self._inner.fit(state.older, in_use), share_of_errors=1 / ((earlier + 1) * (earlier + 2)))

    def count_units(self, state: State) -> int | None:
        return self._inner.count_units(state.older)

    def predictor(self) -> Predictor:
        return self._inner.predictor()


def windowed(estimator: Estimator[Any]) -> Estimator[Any]:
    """If its spec asks for a window, and it has none yet."""
    window = getattr(estimator.spec, "window", None)
    return Windowed(estimator, window) if window and not estimator.window else estimator
