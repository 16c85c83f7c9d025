"""Each chain's own burn-in. Its rows are counted, but never reach a cell."""

import numpy as np

from halfwidth.stats.arrays import Floats

_CHAIN = -1  # in a stored row


def after_burn_in(rows: Floats, burnt: tuple[int, ...], chains: int, length: int) -> tuple[tuple[int, ...], Floats]:
    """How many rows of each chain have been left out after these, and those of them that are kept."""
    burnt += (0,) * (chains - len(burnt))
    if min(burnt, default=length) >= length:
        return burnt, rows
    labels, before = rows[:, _CHAIN].astype(np.int64), np.array(burnt)
    counts, order = np.bincount(labels, minlength=chains), np.argsort(labels, kind="stable")
    place_in_chain = np.empty(len(rows), np.int64)
    place_in_chain[order] = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    return tuple(np.minimum(before + counts, length).tolist()), rows[before[labels] + place_in_chain >= length]
