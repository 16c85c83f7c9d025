"""Where a window of time stands. Only the rows move it, and never the server's clock.

Time is cut into half windows, at the multiples of their length. The window has the half that the latest time is in, and
the one before. A row from before that is late. A row from beyond it moves the window on, unless its time is so far
ahead that it may be wrong. Such a row is believed only once three have come in a row, and the middle one sets the time.
"""

import math
from typing import NamedTuple

import numpy as np

from halfwidth.models.limits import MAGNITUDE
from halfwidth.stats.arrays import Floats, Mask

WITNESSES = 3  # rows
_REACH = 0.5  # of a half window: how far past the latest time a row is believed at once
_BEFORE_ALL = -(MAGNITUDE**4)


class LeftOut(NamedTuple):
    """Of rows that were left out."""

    rows: int = 0
    recent: int = 0  # in the present half window
    earlier: int = 0  # in the one before

    def plus(self, rows: int) -> "LeftOut":
        return self._replace(rows=self.rows + rows, recent=self.recent + rows) if rows else self

    def moved_on(self) -> "LeftOut":
        return LeftOut(self.rows, 0, self.recent)

    @property
    def lately(self) -> int:
        return self.recent + self.earlier


class Clock(NamedTuple):
    half: float = _BEFORE_ALL  # the number of the latest half window
    part: int = 0  # the number of the part that began with it
    latest: float = _BEFORE_ALL  # of the times that have reached the cells, or moved the window
    doubted: int = 0  # how many of the last rows are far ahead, and wait for more of their kind
    late: LeftOut = LeftOut()
    ahead: LeftOut = LeftOut()

    def halves(self, times: Floats, window: float) -> Floats:
        """0 for the latest half window, and -1 for the one before."""
        return np.floor(times / (window / 2)) - self.half

    def start(self, window: float) -> float:
        return (self.half - 1) * window / 2

    def holds(self, times: Floats, window: float) -> Mask:
        halves = self.halves(times, window)
        return (halves == 0) | (halves == -1)

    def having_folded(self, times: Floats, window: float) -> "Clock":
        is_ahead = self.halves(times, window) > 0
        latest = float(times[~is_ahead].max(initial=self.latest))
        return self._replace(latest=latest, ahead=self.ahead.plus(int(is_ahead.sum())))

    def reading(self, times: Floats, waiting: Floats, window: float) -> tuple["Clock", Mask]:
        """Reads the times up to the first that moves the window, and says of each whether it is in time.

        `waiting` has those of the rows that were taken before, and have not reached the cells.
        """
        halves = self.halves(times, window)
        is_in_time, (places,) = halves >= -1, np.nonzero(halves >= -1)
        taken, is_ahead = times[places], halves[places] > 0
        latest = self.having_folded(waiting, window).latest
        latest_before = np.maximum.accumulate(np.where(is_ahead, latest, np.maximum(taken, latest)))
        is_near = is_ahead & (taken <= latest_before + _REACH * window / 2)
        steps = np.arange(1, len(taken) + 1)
        in_a_row = steps - np.maximum.accumulate(np.where(is_ahead, -self.doubted, steps))
        if not len(moves := np.flatnonzero(is_near | (in_a_row >= WITNESSES))):
            doubted = int(in_a_row[-1]) if len(taken) else self.doubted
            return self._replace(doubted=doubted, late=self.late.plus(len(times) - len(taken))), is_in_time
        at = int(moves[0])
        clock, last = self._replace(late=self.late.plus(int(places[at]) - at)), float(taken[at])
        if not is_near[at]:
            clock = clock._moved_to(float(np.median(np.append(waiting, taken[: at + 1])[-WITNESSES:])), window)
        if is_near[at] or last <= clock.latest + _REACH * window / 2:
            clock = clock._moved_to(last, window)
        is_doubted = math.floor(last / (window / 2)) > clock.half
        return clock._replace(doubted=int(is_doubted)), is_in_time[: places[at] + 1]

    def _moved_to(self, time: float, window: float) -> "Clock":
        if (half := float(math.floor(time / (window / 2)))) <= self.half:
            return self
        # After a gap, neither of the old parts has any of the window's rows.
        part = self.part + (1 if half == self.half + 1 or not self.part else 2)
        return Clock(half, part, time, 0, self.late.moved_on(), self.ahead.moved_on())
