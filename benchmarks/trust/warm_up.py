"""`burn_in: "auto"`, against a steady start. `python -m benchmarks.trust.warm_up [RUNS] [PATTERN]`.

The thresholds were chosen on the first and the last table. Nothing was tuned on the second.
"""

import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks.study import heading, line, percent, repeat, score
from benchmarks.trust import series
from benchmarks.trust.series import ar
from halfwidth import Model

MEAN = {"kind": "mean", "features": ["x"]}
_REQUESTS = 40


class Case(NamedTuple):
    make: Callable[[Any, int, bool], dict]  # from a generator, a length, and whether it starts far off
    rows: int  # at most
    rule: dict
    truth: dict
    spec: dict = MEAN


def queue(rng, n, load, first):
    steps = rng.exponential(size=n) - rng.exponential(1 / load, n)
    steps[0] = first
    walk = steps.cumsum()
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def waits(load, times_the_mean):
    def make(rng, n, is_far):
        return {"x": queue(rng, n, load, times_the_mean * load / (1 - load)) if is_far else series.waits(rng, n, load)}

    return make


def decaying(noise, height, factor):
    return lambda rng, n, is_far: {"x": noise(rng, n) + is_far * height * factor ** np.arange(n)}


def in_turn(make, count, column, signs=(1,)):
    """Several series whose rows take turns. A sign of -1 mirrors one."""

    def made(rng, n, is_far):
        each = [signs[k % len(signs)] * make(rng, n // count, is_far)["x"] for k in range(count)]
        return {"x": np.column_stack(each).ravel(), column: np.tile(np.arange(count), n // count)}

    return made


def late_chain(rng, n, is_far):
    """Three steady chains, and a fourth that joins them after 2,000 rows each."""
    columns = in_turn(decaying(ar(0.9), 0, 0), 4, "run")(rng, n, is_far)
    place = np.arange(len(columns["x"])) // 4 - 2000
    columns["x"] += is_far * 50 * 0.99 ** np.maximum(place, 0) * (columns["run"] == 3)
    return {name: values[(columns["run"] < 3) | (place >= 0)] for name, values in columns.items()}


def weighted(make):
    return lambda rng, n, is_far: make(rng, n, is_far) | {"w": rng.exponential(size=n)}


def ringing(rng, n, is_far):
    t = np.arange(n)
    return {"x": ar(0.8)(rng, n) + is_far * 20 * np.exp(-t / 500) * np.sin(t / 80)}


def filling(rng, n, is_far):
    """A cache's hits, from cold."""
    return {"x": rng.random(n) < 0.9 * (1 - is_far * np.exp(-np.arange(n) / 2000))}


FAR_AR = decaying(ar(0.99), 200, 0.99)
DEVELOPED = {
    "Queue at load 0.8, from 500 times its mean wait": Case(waits(0.8, 500), 600_000, {"relative": 0.05}, {"x": 4}),
    "The same, to 10%": Case(waits(0.8, 500), 250_000, {"relative": 0.1}, {"x": 4}),
    "The same, from empty": Case(waits(0.8, 0), 250_000, {"relative": 0.1}, {"x": 4}),
    "AR(0.99), from 200 sd": Case(FAR_AR, 300_000, {"half_width": 0.15}, {"x": 0}),
    "The same, to 0.3 sd": Case(FAR_AR, 100_000, {"half_width": 0.3}, {"x": 0}),
    "Its median": Case(FAR_AR, 300_000, {"half_width": 0.2}, {"Intercept": 0}, {"kind": "quantile", "target": "x"}),
    "Normal, with a first value of 1,000": Case(
        decaying(series.normal, 1000, 0), 40_000, {"half_width": 0.04}, {"x": 0}
    ),
    "Lognormal(0, 1.5), from 100 more": Case(
        decaying(series.lognormal(0, 1.5), 100, 0.98), 200_000, {"relative": 0.04}, {"x": np.exp(1.125)}
    ),
    "4 chains of AR(0.99), from ±200 sd": Case(
        in_turn(FAR_AR, 4, "run", (1, -1)), 300_000, {"half_width": 0.15}, {"x": 0}, MEAN | {"chain": "run"}
    ),
    "50 queues as chains, from empty": Case(
        in_turn(waits(0.8, 0), 50, "run"), 400_000, {"relative": 0.08}, {"x": 4}, MEAN | {"chain": "run"}
    ),
}
HELD_OUT = {
    "Queue at load 0.9, from 500 times its mean wait": Case(waits(0.9, 500), 900_000, {"relative": 0.1}, {"x": 9}),
    "Queue at load 0.5, from 500 times": Case(waits(0.5, 500), 150_000, {"relative": 0.05}, {"x": 1}),
    "The p90 of the queue at 0.8, from 75 times": Case(
        waits(0.8, 75), 400_000, {"relative": 0.1}, {"x[q=0.9]": np.log(8) / 0.2}, MEAN | {"quantiles": [0.9]}
    ),
    "AR(0.9) and a ringing that dies away": Case(ringing, 100_000, {"half_width": 0.05}, {"x": 0}),
    "A share that fills from 0 to 0.9": Case(filling, 150_000, {"half_width": 0.004}, {"x": 0.9}),
    "Weighted AR(0.9), from 30 sd": Case(
        weighted(decaying(ar(0.9), 30, 0.995)), 150_000, {"half_width": 0.07}, {"x": 0}, MEAN | {"weight": "w"}
    ),
    "A fourth chain that joins late, from 50 sd": Case(
        late_chain, 200_000, {"half_width": 0.05}, {"x": 0}, MEAN | {"chain": "run"}
    ),
    "3 segments of AR(0.95), from 100 sd": Case(
        in_turn(decaying(ar(0.95), 100, 0.95), 3, "s"),
        200_000,
        {"half_width": 0.12},
        {f"x[s={label}]": 0 for label in range(3)},
        MEAN | {"by": "s"},
    ),
    "Noise, and a start of 1 sd that fades over 1,000 rows": Case(
        decaying(series.normal, 1, 0.999), 100_000, {"half_width": 0.02}, {"x": 0}
    ),
    "Events of 1%, three times as frequent at first": Case(
        lambda rng, n, is_far: {"x": rng.random(n) < 0.01 * (1 + 2 * is_far * 0.9995 ** np.arange(n))},
        300_000,
        {"relative": 0.1},
        {"x": 0.01},
    ),
}
UNSETTLED = {
    "Queue at load 1.05": lambda rng, n: queue(rng, n, 1.05, 0),
    "Queue at load 1": lambda rng, n: queue(rng, n, 1, 0),
    "Random walk, from 100": lambda rng, n: 100 + rng.standard_normal(n).cumsum(),
    "Noise around 1 + log(1 + t)": lambda rng, n: 1 + np.log1p(np.arange(n)) + rng.standard_normal(n),
    "Noise around 1 + t / 1,000": lambda rng, n: 1 + np.arange(n) / 1000 + rng.standard_normal(n),
    "Noise around a slow S-curve": lambda rng, n: 1 + 9 * special.ndtr(np.arange(n) / 40_000 - 1) + ar(0.5)(rng, n),
}


def _stop(case, columns, **fields):
    """The rows at the stop, and whether each interval covers."""
    model, step = Model(case.spec, stop=case.rule | {"parameters": list(case.truth)}, **fields), case.rows // _REQUESTS
    for low in range(0, case.rows, step):
        if model.observe({name: values[low : low + step] for name, values in columns.items()}).stopped:
            status = model.stop_status()
            return status.stopped_at, score(status.parameters, list(case.truth.values()))[0].mean()
    return np.inf, np.nan


def _run(rng, name):
    case = (DEVELOPED | HELD_OUT)[name]
    far, steady = (case.make(rng, case.rows, is_far) for is_far in (True, False))
    return _stop(case, far, burn_in="auto"), _stop(case, steady, burn_in="auto"), _stop(case, steady)


def starts(title, cases, runs, pattern):
    columns = "Stops %", "Coverage %", "Rows", "Steady: coverage %", "Steady: rows", "With no `auto`: coverage %", "n"
    heading(title, "Series", *columns)
    for name in filter(re.compile(pattern).search, cases):
        rows, hits = np.array(repeat(_run, runs, name)).T
        far, steady, plain = np.minimum(rows, cases[name].rows).mean(axis=1)
        found = percent(hits[0]), f"{far / plain:.2f}", percent(hits[1]), f"{steady / plain:.2f}", percent(hits[2])
        line(name, f"{100 * np.isfinite(rows[0]).mean():.0f}", *found, f"{float(f'{plain:.2g}'):,.0f}")


def _unsettled_run(rng, name):
    model = Model(MEAN, burn_in="auto", stop={"relative": 0.02})
    stopped = model.observe({"x": UNSETTLED[name](rng, 100_000)}).stopped
    return stopped, any("settled" in warning for warning in model.intervals().warnings)


def unsettled(runs, pattern):
    heading("Series that never settle, for 100,000 rows", "Series", "Stops %", "Says so at the end %")
    for name in filter(re.compile(pattern).search, UNSETTLED):
        line(name, *(f"{100 * share:.0f}" for share in np.mean(repeat(_unsettled_run, runs, name), axis=0)))


def main(runs="200", pattern=""):
    starts("Far starts", DEVELOPED, int(runs), pattern)
    starts("Far starts, held out", HELD_OUT, int(runs), pattern)
    unsettled(int(runs), pattern)


if __name__ == "__main__":
    main(*sys.argv[1:])
