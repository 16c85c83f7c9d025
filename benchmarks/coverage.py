"""Do 95% intervals cover 95% of the time? `python -m benchmarks.coverage [STUDY ...] [--runs N]`."""

import argparse

import numpy as np

from benchmarks import tables
from benchmarks.study import ar1, heading, line, percent, repeat, score
from halfwidth import Model

N = 100_000
Z = 1.959964


def _resampled(rng, table, spec, truth):
    rows = table().iloc[rng.integers(len(table()), size=N)]
    model = Model(spec, seed=int(rng.integers(2**31)))
    model.observe(rows)
    return score(model.intervals().parameters, truth)


def _table_cell(name, table, spec, fit, runs, *labels):
    results = np.array(repeat(_resampled, runs, table, spec, fit.params.to_numpy()))
    hits, offline = results[:, 0], Z * fit.bse.to_numpy() * np.sqrt(len(table()) / N)
    worst, unknown = 100 * np.nanmean(hits, axis=0).min(), 100 * np.isnan(hits).mean()
    line(
        name,
        *labels,
        percent(hits),
        f"{worst:.1f}",
        f"{unknown:.1f}",
        f"{np.nanmedian(results[:, 1] / offline):.3f}",
    )


def regressions(runs):
    heading(
        "Regressions",
        "Table and kind",
        "Solver, method",
        "Coverage %",
        "Worst parameter %",
        "No interval %",
        "Width / offline",
    )
    for name, (table, spec) in tables.CASES.items():
        fit = tables.offline(table(), spec)
        for solver, method in (("newton", "laser"), ("sgd", "conb")):
            _table_cell(name, table, spec | {"solver": solver}, fit, runs, f"`{solver}`, `{method}`")


def _dependent(rng, coefficient, n):
    """AR(1), or for None a regression whose feature and errors are both AR(0.8)."""
    if coefficient is None:
        x = ar1(rng, 0.8, n)
        return {"x": x, "y": 1 + 2 * x + ar1(rng, 0.8, n)}
    return {"x": ar1(rng, coefficient, n)}


def _series_run(rng, coefficient, ideal):
    if coefficient is None:
        spec, truth, sd = {"kind": "linear", "target": "y", "features": ["x"]}, [1, 2], 1 / (1 - 0.8)
    else:
        spec, truth, sd = {"kind": "mean", "features": ["x"]}, 0, 1 / (1 - coefficient)
    model = Model(spec, stop={"half_width": Z * sd / np.sqrt(ideal)})
    data = _dependent(rng, coefficient, 3 * N)
    model.observe({name: values[:N] for name, values in data.items()})
    fixed = score(model.intervals().parameters, truth)[0]
    if not model.stop_status().stopped:
        model.observe({name: values[N:] for name, values in data.items()})
    stop = model.stop_status()
    return fixed, score(stop.parameters, truth)[0], stop.stopped_at / ideal


def series(runs):
    heading(
        "Dependent rows, and the stop",
        "Series",
        "Coverage at n = 100,000 %",
        "Ideal stop",
        "Coverage at the stop %",
        "Median stop / ideal",
    )
    for coefficient, ideal in ((0, 2_000), (0.5, 5_000), (0.9, 20_000), (0.99, 100_000), (None, 20_000)):
        fixed, stopped, ratio = zip(*repeat(_series_run, 5 * runs, coefficient, ideal), strict=True)
        name = "Regression, AR(0.8) feature and errors" if coefficient is None else f"AR({coefficient})"
        line(name, percent(fixed), f"{ideal:,}", percent(stopped), f"{np.median(ratio):.2f}")


def quantiles(runs):
    heading(
        "Quantile regression on flights",
        "Features",
        "tau",
        "Coverage %",
        "Worst parameter %",
        "No interval %",
        "Width / offline",
    )
    _, spec = tables.CASES["flights linear"]
    for features in (spec["features"], spec["features"][1:]):
        for tau in (0.5, 0.9):
            case = spec | {"kind": "quantile", "tau": tau, "features": features}
            name = ", ".join(feature if isinstance(feature, str) else feature["name"] for feature in features)
            _table_cell(name, tables.flights, case, tables.offline(tables.flights(), case), runs, tau)


def _watched(rng, coefficient):
    """Whether each method ever misses, read at every 1% of growth from 1,000 to 1,000,000 rows."""
    x, model = ar1(rng, coefficient, 1_000_000), Model(kind="mean", features=["x"], copies=0)
    missed = {"anytime": False, "laser": False}
    while model.n < len(x):
        model.observe({"x": x[model.n : max(1000, int(model.n * 1.01))]})
        for method in [method for method, already in missed.items() if not already]:
            found = model.contrast({"x": 1}, method=method)
            missed[method] = found.status == "ok" and not found.lower <= 0 <= found.upper
    return list(missed.values())


def anytime(runs):
    heading(
        "Read at every 1% of growth, from 1,000 to 1,000,000",
        "Series",
        "`anytime` ever misses %",
        "`laser` ever misses %",
    )
    for coefficient in (0, 0.9):
        line(f"AR({coefficient})", *map(percent, np.array(repeat(_watched, runs, coefficient)).T))


STUDIES = {study.__name__: study for study in (regressions, series, quantiles, anytime)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    for study in options.studies or STUDIES:
        STUDIES[study](options.runs)
