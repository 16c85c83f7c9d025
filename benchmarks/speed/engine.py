"""The engine in-process, on one core."""

import contextlib
import inspect
import os
from functools import partial
from unittest import mock

import arviz
import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

from benchmarks.speed import workload
from benchmarks.speed.workload import UNMET, ours, race, rate, ratio, requests, spec
from benchmarks.study import ar1, heading, line
from halfwidth import Model
from halfwidth_client import Client


@contextlib.contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@one_core()
def engine():
    heading("The engine", "Model", "Rows per second", "Over scikit-learn", "Over the same with no rule or history")
    for d, n in ((20, 4_000_000), (5, 4_000_000), (200, 400_000)):
        parts = requests(d, n)
        jobs = {"`logistic`": ours(spec(d), parts)}
        if d == 20:
            x, formula = workload.table(d, n)[0], "y ~ " + " + ".join(spec(d)["features"])
            gradients = [{"theta": part, "gradient": part - 0.1 + part[::-1]} for part in np.split(x, len(parts))]
            jobs |= {
                "`logistic`, as a formula": ours({"kind": "logistic", "formula": formula, "stop": UNMET}, parts),
                "`logistic`, self-tuning `sgd`": ours(spec(d, solver="sgd"), parts),
                "`logistic`, plain `sgd`": ours(spec(d, step={}), parts),
                "`linear`": ours(spec(d, "linear"), parts),
                "`mean`": ours(spec(d, "mean"), parts),
                "`passive`": ours({"kind": "passive", "dimension": d, "stop": UNMET}, gradients),
            }
        if d == 200:
            jobs["`logistic`, after its first 400,000 rows"] = workload.under_way(spec(d), parts)
        bare = ours(spec(d, stop=None), parts, history=False)
        rates = race({"bare": bare} | jobs | {"peer": workload.scikit_learn(d, n)})
        for name in jobs:
            kept = ratio(rates[name], rates["bare"]) if name == "`logistic`" else ""
            line(f"d = {d}: {name}", rate(rates[name]), ratio(rates[name], rates["peer"], 3 if d > 100 else 2), kept)
        line(f"d = {d}: *scikit-learn*", rate(rates["peer"]), "", "")
        workload.forget()


@one_core()
def wide():
    draws = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((4, 1000, 2000)), axis=1)

    def summary():
        model = Model(summarised := spec(2000, "mean", quantiles=[0.05, 0.95], chain="run"), history=True)
        for chain, columns in enumerate(draws):
            model.observe(dict(zip(summarised["features"], columns.T, strict=True)), chain=chain)
        return model.intervals().n

    def by_arviz():
        arviz.summary({"x": draws})
        return 4000

    heading("Wide models", "Task", "Ours, seconds", "Peer", "Its seconds", "Speed over the peer's")
    for task, n, job, peer, theirs in (
        (
            "`logistic`, d = 500, 20,000 rows",
            20_000,
            ours(spec(500), requests(500, 20_000)),
            "statsmodels' GLM",
            workload.statsmodels(500, 20_000),
        ),
        ("4 chains of 1,000 draws of 2,000 columns, 2 quantiles", 4000, summary, "ArviZ's `summary`", by_arviz),
    ):
        own, other = race({"ours": job, "peer": theirs}, 3).values()
        line(task, f"{n / np.median(own):.1f}", peer, f"{n / np.median(other):.1f}", ratio(own, other))


@one_core()
def widths():
    heading("`mean`: nanoseconds for each value", "Columns", "In the first 3,000 rows", "From row 60,000 on")
    for d in (1, 20, 100, 300, 512, 513, 1000, 3000, 10_000):
        first = race({"ours": ours(spec(d, "mean"), requests(d, 3000))}, 3)["ours"]
        model, (part,) = Model(spec(d, "mean"), history=True), requests(d, workload.REQUEST if d < 3000 else 2000)
        while model.n < 60_000:
            model.observe(part)
        later = race({"ours": lambda: model.observe(part).accepted})["ours"]  # noqa: B023
        line(f"{d:,}", *(f"{1e9 / d / np.median(rates):,.0f}" for rates in (first, later)))
        workload.forget()


