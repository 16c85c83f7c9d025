"""`burn_in: "auto"`: three cells side by side, each of which leaves out a longer start of every chain.

Sums cannot forget their first rows. So a new cell begins whenever the longest chain has doubled, and one of the older
ones gives way. The oldest answers, unless it begins with a transient (`stats.stationarity.transient`). Then the next
does, which began after a quarter to a half of the rows. The newest has too few to answer.
"""

from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.cells.burn_in import places_in_series, with_room
from halfwidth.models.cells.cell import Cell
from halfwidth.models.cells.estimator import Estimator
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.stationarity import transient

SHORTEST_CUT = 25  # rows
# A cell that only just passes the test may have a bias left, and should not become the one that is kept for good.
_CLEARLY_SETTLED = 0.6  # of the test's critical value


class WarmUp(NamedTuple):
    lengths: Ints  # of the chains
    starts: Ints  # the rows of each chain that each cell leaves out
    cells: tuple[Cell, ...]

    @classmethod
    def empty(cls, estimator: Estimator[Any]) -> "WarmUp":
        return cls(np.zeros(0, np.int64), SHORTEST_CUT * np.arange(3), (Cell.empty(estimator),) * 3)

    def plus(self, estimator: Estimator[Any], rows: Floats) -> "WarmUp":
        chains = estimator.roles.labels(rows)
        chains = np.zeros(len(rows), np.int64) if chains is None else chains
        lengths, whole = with_room(self.lengths, chains), self
        places = places_in_series(chains, lengths)
        while len(rows):
            doubles = np.flatnonzero(places + 1 == 2 * whole.starts[-1])
            count = int(doubles[0]) + 1 if len(doubles) else len(rows)
            own = (rows[:count][places[:count] >= start] for start in whole.starts)
            whole = whole._replace(
                cells=tuple(cell.plus(estimator, x) for cell, x in zip(whole.cells, own, strict=True))
            )
            whole, rows, places = whole._doubled(estimator) if len(doubles) else whole, rows[count:], places[count:]
        return whole._replace(lengths=lengths + np.bincount(chains, minlength=len(lengths)))

    def _doubled(self, estimator: Estimator[Any]) -> "WarmUp":
        """If neither has settled, the older is no worse, and a short series may only seem not to have."""
        _, distance = self._tested(estimator, 0)
        kept = int(distance > 1 and self._tested(estimator, 1)[1] < _CLEARLY_SETTLED)
        starts = np.array([self.starts[kept], self.starts[-1], 2 * self.starts[-1]])
        return self._replace(starts=starts, cells=(self.cells[kept], self.cells[-1], Cell.empty(estimator)))

    def _tested(self, estimator: Estimator[Any], at: int) -> tuple[Cell, float]:
        """A cell with all its rows folded in, and how far its start is from its end, for the farthest parameter."""
        cell, distance = self.cells[at].answering(estimator), 0.0
        for number in range(len(estimator.panel_widths) if cell.rows >= transient.FEWEST_ROWS else 0):
            panel, state = estimator.panel(cell.state, number)
            if (fit := panel.fit(state, cell.rows)).dependence:
                contrasts = np.vstack(
                    [fit.matrix, fit.sources(fit.matrix)]
                )  # a quantile's column shows more than it does
                distances = fit.dependence.transient(contrasts, self.starts[at], has_first_rows=not self.starts[at])
                distance = max(distance, distances.max())
        return cell, distance

    def settled(self, estimator: Estimator[Any]) -> "WarmUp":
        cells = tuple(cell.settled(estimator) for cell in self.cells)
        return (
            self if all(new is old for new, old in zip(cells, self.cells, strict=True)) else self._replace(cells=cells)
        )

    def answering(self, estimator: Estimator[Any]) -> Cell:
        oldest, distance = self._tested(estimator, 0)
        may_cut = self.lengths.max(initial=0) >= 2 * self.starts[1]
        return self.cells[1].answering(estimator) if may_cut and distance > 1 else oldest

    @property
    def all_rows(self) -> int:
        return int(self.lengths.sum())
