"""Each rule at its boundary, and after a change. `python -m benchmarks.trust.rules [RUNS] [PATTERN]`.

The rows come in requests of 500. A rule is judged at its own checkpoints within those, so a look after every request
sees no more than these runs do.
"""

import re
import sys

import numpy as np

from benchmarks.study import heading, line, percent, repeat, score
from benchmarks.trust import series
from benchmarks.trust.series import ar, normal
from halfwidth import Model

MEAN = {"kind": "mean", "features": ["x"]}
ARMS = MEAN | {"by": "arm", "compare": {"baseline": "A"}}
ROWS, REQUEST = 30_000, 500
LOGNORMAL, P99 = np.exp(1.125), np.log(100)


def column(make):
    return lambda rng, n: {"x": make(rng, n)}


def events(rate):
    return column(lambda rng, n: rng.random(n) < rate)


def two(rng, n):
    return {"x": normal(rng, n), "y": ar(0.5)(rng, n)}


def arms(rng, n, later=0.01):
    """B's rate is `later` in the second half."""
    arm = rng.choice(["A", "B"], n)
    return {"x": rng.random(n) < np.where((arm == "B") & (np.arange(n) >= n // 2), later, 0.01), "arm": arm}


def latencies(rng, n):
    return {"x": rng.exponential(size=n), "t": rng.exponential(0.05, n).cumsum()}


def louder(rng, n):
    return {"x": normal(rng, n) * np.where(np.arange(n) < n // 2, 1, 10)}


def dip(rng, n):
    """Below the value at first, and then just at it. Any stop after that change is wrong too."""
    return {"x": normal(rng, n) - (np.arange(n) < n // 3)}


TWO, DIFF = MEAN | {"features": ["x", "y"]}, {"parameters": ["x[arm=B].diff"]}
LAST_MINUTES = {"kind": "quantile", "target": "x", "tau": 0.99, "time": "t", "window": {"time": "5m"}}
# Each stop is an error.
BOUNDARIES = {
    "`above`, normal": (MEAN, column(normal), {"above": 0}),
    "`above`, AR(0.9)": (MEAN, column(ar(0.9)), {"above": 0}),
    "`above`, lognormal(0, 1.5)": (MEAN, column(series.lognormal(0, 1.5)), {"above": LOGNORMAL}),
    "`below`, lognormal(0, 1.5)": (MEAN, column(series.lognormal(0, 1.5)), {"below": LOGNORMAL}),
    "`above`, events of 1%": (MEAN, events(0.01), {"above": 0.01}),
    "`below`, events of 1%": (MEAN, events(0.01), {"below": 0.01}),
    "`below`, queue at load 0.8": (MEAN, column(lambda rng, n: series.waits(rng, n, 0.8)), {"below": 4}),
    "`below`, p99 of the last five minutes": (LAST_MINUTES, latencies, {"below": P99}),
    "`above`, two arms of 1%": (ARMS, arms, {"above": 0} | DIFF),
    "`above`, noise that grows tenfold half way": (MEAN, louder, {"above": 0}),
    "`above`, a mean that rises to the value": (MEAN, dip, {"above": 0}),
    "`above` and `below`, two columns": (TWO, two, {"above": 0, "below": 0}),
    "`within`, normal": (MEAN, column(normal), {"within": [0, 0.5]}),
    "`within`, lognormal(0, 1.5)": (MEAN, column(series.lognormal(0, 1.5)), {"within": [1, LOGNORMAL]}),
    "`any` of three decisions": (
        TWO,
        two,
        {"any": [{"above": 0}, {"below": 0, "parameters": ["y"]}, {"within": [-1, 0]}], "parameters": ["x"]},
    ),
    "`all` of two, of which one holds": (TWO, two, {"all": [{"above": 0}, {"below": 1}], "parameters": ["x"]}),
    "`above`, normal, at the level 0.8": (MEAN, column(normal), {"above": 0, "level": 0.8}),
}

# These were written after the margins for skewed and for dependent rows had been chosen on those above.
BOUNDARIES |= {
    "Held out: `below`, queue at load 0.9": (MEAN, column(series.waits), {"below": 9}),
    "Held out: `below`, Metropolis draws from Exp(1)": (MEAN, column(series.metropolis), {"below": 1}),
    "Held out: `below`, revenue of which 3% buy": (MEAN, column(series.revenue), {"below": series.REVENUE}),
    "Held out: `above`, noise whose size comes in clusters": (MEAN, column(series.volatile), {"above": 0}),
    "Held out: `within`, events of 20%": (MEAN, events(0.2), {"within": [0.1, 0.2]}),
    "Held out: `below`, errors that come in outages": (MEAN, column(series.outages), {"below": series.OUTAGES}),
}


def chains(make):
    return lambda rng, n: {"x": np.column_stack([make(rng, n // 4) for _ in range(4)]).ravel(), "c": np.arange(n) % 4}


CHAINS, CONVERGED = MEAN | {"chain": "c"}, {"ess": 400, "rhat": 1.01}
# These claim no side, so their error is an interval that misses at the stop.
COVERING = {
    "`ess` 400, AR(0.9)": (MEAN, column(ar(0.9)), {"ess": 400}, 0),
    "`ess` 400 and `rhat` 1.01, 4 chains of AR(0.9)": (CHAINS, chains(ar(0.9)), CONVERGED, 0),
    "The same, of Metropolis draws from Exp(1)": (CHAINS, chains(series.metropolis), CONVERGED, 1),
    "A target for each of two columns": (TWO, two, {"half_width": {"x": 0.02, "y": 0.1}}, 0),
    "`any` of two widths": (TWO, two, {"any": [{"half_width": {"x": 0.03}}, {"half_width": {"y": 0.05}}]}, 0),
}


def jump(size):
    return lambda rng, n: {"x": 100 + normal(rng, n) + size * (np.arange(n) >= n // 2)}


CHANGES = {
    "A jump of 100 sd, with `window` 10,000": (MEAN | {"window": 10_000}, jump(100), {"excludes": 100}),
    "A jump of 100 sd": (MEAN, jump(100), {"above": 150}),
    "A jump of 0.3 sd": (MEAN, jump(0.3), {"above": 100.1}),
    "B's errors go from 1% to 10%": (ARMS, lambda rng, n: arms(rng, n, 0.1), {"above": 0} | DIFF),
}


def _status(rng, spec, make, rule):
    model, columns = Model(spec, stop=rule, copies=0), make(rng, ROWS)
    for low in range(0, ROWS, REQUEST):
        if model.observe({name: values[low : low + REQUEST] for name, values in columns.items()}).stopped:
            return model.stop_status()
    return None


def _errs(rng, name):
    return _status(rng, *BOUNDARIES[name]) is not None


def _covers(rng, name):
    *case, truth = COVERING[name]
    return score(status.parameters, truth)[0].mean() if (status := _status(rng, *case)) else np.nan


def _delay(rng, name):
    return status.stopped_at - ROWS // 2 if (status := _status(rng, *CHANGES[name])) else np.inf


def main(runs="400", pattern=""):
    runs, is_wanted = int(runs), re.compile(pattern).search
    heading(f"At the boundary, for {ROWS:,} rows", "Rule and data", "Stops wrongly %")
    for name in filter(is_wanted, BOUNDARIES):
        line(name, percent(repeat(_errs, runs, name)))
    heading("At the stop", "Rule and data", "Coverage %")
    for name in filter(is_wanted, COVERING):
        line(name, percent(repeat(_covers, runs, name)))
    heading(f"Rows from a change at row {ROWS // 2:,} to the stop", "Change", "Median", "9 runs in 10")
    for name in filter(is_wanted, CHANGES):
        delays = np.quantile(repeat(_delay, runs // 4, name), [0.5, 0.9], method="higher")
        line(name, *(f"{delay:,.0f}" for delay in delays))


if __name__ == "__main__":
    main(*sys.argv[1:])