@one_core()
def slowest():
    """The rule is judged as often as it can be, as one that is always just out of reach would."""
    heading("The costliest requests of 20,000 rows", "Model", "Seconds", "Of the client's timeout")
    timeout = inspect.signature(Client).parameters["timeout"].default
    for name, d, fields in (
        ("`logistic`, d = 511", 511, {}),
        ("`logistic`, d = 400, `cluster`", 400, {"cluster": "extra"}),
        ("`logistic`, d = 511, self-tuning `sgd`, 1,000 copies", 511, {"solver": "sgd", "copies": 1000}),
        ("`logistic`, d = 511, plain `sgd`, 1,000 copies", 511, {"step": {}, "copies": 1000}),
        ("`logistic`, d = 280, `window` 2,000", 280, {"window": 2000}),
        ("`logistic`, d = 130, `chain`", 130, {"chain": "extra"}),
        ("`quantile`, d = 511", 511, {"kind": "quantile"}),
        ("`quantile`, d = 130", 130, {"kind": "quantile"}),
        ("`quantile`, d = 43", 43, {"kind": "quantile"}),
        ("`mean`, d = 512, `chain`", 512, {"kind": "mean", "chain": "extra"}),
        ("`mean`, d = 199, `chain`", 199, {"kind": "mean", "chain": "extra"}),
        ("`mean`, d = 1,600, 5 quantiles", 1600, {"kind": "mean", "quantiles": [0.05, 0.25, 0.5, 0.75, 0.95]}),
    ):
        rng = np.random.default_rng(0)
        part = requests(d, 20_000)[0] | {"extra": rng.integers(256, size=20_000)}
        part["y"] = part["y"] + rng.standard_normal(20_000) * (fields.get("kind") == "quantile")
        model = Model(spec(d, **fields), history=True)
        with mock.patch("halfwidth.models.rules.goals._LONGEST_LEAP", 1.0):
            seconds = 20_000 / race({"ours": lambda: model.observe(part).n}, 1)["ours"][0]  # noqa: B023
        line(name, f"{seconds:.0f}", f"{seconds / timeout:.2f}")
        workload.forget()


@one_core()
def roles():
    rng, parts = np.random.default_rng(0), requests(20, 1_000_000)
    columns = {
        "`weight`": ("weight", lambda n: rng.random(n)),
        "`chain`, 8 of them": ("chain", lambda n: rng.integers(8, size=n)),
        "`chain`, 256 of them": ("chain", lambda n: rng.integers(256, size=n)),
        "`cluster`, whole numbers": ("cluster", lambda n: rng.integers(10**5, size=n)),
        "`cluster`, text": ("cluster", lambda n: np.char.add("user-", rng.integers(10**5, size=n).astype(str))),
    }
    cells = {name: [] for name in columns}
    for model in (spec(20), spec(20, "mean")):
        jobs = {
            name: ours(model | {role: "extra"}, [part | {"extra": make(workload.REQUEST)} for part in parts])
            for name, (role, make) in columns.items()
        }
        rates = race(jobs | {"none": ours(model, parts)})
        for name in columns:
            cells[name].append(ratio(rates[name], rates["none"]))
    heading("Rate over that with no such column", "With", "`logistic`", "`mean`")
    for name, ratios in cells.items():
        line(name, *ratios)


@one_core()
def readings():
    series = ar1(np.random.default_rng(0), 0.5, 1_000_000)
    ends = range(10_000, len(series) + 1, 10_000)

    def streamed():
        model = Model(kind="mean", features=["x"], stop=UNMET, history=True)
        for end in ends:
            model.observe({"x": series[end - 10_000 : end]})
            model.intervals()
        return len(series)

    def recomputed(lags):
        for end in ends:
            sm.OLS(series[:end], np.ones(end)).fit(cov_type="HAC", cov_kwds={"maxlags": int(lags(end))})
        return len(series)

    peers = {
        "Bartlett's optimum for this series, which is as accurate as ours": lambda n: (
            (1.5 * (4 / 3) ** 2 * n) ** (1 / 3)
        ),
        "statsmodels' rule of thumb, 4 (n/100)^(2/9)": lambda n: 4 * (n / 100) ** (2 / 9),
    }
    rates = race({"ours": streamed} | {name: partial(recomputed, lags) for name, lags in peers.items()}, 3)
    heading(
        "A million values of AR(0.5), read every 10,000", "HAC's lags", "`mean`, per second", "HAC each time", "Ratio"
    )
    for name in peers:
        line(name, rate(rates["ours"]), rate(rates[name]), ratio(rates["ours"], rates[name]))
