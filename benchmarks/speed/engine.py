"""The engine in-process, on one core."""

import contextlib
import os
from functools import partial

import numpy as np
import statsmodels.api as sm

from benchmarks.speed import workload
from benchmarks.speed.workload import ours, race, rate, ratio, requests, spec
from benchmarks.study import ar1, heading, line
from halfwidth import Model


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
    heading(
        "The engine",
        "Model",
        "Rows per second",
        "Over scikit-learn",
        "Over it with `shuffle=False`",
        "Over statsmodels",
    )
    for d, n in ((20, 2_000_000), (5, 2_000_000), (200, 100_000)):
        parts = requests(d, n)
        jobs = {
            "`logistic`, defaults": ours(spec(d), parts),
            "`logistic`, plain `sgd`, 3 copies": ours(spec(d, step={}, copies=3), parts),
        }
        if d == 20:
            x = workload.table(d, n)[0]
            gradients = [{"theta": part, "gradient": part - 0.1 + part[::-1]} for part in np.split(x, len(parts))]
            jobs |= {
                "`logistic`, self-tuning `sgd`": ours(spec(d, solver="sgd"), parts),
                "`linear`": ours(spec(d, "linear"), parts),
                "`mean`": ours({"kind": "mean", "features": spec(d)["features"]}, parts),
                "`passive`": ours({"kind": "passive", "dimension": d}, gradients),
            }
        peers = {
            "scikit-learn": workload.scikit_learn(d, n),
            "scikit-learn, `shuffle=False`": workload.scikit_learn(d, n, shuffle=False),
            "statsmodels' GLM": workload.statsmodels(d, n // 10),
        }
        rates = race(jobs | peers)
        for name in jobs:
            line(f"d = {d}: {name}", rate(rates[name]), *(ratio(rates[name], rates[peer]) for peer in peers))
        for name in peers:
            line(f"d = {d}: *{name}*", rate(rates[name]), "", "", "")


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
    for model in (spec(20), {"kind": "mean", "features": spec(20)["features"]}):
        for rule in ({}, {"stop": {"half_width": 1e-5}}):
            jobs = {
                name: ours(model | rule | {role: "extra"}, [part | {"extra": make(workload.REQUEST)} for part in parts])
                for name, (role, make) in columns.items()
            }
            rates = race(jobs | {"none": ours(model | rule, parts)})
            for name in columns:
                cells[name].append(ratio(rates[name], rates["none"]))
    heading("Rate over that with no such column", "With", "`logistic`", "and a rule", "`mean`", "and a rule")
    for name, ratios in cells.items():
        line(name, *ratios)


@one_core()
def readings():
    series = ar1(np.random.default_rng(0), 0.5, 1_000_000)
    ends = range(10_000, len(series) + 1, 10_000)

    def streamed():
        model = Model(kind="mean", features=["x"])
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
