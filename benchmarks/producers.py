"""Coverage with chains, units and weights. `python -m benchmarks.producers [PART...] [RUNS]`."""

import sys
from functools import cache

import arviz
import numpy as np
import statsmodels.api as sm
from scipy import special

from benchmarks import tables
from benchmarks.study import ar1, heading, line, percent, repeat, score
from halfwidth import Model

Z = 1.959964
MEAN = {"kind": "mean", "features": ["x"], "copies": 0}
IDEAL_STOPS = {0.5: 5000, 0.9: 20_000, 0.99: 100_000}
ORDERS = ("row by row", "100 at a time", "unequal speeds")


def turns(rng, chains, order, n):
    """Which chain each row is from. At unequal speeds, the fastest is 10 times the slowest, and half join late."""
    if order != "unequal speeds":
        return np.arange(n) // (1 if order == "row by row" else 100) % chains
    speeds, late = np.geomspace(1, 10, chains), np.arange(chains) % 2 == 1
    early = rng.choice(chains, n // 20, p=speeds * ~late / speeds[~late].sum())
    return np.concatenate([early, rng.choice(chains, n - len(early), p=speeds / speeds.sum())])


def interleaved(rng, chains, coefficient, order, n):
    run, x = turns(rng, chains, order, n), np.empty(n)
    x[np.argsort(run, kind="stable")] = np.concatenate([ar1(rng, coefficient, k) for k in np.bincount(run) if k])
    return {"x": x, "run": run}


def until_stopped(spec, columns, half_width):
    model = Model(spec, stop={"half_width": half_width})
    for low in range(0, len(columns["x"]), 10_000):
        if model.observe({name: values[low : low + 10_000] for name, values in columns.items()}).stopped:
            break
    return model


def target(coefficient, ideal):
    return Z / (1 - coefficient) / np.sqrt(ideal)


def _stop_run(rng, chains, coefficient, order, ideal, spec):
    columns = interleaved(rng, chains, coefficient, order, 4 * ideal)
    status = until_stopped(spec, columns, target(coefficient, ideal)).stop_status()
    return score(status.parameters, 0)[0, 0] if status.stopped else np.nan, (status.stopped_at or np.inf) / ideal


def _stop_cells(runs, *case):
    hits, ratios = np.array(repeat(_stop_run, runs, *case)).T
    return percent(hits), f"{np.median(ratios):.2f}"


def chains(runs):
    heading("AR chains: coverage at the stop %, and the median stop over the ideal", "Chains", "Ideal stop", *ORDERS)
    cases = [(m, *pair) for pair in list(IDEAL_STOPS.items())[1:] for m in (4, 8, 64)]
    for count, coefficient, ideal in [*cases, (8, 0.5, IDEAL_STOPS[0.5]), (8, 0.99, 25_000), (64, 0.99, 25_000)]:
        cells = [_stop_cells(runs, count, coefficient, order, ideal, MEAN | {"chain": "run"}) for order in ORDERS]
        line(f"{count} at {coefficient}", f"{ideal:,}", *(", ".join(cell) for cell in cells))


def unlabelled(runs):
    heading("The same with no `chain` declared", "Chains", "Ideal stop", *ORDERS[:2])
    for count in (8, 64):
        cells = [_stop_cells(runs, count, 0.99, order, IDEAL_STOPS[0.99], MEAN) for order in ORDERS[:2]]
        line(f"{count} at 0.99", f"{IDEAL_STOPS[0.99]:,}", *(", ".join(cell) for cell in cells))


def _stuck_run(rng, count, coefficient, away):
    ideal = IDEAL_STOPS[coefficient]
    columns = interleaved(rng, count, coefficient, "row by row", 2 * ideal // count * count)
    columns["x"] += away / np.sqrt(1 - coefficient**2) * (columns["run"] == 0)
    model = until_stopped(MEAN | {"chain": "run"}, columns, target(coefficient, ideal))
    result = model.intervals()
    exact = arviz.rhat(columns["x"][: model.n // count * count].reshape(-1, count).T).item()
    named = any("disagree on" in warning and (not away or "'0'" in warning) for warning in result.warnings)
    return model.stop_status().stopped, named, result["x"].rhat, abs(result["x"].rhat - exact)


def stuck(runs):
    columns = ("Stops %", "Warns %", "Smallest R-hat", "Largest difference from ArviZ's")
    heading("One chain apart from the others, for twice the ideal stop", "Chains", "Standard deviations away", *columns)
    for count, coefficient, away in ((4, 0.9, 0), (4, 0.99, 0), (64, 0.99, 0), (4, 0.9, 2), (4, 0.99, 2), (64, 0.9, 2)):
        stops, named, rhat, miss = np.array(repeat(_stuck_run, runs, count, coefficient, away)).T
        line(
            f"{count} at {coefficient}", away, percent(stops), percent(named), f"{rhat.min():.3f}", f"{miss.max():.4f}"
        )


def panel(rng, kind, units):
    """Lognormal sizes, an effect for each unit, a feature that is the unit's own, and one that is mostly the row's."""
    sizes = np.ceil(rng.lognormal(0, 1, units) * (8 if units <= 1000 else 1)).astype(int)
    user = np.repeat(np.arange(units), sizes)
    arm, x = (rng.random(units) < 0.5)[user], 0.5 * rng.standard_normal(units)[user] + rng.standard_normal(len(user))
    noise = (rng.standard_normal(units)[user] + rng.standard_normal(len(user))) / np.sqrt(2)
    eta = 0.3 * arm + 0.5 * x
    # A Gaussian copula, so that the marginal model is exactly logistic.
    y = special.ndtr(noise) < special.expit(eta) if kind == "logistic" else eta * (kind != "mean") + noise
    return {"arm": 1.0 * arm, "x": x, "y": 1.0 * y, "user": user}


def clustered_half_widths(kind, y, x, groups):
    family = sm.families.Binomial() if kind == "logistic" else sm.families.Gaussian()
    return Z * sm.GLM(y, x, family=family).fit(cov_type="cluster", cov_kwds={"groups": groups}).bse


def both_orders(rng, spec, columns, truth, peer):
    """For sorted and then interleaved rows: each parameter's hit, and its half-width over the peer's."""
    found = []
    for order in (slice(None), rng.permutation(len(columns["user"]))):
        model = Model(spec, cluster="user", copies=0)
        model.observe({name: values[order] for name, values in columns.items()})
        hits, half_widths = score(model.intervals().parameters, truth)
        found.append([hits, half_widths / peer])
    return found


def _panel_run(rng, kind, units):
    columns = panel(rng, kind, units)
    x = np.column_stack([np.ones(len(columns["y"])), columns["arm"], columns["x"]])
    spec, truth = {"kind": kind, "target": "y", "features": ["arm", "x"]}, [0, 0.3, 0.5]
    if kind == "mean":
        spec, truth, x = {"kind": "mean", "features": ["y"]}, [0], x[:, :1]
    if kind == "quantile":
        return both_orders(rng, spec, columns, truth, np.nan)
    # statsmodels takes long over a million units, so it gets a few of the runs.
    peer = (
        clustered_half_widths(kind, columns["y"], x, columns["user"]) if units < 10**5 or rng.random() < 0.1 else np.nan
    )
    return both_orders(rng, spec, columns, truth, peer)


@cache
def _aircraft():
    flights = tables.flights().sort_values("tailnum", kind="stable")
    columns = {name: flights[name].to_numpy(float) for name in ("arr_delay", "distance", "hour")}
    columns |= {"late": 1.0 * (columns["arr_delay"] > 15), "JFK": 1.0 * (flights["origin"] == "JFK").to_numpy()}
    _, starts, sizes = np.unique(flights["tailnum"].to_numpy(str), return_index=True, return_counts=True)
    return columns, starts, sizes


_FLIGHT_FEATURES, _FLIGHT_TARGETS = ["distance", "hour", "JFK"], {"linear": "arr_delay", "logistic": "late"}


def _flight_design(columns):
    return np.column_stack([np.ones(len(columns["hour"])), *(columns[name] for name in _FLIGHT_FEATURES)])


@cache
def _flight_truth(kind):
    columns = _aircraft()[0]
    return sm.GLM(columns[_FLIGHT_TARGETS[kind]], _flight_design(columns), family=tables.FAMILIES[kind]()).fit().params


def _flights_run(rng, kind, units):
    """Aircraft are drawn with replacement, each with all its flights."""
    table, starts, sizes = _aircraft()
    drawn = rng.integers(len(starts), size=units)
    rows = np.concatenate([np.arange(starts[k], starts[k] + sizes[k]) for k in drawn])
    columns = {name: values[rows] for name, values in table.items()} | {
        "user": np.repeat(np.arange(units), sizes[drawn])
    }
    spec = {"kind": kind, "target": _FLIGHT_TARGETS[kind], "features": _FLIGHT_FEATURES}
    peer = clustered_half_widths(kind, columns[spec["target"]], _flight_design(columns), columns["user"])
    return both_orders(rng, spec, columns, _flight_truth(kind), peer)


def _unit_lines(task, cases, runs):
    for kind, units in cases:
        found, cells = np.array(repeat(task, runs, kind, units)), []
        for hits, ratios in found.transpose(1, 2, 0, 3):
            known = np.isfinite(ratios).any()
            cells += [percent(hits), f"{np.median(ratios[np.isfinite(ratios)]):.2f}" if known else ""]
        line(kind, f"{units:,}", *cells, f"{100 * np.isnan(found[:, :, 0]).mean():.1f}")


_UNIT_COLUMNS = ("Kind", "Units", "Sorted: coverage %", "Width", "Interleaved: coverage %", "Width", "No interval %")


def panels(runs):
    heading("Synthetic panels; widths are over statsmodels' clustered ones", *_UNIT_COLUMNS)
    cases = [(kind, units) for kind in ("mean", "linear", "logistic", "quantile") for units in (30, 500, 20_000)]
    _unit_lines(_panel_run, cases, runs)


def million(runs):
    heading("The same, with a million units", *_UNIT_COLUMNS)
    _unit_lines(_panel_run, [("linear", 10**6)], runs)


def flights(runs):
    heading("nycflights13, with aircraft as units", *_UNIT_COLUMNS)
    for kind in _FLIGHT_TARGETS:
        _flight_truth(kind)  # once, before the workers are forked
    _unit_lines(_flights_run, [(kind, units) for kind in _FLIGHT_TARGETS for units in (30, 500, 4037)], runs)


def _peeking_run(rng, fields, revisits):
    """Users come one after another with their five rows, or all of them come back throughout."""
    user = rng.permutation(np.arange(50_000) // 5) if revisits else np.arange(50_000) // 5
    arm, rate = (rng.random(10_000) < 0.5)[user], rng.beta(0.5, 2, 10_000)[user]
    columns = {"arm": arm, "y": rng.random(len(user)) < rate, "user": user}
    model = Model(kind="linear", target="y", features=["arm"], copies=0, **fields)
    for low in range(0, len(user), 500):
        model.observe({name: values[low : low + 500] for name, values in columns.items()})
        if score([model.intervals(method="anytime")["arm"]], 0)[0, 0] == 0:
            return True
    return False


def peeking(runs):
    heading(
        "An A/A test with 5 rows a user, read with `anytime` 100 times",
        "Users",
        "False difference %",
        "With no `cluster`",
    )
    for label, revisits in (("one after another", False), ("come back throughout", True)):
        line(label, *(percent(repeat(_peeking_run, runs, fields, revisits)) for fields in ({"cluster": "user"}, {})))


def queue_lengths(rng, load, events):
    """An M/M/1 queue's length after each event, and the time for which it then stays so."""
    walk = np.cumsum(np.where(rng.random(2 * events) < load / (1 + load), 1, -1))
    lengths = walk - np.minimum(np.minimum.accumulate(walk), 0)
    lengths = lengths[np.diff(lengths, prepend=-1) != 0][:events]
    return {"x": lengths, "w": rng.exponential(1 / (load + (lengths > 0)))}


def importance_sample(rng, spread, n):
    """For the mean of N(1, 1), from a normal around 0."""
    x = spread * rng.standard_normal(n)
    return {"x": x, "w": np.exp((x / spread) ** 2 / 2 - (x - 1) ** 2 / 2)}


WEIGHTED = {
    "A queue's length at load 0.7, by time, 100,000 events": (lambda rng: queue_lengths(rng, 0.7, 100_000), 0.7 / 0.3),
    "Importance sampling from a wider normal, 2,000 draws": (lambda rng: importance_sample(rng, 2, 2000), 1),
    "From one as narrow, so the weights are lognormal": (lambda rng: importance_sample(rng, 1, 2000), 1),
}


def _weighted_run(rng, case):
    make, truth = WEIGHTED[case]
    model = Model(MEAN, weight="w")
    model.observe(make(rng))
    return score(model.intervals().parameters, truth)[0, 0]


def weights(runs):
    heading("Weighted means", "Data", "Coverage %")
    for case in WEIGHTED:
        line(case, percent(repeat(_weighted_run, runs, case)))


PARTS = {part.__name__: part for part in (chains, stuck, unlabelled, panels, million, flights, peeking, weights)}

if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 400)
    for name in [word for word in sys.argv[1:] if not word.isdecimal()] or PARTS:
        PARTS[name](count)
