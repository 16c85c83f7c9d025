"""Whether a series begins with a transient: a start that is far from its last half, and is worth leaving out.

Each of a few starts is tested against the last half, as Geweke does, with the noise that the last half alone shows.
A start counts only if leaving it out also lowers White's MSER, the variance of the remaining batches over their
number. A steady series then seldom loses rows by chance, and a gentle trend is not taken for a warm-up that has ended.
"""

from functools import lru_cache

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.critical_values import student

FEWEST_ROWS = 32
_STARTS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)  # as shares of each chain's batches
_BATCHES_OF_NOISE = 16  # in the last halves of all the chains
_HARMLESS_BIAS = 0.4  # standard errors
_MOST_UNDERSTATED = 0.1
_FALSE_ALARMS = 1e-3  # for each start, over all chains and parameters


def distances(sums: Floats, shares: Floats, least_variance: Floats, parameters: int, *, has_first_rows: bool) -> Floats:
    """For each column: the largest t statistic of any start, over its critical value.

    The batches' influence and their shares have the axes chain, batch and column. The chains are tested one by one,
    and also added up, as Welch does, since many short chains may share a bias that none of them shows.

    One rare event or wild value is no transient. So the noise is at least `least_variance`, that of independent rows.
    Only the very first batch of a run is denied that, since a sampler may leave a far start in a single step.
    """
    views = [(sums, shares)] + [(sums.sum(axis=0)[None], shares.sum(axis=0)[None])] * (len(sums) > 1)
    with np.errstate(all="ignore"):
        found = [_distances(each, own, least_variance, parameters, has_first_rows) for each, own in views]
    return np.nan_to_num(np.fmax.reduce(found), posinf=np.finfo(float).max)


def _distances(sums: Floats, shares: Floats, least_variance: Floats, parameters: int, has_first_rows: bool) -> Floats:
    chains, count = sums.shape[:2]
    half, cuts = count // 2, [1, *(max(int(count * share), 1) for share in _STARTS)]
    late_share = shares[:, half:].sum(axis=(0, 1))
    deviations = sums - shares * (sums[:, half:].sum(axis=(0, 1)) / late_share)

    edges = np.unique(np.linspace(half, count, -(-_BATCHES_OF_NOISE // chains), endpoint=False).astype(np.int64))
    noise, noise_shares = (np.add.reduceat(each, edges, axis=1) for each in (deviations, shares))
    dof = max(int(np.count_nonzero(noise_shares.any(axis=2))) - 1, 1)
    variance = np.tile(_squares(noise, noise_shares).sum(axis=(0, 1)) / dof, (len(cuts), 1))
    variance[int(has_first_rows) :] = np.maximum(variance[0], least_variance)

    last = np.subtract(cuts, 1)
    excess, early_share = deviations.cumsum(axis=1)[:, last], shares.cumsum(axis=1)[:, last]
    t = np.sqrt(np.fmax.reduce(excess**2 / (early_share * (1 + early_share / late_share)), axis=0) / variance)

    parts = _squares(deviations, shares), deviations, shares
    squares, total, share = (each.sum(axis=0)[::-1].cumsum(axis=0)[::-1] for each in parts)  # from each batch on
    mser = (squares - total**2 / share) / share**2
    counts = (mser[cuts] < mser[0]) & (least_variance > 0)
    counts[0] &= has_first_rows
    return np.fmax.reduce(np.where(counts, t, 0.0), axis=0) / _critical(dof, chains * parameters)


def bias_left(cut: float, autocorrelation_time: Floats, n: int, chains: int) -> Floats:
    """Over what is harmless, for chains that all began one standard deviation off and have lost `cut` rows each.

    Such a start adds half an autocorrelation time to each chain's sum, and fades within about as long.
    """
    # Chains cannot show a longer time than their own length, and understate one that comes near it.
    time = autocorrelation_time / np.maximum(1 - autocorrelation_time * chains / n, _MOST_UNDERSTATED)
    return chains * time / 2 * np.exp(-cut / time) / np.sqrt(n * time) / _HARMLESS_BIAS


def _squares(sums: Floats, shares: Floats) -> Floats:
    return np.where(shares > 0, sums**2 / shares, 0.0)


@lru_cache
def _critical(dof: int, tests: int) -> float:
    return float(student(float(dof), _FALSE_ALARMS / tests))
