"""One case at one size, or at its stop."""

import contextlib
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.study import repeat, score
from benchmarks.trust import cases, comparisons, held_out
from benchmarks.trust.offline import Z
from halfwidth import Model

_ONE_OFFLINE_IN = 3  # of the runs, since statsmodels is slow
_LONGEST_RUN = 5  # times the ideal stop, or the rule's `min_n`
_ROWS_FOR_ALL_RUNS, _FEWEST_RUNS = 200_000, 100  # longer cells get fewer runs
_ROWS_FOR_THE_IDEAL = 400_000


class Cell(NamedTuple):
    hits: np.ndarray  # for each run and parameter; NaN where there was no answer
    ratio: float  # the median width over the offline one, or stop over the ideal
    offline_coverage: float = np.nan
    warned: float = np.nan  # the share of runs with a warning
    silent: float = np.nan  # the share of runs that stop and miss, or miss with no warning

    @property
    def coverage(self):
        return np.nanmean(self.hits) if self.unanswered < 1 else np.nan

    @property
    def unanswered(self):
        return np.isnan(self.hits).mean()


@cache
def half(is_held_out):
    return held_out.drawn() if is_held_out else cases.CASES + comparisons.CASES


def _case(key):
    """Cases hold lambdas, so a worker is told where to find its own."""
    is_held_out, number = key
    return half(is_held_out)[number]


def _affordable(runs, n):
    return min(runs, max(runs * _ROWS_FOR_ALL_RUNS // n, _FEWEST_RUNS))


def _fixed_run(rng, key, n):
    case = _case(key)
    columns, truth, model = case.make(rng, n), case.true_values, Model(case.spec)
    model.observe(columns)
    result, peer = model.intervals(), np.full((2, len(truth)), np.nan)
    if case.offline and rng.integers(_ONE_OFFLINE_IN) == 0:
        with contextlib.suppress(ValueError):  # statsmodels fails on a constant target, or a level that was never drawn
            found = case.offline(columns, case.spec)
            lower, upper = np.array([found[name] for name in truth]).T
            peer = (lower <= list(truth.values())) & (upper >= list(truth.values())), (upper - lower) / 2
    warns = bool(result.warnings)
    return [*score([result[name] for name in truth], list(truth.values())), *peer, np.full(len(truth), warns)]


def at_size(key, n, runs):
    _ = _case(key).true_values  # once, before the workers are forked
    hits, widths, peer_hits, peer_widths, warns = np.array(repeat(_fixed_run, _affordable(runs, n), key, n)).transpose(
        1, 0, 2
    )
    silent = ((hits == 0) & (warns == 0)).mean()
    if np.isnan(peer_hits).all() or np.isnan(widths).all():
        return Cell(hits, np.nan, warned=warns.mean(), silent=silent)
    ratio = np.nanmedian(np.nanmedian(widths, axis=0) / np.nanmedian(peer_widths, axis=0))
    return Cell(hits, ratio, np.nanmean(peer_hits), warns.mean(), silent)


def ideal_stop(case):
    """The rows that a known variance would need."""
    truth, rule, variances = case.true_values, case.rule, case.variance
    columns = case.make(np.random.default_rng(0), _ROWS_FOR_THE_IDEAL)
    if variances is None:
        found = case.offline(columns, case.spec)
        variances = np.array([(np.ptp(found[name]) / 2 / Z) ** 2 * _ROWS_FOR_THE_IDEAL for name in truth])
    target = rule.get("half_width") or rule.get("relative", 0) * np.abs(list(truth.values()))
    if "relative_sd" in rule:
        target = rule["relative_sd"] * columns["x"].std()
    return int(np.max(Z**2 * variances / np.square(target)))


def _stop_run(rng, key, ideal, min_n):
    case, longest = _case(key), _LONGEST_RUN * max(ideal, min_n)
    truth, columns = case.true_values, case.make(rng, longest)
    model = Model(case.spec, stop=case.rule | {"parameters": list(truth)} | ({"min_n": min_n} if min_n else {}))
    for low in range(0, longest, step := ideal // 4):
        if model.observe({name: values[low : low + step] for name, values in columns.items()}).stopped:
            status = model.stop_status()
            return score(status.parameters, list(truth.values()))[0], status.stopped_at / ideal
    return np.full(len(truth), np.nan), np.inf


def at_stop(key, ideal, runs, min_n=0):
    hits, ratios = zip(*repeat(_stop_run, _affordable(runs, ideal), key, ideal, min_n), strict=True)
    return Cell(np.array(hits), np.median(ratios), silent=(np.array(hits) == 0).mean())
