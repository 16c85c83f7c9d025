"""Each chain's and each segment's own burn-in. Its rows are counted, but never reach a cell."""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints


def after_burn_in(rows: Floats, series: Ints, burnt: Ints, length: int) -> tuple[Ints, Floats]:
    """How many rows of each series have been left out after these, and those of them that are kept."""
    if more := max(int(series.max(initial=-1)) + 1 - len(burnt), 0):
        burnt = np.append(burnt, np.zeros(more, np.int64))
    if not length or (before := burnt[series]).min(initial=length) >= length:
        return burnt, rows
    counts, order = np.bincount(series, minlength=len(burnt)), np.argsort(series, kind="stable")
    place_in_series = np.empty(len(rows), np.int64)
    place_in_series[order] = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    return np.minimum(burnt + counts, length), rows[before + place_in_series >= length]
