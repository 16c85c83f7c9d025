"""A mean of more columns than a covariance matrix could hold.

The columns are shared out among panels, each of them an ordinary `mean` of the same rows. So the cost is linear in
the number of columns, every marginal interval is worked out as usual, and nothing is known between panels.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from halfwidth import turns
from halfwidth.models import limits
from halfwidth.models.cells.estimator import BLOCK, NUMBERS_FOR_A_CHAIN
from halfwidth.models.cells.records import size_in_bytes
from halfwidth.models.errors import too_much_state
from halfwidth.models.kinds.mean.estimator import Mean
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.spec.common import Categorical
from halfwidth.stats.arrays import Floats
from halfwidth.stats.quantiles import exceedances
from halfwidth.stats.variance import batches

_PANEL = 48  # parameters
_ROUND_ROWS = (1000, 500, 250)
_NUMBERS_IN_HISTORY, _FEWEST_CHAINS = 100, 8


def _panels(spec: MeanSpec) -> Iterator[list[str | Categorical]]:
    panel, size = list[str | Categorical](), 0
    for feature, column in zip(spec.features or (), spec.intake().columns, strict=True):
        if panel and size + spec.parameters_of(column) > _PANEL:
            yield panel
            panel, size = [], 0
        panel.append(feature)
        size += spec.parameters_of(column)
    yield panel


class WideMean(Mean):
    """Its state is a tuple, with one for each panel."""

    def __init__(self, spec: MeanSpec) -> None:
        super().__init__(spec, family_size := spec.parameters)
        self._panels = [Mean(spec.model_copy(update={"features": panel}), family_size) for panel in _panels(spec)]
        self.panel_widths, self.takes_long_blocks = [len(panel.names) for panel in self._panels], False
        self._block = next(rows for rows in _ROUND_ROWS if rows * self.row_width <= limits.WAITING_NUMBERS)
        self.most_chains = self._room_for_chains(spec)

    def _room_for_chains(self, spec: MeanSpec) -> int:
        """They take what the rest of the state leaves, when that has grown to its full size."""
        states, quantiles = self.roles.states, len(spec.quantiles or ()) * spec.numeric_features
        in_batches = self._in_batches = states * batches.SLOTS * (len(self.names) + exceedances.THRESHOLDS * quantiles)
        size = states * size_in_bytes(self.init())
        size += 8 * (in_batches + self._block * self.row_width + _NUMBERS_IN_HISTORY * len(self.names))
        each = 8 * states * NUMBERS_FOR_A_CHAIN * len(self.names) if spec.chain else 1
        if size + _FEWEST_CHAINS * each > limits.WIDE_STATE_BYTES:
            raise too_much_state(size + _FEWEST_CHAINS * each, limits.WIDE_STATE_BYTES)
        return min((limits.WIDE_STATE_BYTES - size) // each, limits.CHAINS)

    @property
    def fit_cost(self) -> int:
        return min(len(self.names), BLOCK)

    @property
    def growth(self) -> int:
        for_chains = NUMBERS_FOR_A_CHAIN * len(self.names) * self.most_chains * self.roles.chained
        return self._in_batches // self.roles.states + for_chains

    def block_size(self, seen: int) -> int:
        return self._block

    def init(self) -> Any:
        return tuple(panel.init() for panel in self._panels)

    def fold(self, state: Any, rows: Floats, seen: int) -> Any:
        roles, low, folded = rows[:, self.row_width - len(self.roles.columns) :], 0, []
        for panel, own in zip(self._panels, state, strict=True):
            turns.give_way()
            high = low + panel.row_width - roles.shape[1]
            folded.append(panel.fold(own, np.hstack([rows[:, low:high], roles]), seen))
            low = high
        return tuple(folded)

    def panel(self, state: Any, number: int) -> tuple[Mean, Any]:
        return self._panels[number], state[number]

    def count_units(self, state: Any) -> int | None:
        return super().count_units(state[0])
