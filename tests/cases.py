"""A spec and data for every kind and solver. The shared suites run over this table."""

import numpy as np
from scipy.signal import lfilter

LEVELS = ["a", "b", "c"]
FEATURES = ["x", "z", {"name": "g", "levels": LEVELS}]
STEP = {"scale": 0.2, "decay": 0.6}

SPECS = {
    "mean": {"kind": "mean", "features": ["x", "z", "y"]},
    "mean-q2-burn-in": {"kind": "mean", "features": FEATURES, "laser": {"q": 2}, "burn_in": 150},
    "mean-phi1": {"kind": "mean", "features": ["x", "z"], "laser": {"phi": 1}, "batch_means": {"sizes": "even"}},
}
for kind in ("linear", "logistic", "poisson"):
    base = {"kind": kind, "target": "y", "features": FEATURES}
    SPECS |= {f"{kind}-newton": base, f"{kind}-sgd": base | {"solver": "sgd"}, f"{kind}-plain": base | {"step": STEP}}
SPECS["linear-sgd-batches"] = SPECS["linear-sgd"] | {"batch_size": 7}
SPECS["logistic-plain-batches"] = SPECS["logistic-plain"] | {"batch_size": 7, "burn_in": 100, "laser": {}}
SPECS["quantile"] = {"kind": "quantile", "target": "y", "features": FEATURES, "tau": 0.7}
SPECS["quantile-sgd"] = SPECS["quantile"] | {"solver": "sgd"}
SPECS["quantile-alone"] = {"kind": "quantile", "target": "y", "features": [], "tau": 0.7}
SPECS["mean-quantiles"] = SPECS["mean-q2-burn-in"] | {"quantiles": [0.1, 0.5]}
SPECS["quantile-plain"] = SPECS["quantile"] | {"step": STEP}
CHAIN, CLUSTER, WEIGHT = {"chain": "run"}, {"cluster": "user"}, {"weight": "w"}
SPECS["mean-chain"] = SPECS["mean"] | CHAIN | {"burn_in": 70}
SPECS["mean-chain-weight"] = SPECS["mean"] | CHAIN | WEIGHT | {"laser": {"q": 2}}
SPECS["mean-cluster"] = SPECS["mean"] | CLUSTER
SPECS["mean-weight"] = SPECS["mean"] | WEIGHT
SPECS["linear-cluster-weight"] = SPECS["linear-newton"] | CLUSTER | WEIGHT
SPECS["logistic-chain"] = SPECS["logistic-newton"] | CHAIN | {"burn_in": 70}
SPECS["poisson-sgd-weight"] = SPECS["poisson-sgd"] | WEIGHT
SPECS["logistic-plain-cluster-weight"] = SPECS["logistic-plain"] | CLUSTER | WEIGHT
SPECS["quantile-chain-weight"] = SPECS["quantile"] | CHAIN | WEIGHT
SPECS["quantile-cluster"] = SPECS["quantile"] | CLUSTER
SPECS["mean-quantiles-chain-weight"] = SPECS["mean"] | CHAIN | WEIGHT | {"quantiles": [0.8]}
SPECS["quantile-alone-cluster"] = SPECS["quantile-alone"] | CLUSTER
SPECS["mean-chain-window"] = SPECS["mean-chain"] | {"window": 4501, "quantiles": [0.5]}
SPECS["logistic-window"] = SPECS["logistic-newton"] | {"window": 5000, "burn_in": 30}
LEARNT = ["x", "z", {"name": "g", "max_levels": 2}]
SPECS["mean-learnt-derived"] = SPECS["mean-chain"] | {"features": LEARNT, "derived": {"odds": "`g[a]` / (1 - `g[a]`)"}}
SPECS["poisson-formula"] = {
    "kind": "poisson",
    "formula": "y ~ x * g + I(z ** 2)",
    "features": LEARNT[2:],
    "exposure": "t",
    "derived": {"ratio": "exp(x)"},
}
SPECS["logistic-sgd-offset"] = SPECS["logistic-sgd"] | {"offset": "t"}
SPECS["root"] = {"kind": "root", "dimension": 2}
SPECS["root-plain"] = SPECS["root"] | {"step": STEP, "burn_in": 50}
SPECS["iterates"] = {"kind": "iterates", "dimension": 2}
SPECS["iterates-burn-in"] = SPECS["iterates"] | {"burn_in": 40}
SPECS["passive"] = {"kind": "passive", "dimension": 2, "constraints": [{"name": "sum", "a": [1, 1], "f": 0}]}
SPECS["passive-classical"] = {"kind": "passive", "dimension": 2, "algorithm": "classical", "batch_size": 30}
SPECS["passive-forgetting"] = SPECS["passive"] | {
    "kernel": "gaussian",
    "step": 0.05,
    "bandwidth": 0.5,
    "forgetting": 0.99,
}
COMPARED = {"by": "arm", "derived": {"gap": "x[arm=B] - x[arm=A]"}}
SPECS["mean-by"] = SPECS["mean-cluster"] | COMPARED | {"features": ["x"], "quantiles": [0.5], "burn_in": 20}
SPECS["logistic-by-chain-window"] = SPECS["logistic-chain"] | {"by": "arm", "features": ["x"], "window": 9000}
TIMED = {"time": "ts", "window": {"time": 4000}, "burn_in": {"time": 30}}
SPECS["mean-auto"] = SPECS["mean-quantiles-chain-weight"] | {"burn_in": "auto"}
SPECS["quantile-auto-by"] = SPECS["quantile"] | {"features": ["x"], "by": "arm", "burn_in": "auto"}
SPECS["linear-chain-time"] = SPECS["linear-newton"] | CHAIN | TIMED


