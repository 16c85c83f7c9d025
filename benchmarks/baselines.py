"""The methods that the papers compare themselves with, each as small as it can be."""

from typing import NamedTuple

import numpy as np
from scipy import signal, special

from halfwidth.stats.solvers import families
from halfwidth.stats.solvers.families import Data
from halfwidth.stats.solvers.sgd import Sgd, State
from halfwidth.stats.variance import critical_values

DECAY = 0.501


class Answer(NamedTuple):
    """An estimate, its covariance and that covariance's degrees of freedom."""

    estimate: np.ndarray
    covariance: np.ndarray
    dof: float = 1e12

    def half_widths(self, alpha=0.05):
        return critical_values.student(self.dof, alpha) * np.sqrt(self.covariance.diagonal())

    def covers(self, truth, alpha=0.05):
        return np.abs(self.estimate - truth) <= self.half_widths(alpha)

    def covers_jointly(self, truth):
        miss = self.estimate - truth
        return miss @ np.linalg.solve(self.covariance, miss) <= critical_values.Student(self.dof).threshold(
            0.05, len(miss)
        )


def sgd_path(x, y, scale, start=None, done=0, family=families.LOGISTIC):
    """The iterates of plain SGD, going on from `start` after `done` steps."""
    point = np.zeros((1, x.shape[1])) if start is None else start[None]
    return Sgd(family, scale, DECAY).update(
        State(iterates=point, totals=0 * point), Data(x, y), np.zeros((0, len(y))), done
    )[1]


def delta(x, y, path):
    """Chen et al.'s plug-in sandwich, with each row taken at the iterate before it."""
    mean = special.expit(np.einsum("ij,ij->i", x, np.vstack([0 * path[0], path[:-1]])))
    bread = np.linalg.inv(x.T @ (x * (mean * (1 - mean))[:, None]))
    return Answer(path.mean(axis=0), bread @ (x.T @ (x * ((mean - y) ** 2)[:, None])) @ bread)


def growing_batch_means(path):
    """Chen et al.'s batch means: n^(1/4) batches of increasing size after a first that is dropped, and z."""
    n = len(path)
    count = round(n**0.25)
    ends = np.round((np.arange(1, count + 2) * n ** (1 - DECAY) / (count + 1)) ** (1 / (1 - DECAY))).astype(int)
    sizes, centre = np.diff(ends), path[ends[0] :].mean(axis=0)
    deviations = np.add.reduceat(path, ends[:-1]) / sizes[:, None] - centre
    return Answer(path.mean(axis=0), (deviations.T * sizes) @ deviations / count / n)


def sectioning(x, y, scale, count=30):
    sections = zip(np.array_split(x, count), np.array_split(y, count), strict=True)
    means = np.array([sgd_path(*section, scale).mean(axis=0) for section in sections])
    return Answer(means.mean(axis=0), np.cov(means.T) / count, count - 1)


def higrad(x, y, scale, splits):
    """Su and Zhu's tree of SGD threads, with two splits and segments of one length."""
    first, second = splits
    length = len(y) // (1 + first + first * second)
    segments = iter(range(0, len(y), length))

    def segment(start, level):
        low = next(segments)
        return sgd_path(x[low : low + length], y[low : low + length], scale, start, level * length)

    weights = np.array([1, first, first * second]) / (1 + first + first * second)
    trunk, threads = segment(None, 0), []
    for _ in range(first):
        branch = segment(trunk[-1], 1)
        for _ in range(second):
            threads.append(weights @ [part.mean(axis=0) for part in (trunk, branch, segment(branch[-1], 2))])
    count, deviations = len(threads), threads - np.mean(threads, axis=0)
    same_branch = np.kron(np.eye(first), np.ones((second, second)))
    shared = weights[0] ** 2 + weights[1] ** 2 * same_branch + weights[2] ** 2 * np.eye(count)
    scatter = deviations.T @ np.linalg.solve(shared, deviations) / (count - 1)
    return Answer(np.mean(threads, axis=0), scatter * shared.mean(), count - 1)


def online_bootstrap(rng, x, y, scale, copies=200):
    """Fang et al.: many perturbed runs, their sample covariance, and z."""
    solver = Sgd(families.LOGISTIC, scale, DECAY)
    state = solver.init(np.zeros(x.shape[1]), copies)
    for low in range(0, len(y), 500):
        weights = rng.standard_exponential((copies, 500))
        state = solver.update(state, Data(x[low : low + 500], y[low : low + 500]), weights, low)[0]
    averages = state.totals / len(y)
    return Answer(averages[0], np.cov(averages[1:].T))


def bartlett(series, bandwidth):
    centred, lags = series - series.mean(), np.arange(1, int(bandwidth) + 1)
    covariances = signal.correlate(centred, centred, method="fft")[len(series) - 1 :] / len(series)
    return covariances[0] + 2 * (1 - lags / bandwidth) @ covariances[lags]


def overlapping_batch_means(series, size):
    n, sums = len(series), np.concatenate([[0], np.cumsum(series - series.mean())])
    return n * np.square(sums[size:] - sums[:-size]).sum() / (size * (n - size) * (n - size + 1))


def _by_selection(series, lengths):
    """sum W_i^2 / sum l_i, where W_i is the sum of the l_i centred values up to i."""
    sums, ends = np.concatenate([[0], np.cumsum(series - series.mean())]), np.arange(1, len(series) + 1)
    lengths = np.clip(lengths, 1, ends)
    return np.square(sums[ends] - sums[ends - lengths]).sum() / lengths.sum()


def parallelogrammatic_selection(series, kappa):
    """Chan and Yau's PSR."""
    return _by_selection(series, np.cbrt(3 * kappa**2 * np.arange(1, len(series) + 1)).astype(int))


def trapezoidal_selection(series, kappa):
    """Chan and Yau's TSR, whose length climbs from s to 2s - 1 and falls back."""
    lengths = []
    while len(lengths) < len(series):
        size = max(int(np.cbrt(0.8 * kappa**2 * (len(lengths) + 1))), 1)
        lengths += range(size, 2 * size)
    return _by_selection(series, np.array(lengths[: len(series)]))
