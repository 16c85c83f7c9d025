"""Streams that are read again and again. `python -m benchmarks.trust.watching [RUNS]`."""

import sys

import numpy as np

from benchmarks.study import heading, line, percent, repeat, score
from benchmarks.trust import series
from benchmarks.trust.series import ar, normal
from halfwidth import Model

LINE = {"kind": "linear", "target": "y", "features": ["x"]}
MEAN = {"kind": "mean", "features": ["y"]}
READINGS = np.geomspace(100, 100_000, 13).astype(int)
STEADY = {
    "normal": normal,
    "AR(0.9)": ar(0.9),
    "lognormal(0, 1.5)": series.lognormal(0, 1.5),
    "queue waits": series.waits,
}


def drifts(model, name=""):
    return any(
        warning.startswith("Drift") and name in warning.partition(":")[0] for warning in model.intervals().warnings
    )


def _moved_run(rng, coefficient, n, errors):
    """The slope moves half way, by so many standard errors of the difference between the halves."""
    x, noise = ar(coefficient)(rng, n), ar(coefficient)(rng, n)
    error = 2 * np.sqrt((1 + coefficient**2) / (1 - coefficient**2) / n)
    model = Model(LINE)
    model.observe({"x": x, "y": (0.5 + errors * error * (np.arange(n) >= n // 2)) * x + noise})
    return drifts(model, "'x'")


def _steady_run(rng, name, spec):
    columns, model, found = {"x": ar(0.9)(rng, READINGS[-1]), "y": STEADY[name](rng, READINGS[-1])}, Model(spec), []
    for n in READINGS:
        model.observe({name: values[model.n : n] for name, values in columns.items()})
        found.append(drifts(model))
    return found


def drift(runs):
    sizes = (4, 5, 10, 100)
    heading("A slope that moves half way: runs that name it, %", "Feature and errors", "n", *map(str, sizes))
    for coefficient, n in ((0, 2000), (0, 40_000), (0.9, 40_000)):
        line(f"AR({coefficient})", f"{n:,}", *(percent(repeat(_moved_run, runs, coefficient, n, k)) for k in sizes))
    heading("Steady streams: readings with a warning of drift, %", "Series", "`mean`", "As `linear`'s errors")
    for name in STEADY:
        line(name, *(percent(repeat(_steady_run, runs // 2, name, spec)) for spec in (MEAN, LINE)))


def _watched_run(rng, name, truth):
    """Whether each method ever misses, read at every 5% of growth from 1,000 to 300,000 rows."""
    y, model, missed = STEADY[name](rng, 300_000), Model(MEAN, copies=0), {"anytime": False, "laser": False}
    while model.n < len(y):
        model.observe({"y": y[model.n : max(1000, int(model.n * 1.05))]})
        for method in [method for method, already in missed.items() if not already]:
            missed[method] = score([model.contrast({"y": 1}, method=method)], truth)[0, 0] == 0
    return list(missed.values())


def _small_arm_run(rng):
    x, y, model = rng.random(20_000) < 0.05, rng.random(20_000) < 0.01, Model(LINE, horizon=20_000)
    missed = np.zeros(2, dtype=bool)
    for n in range(1000, 20_001, 1000):
        model.observe({"x": x[model.n : n], "y": y[model.n : n]})
        missed |= score([model.contrast({"x": 1}, method=method) for method in ("anytime", "laser")], 0)[0] == 0
    return missed


def anytime(runs):
    heading("Runs in which an interval ever misses, %", "Data", "`anytime`", "`laser`")
    for name, truth in (("normal", 0), ("AR(0.9)", 0), ("lognormal(0, 1.5)", np.exp(1.125))):
        line(name, *map(percent, np.array(repeat(_watched_run, runs // 2, name, truth)).T))
    line("1% conversion, 5% of the traffic in B", *map(percent, np.array(repeat(_small_arm_run, runs)).T))


if __name__ == "__main__":
    for study in (drift, anytime):
        study(int(sys.argv[1]) if sys.argv[1:] else 600)
