"""Which of a mean's columns are shares or counts with few events.

A column of zeros and ones is a share. One that has had only one of them may as well be revenue with no sale yet, so it
must be a level, or have been sent as true and false. A rare count of T in all, whose values have the sum of squares
S, is as uncertain as T^2 / S events of the size S / T.
"""

from typing import NamedTuple

import numpy as np

from halfwidth.models.covariance.fit import RareEvents
from halfwidth.models.diagnostics import table
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.tails import Tails

FEW = table.VARIED.holds or 0  # events. From there on the variance is steady enough to go by
_LARGEST_COUNT, _RARE = 5, 0.1  # of a count that is not an amount, and the share of its rows that are not 0


class Columns(NamedTuple):
    where: Mask
    events: Floats
    shares: Floats
    origins: Floats
    scales: Floats


def columns(powers: PowerSums, shift: Floats, tails: Tails, n: int, is_binary: Mask, count: int) -> Columns | None:
    """Of the first `count` of them."""
    ones = np.where(shift == 1, n - powers.nonzero, powers.nonzero)
    is_share = powers.is_share(shift) & (is_binary | ((ones > 0) & (ones < n)))
    is_count = (shift == 0) & (powers.nonzero <= _RARE * n) & (powers.values >= powers.nonzero) & ~is_share
    is_count &= tails.are_small_counts(len(shift), _LARGEST_COUNT)
    is_failure = is_share & (ones > n / 2)
    events = np.where(is_count, powers.nonzero, np.where(is_failure, n - ones, ones))
    where = (is_share | is_count) & (events < FEW) & (np.arange(len(shift)) < count)
    if not where.any():
        return None
    sizes = np.where(is_count, powers.squares / powers.values, 1.0)
    shares = np.where(is_count, powers.values / sizes, events) / n
    return Columns(
        where, events, shares * where, origins=is_failure.astype(float), scales=np.where(is_failure, -1.0, sizes)
    )


def among(contrasts: Floats, rare: Columns, labels: float) -> RareEvents | None:
    """Those that are a multiple of one such column."""
    column = np.abs(contrasts).argmax(axis=1)
    where, factors = rare.where[column] & (np.count_nonzero(contrasts, axis=1) == 1), contrasts.sum(axis=1)
    if not where.any():
        return None
    return RareEvents(
        where=where,
        shares=rare.shares[column],
        origins=factors * rare.origins[column],
        scales=factors * rare.scales[column],
        are_too_few_to_show_dependence=where & table.FEW_EVENTS(rare.events[column]).fails("warns"),
        most_trials=labels,
    )
