"""`python -m benchmarks.best [RUNS] [PATTERN]`: the rule `best` on 10 scenarios, beside Kim and Nelson's procedure.

The producer sends a round of rows to each contender, and asks who is left after every few rounds.
"""

import re
import sys

import numpy as np

from benchmarks.study import heading, line, percent, repeat
from benchmarks.trust import series
from halfwidth import Model

TOLERANCE, ALPHA, FIRST_STAGE = 0.2, 0.05, 20
LAYOUTS = {
    "nine at 0, one at 0.2": np.repeat([0, TOLERANCE], [9, 1]),
    "0, 0.2, ..., 1.8": TOLERANCE * np.arange(10),
    "five at 0, five at 0.2": np.repeat([0, TOLERANCE], 5),
}
_ASKED_AFTER = 0.05  # this share of the rounds so far
_LONGEST = 100_000  # rounds


def kim_nelson(values):
    """KN as published, on a line of values for each scenario. Gives the largest one's number, and the rows it took."""
    k, first = len(values), values[:, :FIRST_STAGE]
    h_squared = (FIRST_STAGE - 1) * ((2 * ALPHA / (k - 1)) ** (-2 / (FIRST_STAGE - 1)) - 1)
    variances, sums = (first[:, None] - first).var(axis=2, ddof=1), values.cumsum(axis=1)
    alive, n, rows = np.ones(k, dtype=bool), FIRST_STAGE, k * FIRST_STAGE
    while True:
        means, margins = sums[:, n - 1] / n, np.maximum(h_squared * variances / (2 * TOLERANCE * n) - TOLERANCE / 2, 0)
        alive &= ~((means[:, None] < means - margins) & alive).any(axis=1)
        if alive.sum() == 1:
            return int(alive.argmax()), rows
        n, rows = n + 1, rows + int(alive.sum())


def race(values, name="x", **fields):
    """The same, by a model. It gives None for a race that has not ended."""
    rule = {"best": name, "goal": "max", "tolerance": TOLERANCE, "segments": list(range(len(values)))}
    model = Model(kind="mean", features=["x"], by="scenario", stop=rule, **fields)
    done, contenders = 0, np.arange(len(values))
    while done < values.shape[1]:
        rounds = np.arange(done, min(max(int(done * (1 + _ASKED_AFTER)), FIRST_STAGE), values.shape[1]))
        rep, scenario = (each.ravel() for each in np.meshgrid(rounds, contenders, indexing="ij"))
        receipt = model.observe({"x": values[scenario, rep], "scenario": scenario, "rep": rep})
        # The status would fit every segment again, and the study needs only what the last checkpoint left.
        watch, done = model._stream.watch, rounds[-1] + 1
        if receipt.stopped:
            return int(watch.stop.best), model.n
        contenders = np.setdiff1d(contenders, list(map(int, watch.eliminated)))
    return None, model.n


def noise(make, correlation=0.0, to_values=lambda x: x, rounds=3000):
    """With a mean of 0 in each scenario."""

    def lines(rng):
        common, *own = (make(rng, rounds) for _ in range(11))
        return to_values(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * np.array(own))

    return lines


def skewed(x):
    """Lognormal(0, 1), with the mean 0 and the variance 1."""
    return (np.exp(x) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def queues(rng):
    """Waits at the load 0.5, with the mean 0 and the variance 1. A short one is the better."""
    return np.array([(1 - series.waits(rng, _LONGEST, 0.5)) / np.sqrt(3) for _ in range(10)])


BY_REP, ALL, HARDEST = {"cluster": "rep"}, list(LAYOUTS), list(LAYOUTS)[:1]
CASES = {  # the noise, the spec's fields, the layouts, and whether KN applies
    "normal": (noise(series.normal), {}, ALL, True),
    "normal, `cluster`": (noise(series.normal), BY_REP, ALL, True),
    "common numbers at 0.8, `cluster`": (noise(series.normal, 0.8), BY_REP, ALL, True),
    "common numbers at 0.8, no labels": (noise(series.normal, 0.8), {}, ALL, True),
    "lognormal": (noise(series.normal, to_values=skewed, rounds=20_000), {}, HARDEST, True),
    "lognormal, skewed down": (noise(series.normal, to_values=lambda x: -skewed(x), rounds=20_000), {}, HARDEST, True),
    "AR(0.5)": (noise(series.ar(0.5), rounds=20_000), {}, HARDEST, False),
    "AR(0.9)": (noise(series.ar(0.9), rounds=_LONGEST), {}, HARDEST, False),
    "waits in a queue": (queues, {}, HARDEST, False),
    "normal, its 0.9 quantile": (
        noise(series.normal, rounds=20_000),
        {"name": "x[q=0.9]", "quantiles": [0.9]},
        HARDEST,
        False,
    ),
    "normal, the derived `log(exp(x))`": (
        noise(series.normal),
        {"name": "f", "derived": {"f": "log(exp(x))"}},
        HARDEST,
        False,
    ),
}


def _run(rng, case, layout):
    make, fields, _, has_peer = CASES[case]
    means = rng.permutation(LAYOUTS[layout])
    values = means[:, None] + make(rng)
    found = race(values, **fields), kim_nelson(values) if has_peer else (None, np.nan)
    return [(np.nan if chosen is None else means[chosen] == means.max(), rows) for chosen, rows in found]


def main(runs=400, pattern=""):
    heading("The best of 10", "Noise", "True means", "Right %", "No stop %", "Rows", "KN right %", "KN rows", "Ratio")
    for case, (_, _, layouts, has_peer) in CASES.items():
        for layout in layouts if re.search(pattern, case) else ():
            (right, rows), (peer_right, peer_rows) = np.array(repeat(_run, int(runs), case, layout)).transpose(1, 2, 0)
            peer = (
                (percent(peer_right), f"{peer_rows.mean():,.0f}", f"{rows.mean() / peer_rows.mean():.2f}")
                if has_peer
                else [""] * 3
            )
            line(case, layout, percent(right), f"{100 * np.isnan(right).mean():.0f}", f"{rows.mean():,.0f}", *peer)


if __name__ == "__main__":
    main(*sys.argv[1:])