def data(spec, n, seed=0):
    """Columns for a spec. z is serially dependent."""
    rng = np.random.default_rng(seed)
    if spec["kind"] == "root":  # values that cancel, as they do under feedback
        return {"value": np.diff(rng.standard_normal((n + 1, 2)), axis=0)}
    if spec["kind"] == "iterates":  # SGD on a quadratic, with a step that keeps the path's memory short
        noise = rng.standard_normal((n, 2))
        theta = lfilter([0, -0.01], [1, -0.99], noise, axis=0)
        return {"theta": theta + np.array([1, -0.5]), "gradient": theta + noise}
    if spec["kind"] == "passive":
        theta = 2 * rng.standard_normal((n, 2))
        return {"theta": theta, "gradient": theta - [1, -0.5] + rng.standard_normal((n, 2))}
    x, noise, codes = rng.standard_normal(n), rng.standard_normal(n + 1), rng.integers(3, size=n)
    z = (noise[1:] + noise[:-1]) / 2
    eta = 0.2 + 0.5 * x - 0.3 * z + 0.3 * (codes == 1)
    if spec["kind"] == "logistic":
        y = rng.random(n) < 1 / (1 + np.exp(-eta))
    else:
        y = rng.poisson(np.exp(eta)) if spec["kind"] == "poisson" else eta + rng.standard_normal(n)
    columns = {"x": x, "z": z, "g": np.array(LEVELS)[codes], "y": y.astype(float)}
    if "weight" in spec:
        columns["w"] = rng.exponential(size=n) * (rng.random(n) < 0.9)
    if "exposure" in spec or "offset" in spec:
        columns["t"] = rng.uniform(0.8, 1.2, n)
    if "time" in spec:
        columns["ts"] = np.arange(n) + rng.uniform(-20, 20, n)
    if "by" in spec:
        columns["arm"] = rng.choice(["A", "B"], n, p=[0.7, 0.3])
    if "chain" in spec:
        columns["run"] = rng.choice(["a", "b", "3", "d"], n, p=[0.4, 0.3, 0.2, 0.1])
    if "cluster" in spec:
        columns["user"] = rng.integers(1500, size=n)
    return columns


def cut(columns, low, high=None):
    return {name: values[low:high] for name, values in columns.items()}


def records(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def fitted(spec, columns=None, **fields):
    from halfwidth import Model

    model = Model(spec, **fields)
    model.observe(data(spec, 5000) if columns is None else columns)
    return model


def values(result, field="estimate"):
    return np.array([getattr(p, field) for p in result.parameters], float)
