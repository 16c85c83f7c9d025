"""`halfwidth.run`, where a replication's result is its running time. `python -m benchmarks.trust.run [RUNS]`.

Its answer is the same for any number of workers, which the tests check. So the runs here use one, and need not sleep.
"""

import sys

import numpy as np

import halfwidth
from benchmarks.study import heading, line, percent, repeat, score

CASES = {
    "Geometric, with the mean 200": (lambda rng: rng.geometric(1 / 200), 200, 0.1),
    "The same": (lambda rng: rng.geometric(1 / 200), 200, 0.04),
    "Lognormal(0, 1)": (lambda rng: rng.lognormal(), np.exp(0.5), 0.1),
    "1 to 20 rows, which are larger when they are many": (
        lambda rng: (count := rng.integers(1, 21)) * rng.exponential(size=count),
        41 / 3,
        0.05,
    ),
}


def _run(rng, name):
    function, truth, target = CASES[name]
    status = halfwidth.run(function, stop={"relative": target}, seed=int(rng.integers(2**63))).stop_status()
    return score(status.parameters, truth)[0, 0], status.stopped_at


def main(runs="1000"):
    heading("At the stop of `run`", "A call returns", "`relative`", "Coverage %", "Median stop")
    for name, (*_, target) in CASES.items():
        hits, stops = np.array(repeat(_run, int(runs), name)).T
        line(name, target, percent(hits), f"{np.median(stops):,.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
