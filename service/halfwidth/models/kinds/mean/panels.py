"""A mean of more columns than a covariance matrix could hold.

The columns are shared out among panels, each of them an ordinary `mean` of the same rows. So the cost is linear in
the number of columns, every marginal interval is worked out as usual, and nothing is known between panels.
"""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from halfwidth.models import limits
from halfwidth.models.errors import too_much_state
from halfwidth.models.estimator import BLOCK, Estimator
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.records import size_in_bytes
from halfwidth.models.roles import Roles
from halfwidth.models.schedule import NEVER
from halfwidth.models.spec import Categorical, feature_columns
from halfwidth.stats.arrays import Floats
from halfwidth.stats.course import stretches
from halfwidth.stats.quantiles import exceedances
from halfwidth.stats.variance import chain_sums, laser_kappa

_PANEL = 48  # parameters
_WAITING_NUMBERS, _ROUND_ROWS = 2**22, (1000, 500, 250)
_NUMBERS_FOR_A_CHAIN = laser_kappa.RUNGS + chain_sums.MARKS + 5  # for each parameter, with its total and its ramp
_NUMBERS_IN_HISTORY, _FEWEST_CHAINS = 100, 8


def _panels(spec: MeanSpec) -> Iterator[list[str | Categorical]]:
    panel, size = list[str | Categorical](), 0
    for feature in spec.features:
        if panel and size + spec.parameters_of(feature) > _PANEL:
            yield panel
            panel, size = [], 0
        panel.append(feature)
        size += spec.parameters_of(feature)
    yield panel


class Panelled(Estimator[tuple[Any, ...]]):
    """The state has one for each panel."""

    has_sd = True

    def __init__(self, spec: MeanSpec, make: Callable[[MeanSpec], Estimator[Any]]) -> None:
        self.spec, roles = spec, Roles(spec)
        self.columns = (*feature_columns(spec.features), *roles.columns)
        self.panels = tuple(make(spec.model_copy(update={"features": panel})) for panel in _panels(spec))
        self.names = [name for panel in self.panels for name in panel.names]
        first = self.panels[0]
        self.methods, self.copies, self.batches, self.window = first.methods, first.copies, first.batches, first.window
        self.declare(spec)
        self._block = next(rows for rows in _ROUND_ROWS if rows * self.row_width <= _WAITING_NUMBERS)
        self._roles, self._half = len(roles.columns), (self.window or NEVER) // 2
        self.most_chains = self._room_for_chains(spec)

    def _room_for_chains(self, spec: MeanSpec) -> int:
        """They take what the rest of the state leaves, when that has grown to its full size."""
        states, quantiles = 2 if self.window else 1, len(spec.quantiles or ()) * spec.numeric_features
        in_stretches = states * stretches.SLOTS * (len(self.names) + exceedances.THRESHOLDS * quantiles)
        size = sum(size_in_bytes(panel.init()) for panel in self.panels)
        size += 8 * (in_stretches + self._block * self.row_width + _NUMBERS_IN_HISTORY * len(self.names))
        each = 8 * states * _NUMBERS_FOR_A_CHAIN * len(self.names) if spec.chain else 1
        if size + _FEWEST_CHAINS * each > limits.WIDE_STATE_BYTES:
            raise too_much_state(size + _FEWEST_CHAINS * each, limits.WIDE_STATE_BYTES)
        return min((limits.WIDE_STATE_BYTES - size) // each, limits.CHAINS)

    @property
    def reading_cost(self) -> int:
        return min(len(self.names), BLOCK)

    def init(self) -> tuple[Any, ...]:
        return tuple(panel.init() for panel in self.panels)

    def block_size(self, seen: int) -> int:
        return min(self._block, self._half - seen % self._half)

    def ends_block(self, seen: int) -> bool:
        return seen % self._half % self._block == 0

    def rows_in_use(self, seen: int) -> int:
        return self.panels[0].rows_in_use(seen)

    def fold(self, state: tuple[Any, ...], rows: Floats, seen: int) -> tuple[Any, ...]:
        roles, low, folded = rows[:, rows.shape[1] - self._roles :], 0, []
        for panel, own in zip(self.panels, state, strict=True):
            high = low + panel.row_width - self._roles
            folded.append(panel.fold(own, np.hstack([rows[:, low:high], roles]), seen))
            low = high
        return tuple(folded)

    def fit(self, state: tuple[Any, ...], n: int) -> NoReturn:
        raise TypeError("Each panel has a fit of its own.")

    def count_units(self, state: tuple[Any, ...]) -> int | None:
        return self.panels[0].count_units(state[0])
