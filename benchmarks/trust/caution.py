"""`python -m benchmarks.trust.caution [RUNS]`: what the checks catch where plain intervals fail, and their price."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.study import heading, line, percent, repeat
from benchmarks.trust import series
from benchmarks.trust.cases import QUEUE_MEAN, pareto
from benchmarks.trust.offline import Z
from halfwidth import Model

_ROWS_IN_A_REQUEST = 5000


class Stream(NamedTuple):
    make: Callable  # the values, or the columns
    truth: float
    n: int
    rule: dict
    longest: int


TROUBLED = {
    "noise + 0.2 AR(0.999)": Stream(series.very_slow_under_fast, 0, 2000, {"half_width": 0.05}, 60_000),
    "fractional noise, H = 0.8": Stream(series.fractional_noise, 0, 20_000, {"half_width": 0.2}, 65_536),
    "Pareto(1.3)": Stream(pareto(1.3), 1.3 / 0.3, 20_000, {"relative": 0.2}, 100_000),
    "Cauchy, which has no mean": Stream(lambda rng, n: rng.standard_cauchy(n), np.nan, 2000, {"half_width": 1}, 50_000),
    "uneven importance weights": Stream(series.importance_sample, 16, 5000, {"relative": 0.05}, 100_000),
}
# The values, their mean, n times its variance, and the ideal stops.
FRIENDLY = {
    "normal": (series.normal, 0, 1, (2500, 12_000)),
    "AR(0.9)": (series.ar(0.9), 0, 19, (2500, 12_000)),
    "queue waits": (series.waits, 9, QUEUE_MEAN, (20_000, 80_000)),
}
STREAMS = TROUBLED | {
    (name, ideal): Stream(make, truth, ideal, {"half_width": Z * np.sqrt(variance / ideal)}, 6 * ideal)
    for name, (make, truth, variance, ideals) in FRIENDLY.items()
    for ideal in ideals
}


class Run(NamedTuple):
    answered: bool
    warned: bool
    missed_silently: bool
    stopped_wrongly: bool
    stop: float


def run(rng, key, method):
    stream = STREAMS[key]
    made = stream.make(rng, stream.longest)
    columns = made if isinstance(made, dict) else {"x": made}
    spec = {"kind": "mean", "features": ["x"]} | ({"weight": "w"} if "w" in columns else {})

    def misses(parameter):
        return parameter.status == "ok" and not parameter.lower <= stream.truth <= parameter.upper

    fixed, ruled = Model(spec), Model(spec, stop=stream.rule | ({"method": method} if method else {}))
    fixed.observe({name: values[: stream.n] for name, values in columns.items()})
    for low in range(0, stream.longest, _ROWS_IN_A_REQUEST):
        if ruled.observe({name: values[low : low + _ROWS_IN_A_REQUEST] for name, values in columns.items()}).stopped:
            break
    result, status = fixed.intervals(method=method), ruled.stop_status()
    return Run(
        answered=result["x"].status == "ok",
        warned=bool(result.warnings),
        missed_silently=misses(result["x"]) and not result.warnings,
        stopped_wrongly=status.stopped and misses(status.parameters[0]),
        stop=status.stopped_at or np.inf,
    )


def _runs(runs, key, method=None):
    return Run(*np.array(repeat(run, runs, key, method), float).T)


def main(runs):
    columns = "n", "An interval %", "A warning %", "A miss with no warning %", "Rule", "Stops %", "Stops and misses %"
    heading("Troubled streams", "Data", *columns)
    for name, stream in TROUBLED.items():
        found, rule = _runs(runs, name), "`{}` {}".format(*next(iter(stream.rule.items())))
        at_n = f"{100 * found.answered.mean():.0f}", f"{100 * found.warned.mean():.0f}", percent(found.missed_silently)
        line(
            name,
            f"{stream.n:,}",
            *at_n,
            rule,
            f"{100 * np.isfinite(found.stop).mean():.0f}",
            percent(found.stopped_wrongly),
        )
    heading(
        "The price",
        "Data",
        "Method",
        "Ideal stop",
        "Median stop over the ideal",
        "Stops and misses %",
        "A warning at that n %",
    )
    for name, (*_, ideals) in FRIENDLY.items():
        for method in (None, "sandwich") if name == "normal" else (None,):
            for ideal in ideals:
                found = _runs(runs, (name, ideal), method)
                ratio = f"{np.median(found.stop) / ideal:.2f}"
                line(
                    name,
                    f"`{method or 'laser'}`",
                    f"{ideal:,}",
                    ratio,
                    percent(found.stopped_wrongly),
                    percent(found.warned),
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
