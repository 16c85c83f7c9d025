"""The data, and the peers. Each function returns a job: something to call, that returns the rows it took."""

import time
from functools import cache

import numpy as np
import statsmodels.api as sm
import vowpalwabbit
from river import linear_model
from scipy import special
from sklearn.linear_model import SGDClassifier

from halfwidth import Model

REQUEST = 20_000
ROUNDS = 9
UNMET = {"half_width": 1e-6}


@cache
def table(d, n):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, d)).round(6)
    return x, 1.0 * (rng.random(n) < special.expit(x @ np.linspace(0, 1, d) / np.sqrt(d / 20)))


def spec(d, kind="logistic", **fields):
    target = {} if kind == "mean" else {"target": "y"}
    return {"kind": kind, **target, "features": [f"x{j}" for j in range(d)], "stop": UNMET, **fields}


@cache
def requests(d, n):
    x, y = table(d, n)
    names = [*spec(d)["features"], "y"]
    return [
        dict(zip(names, np.vstack([x[low : low + REQUEST].T, y[low : low + REQUEST]]), strict=True))
        for low in range(0, n, REQUEST)
    ]


def forget():
    table.cache_clear()
    requests.cache_clear()


def records(d, n):
    x, y = table(d, n)
    names = [*spec(d)["features"], "y"]
    return [dict(zip(names, [*row, int(target)], strict=True)) for row, target in zip(x.tolist(), y, strict=True)]


def ours(model_spec, parts, history=True):
    def job():
        model = Model(model_spec, history=history)
        for part in parts:
            model.observe(part)
        return model.intervals().n

    return job


def under_way(model_spec, parts):
    """One model takes the same rows again and again. Its first time is not measured."""
    model = Model(model_spec, history=True)

    def job():
        accepted = sum(model.observe(part).accepted for part in parts)
        model.intervals()
        return accepted

    job()
    return job


def scikit_learn(d, n):
    """At its fastest."""
    x, y = table(d, n)

    def job():
        learner = SGDClassifier("log_loss", average=True, shuffle=False, penalty=None)
        for low in range(0, n, REQUEST):
            learner.partial_fit(x[low : low + REQUEST], y[low : low + REQUEST], classes=[0, 1])
        return n

    return job


def statsmodels(d, n):
    x, y = table(d, n)
    return lambda: sm.GLM(y, sm.add_constant(x), family=sm.families.Binomial()).fit(cov_type="HC0").nobs


def river(d, n):
    rows = [(row, row.pop("y")) for row in records(d, n)]

    def job():
        learner = linear_model.LogisticRegression()
        for row, target in rows:
            learner.learn_one(row, target)
        return n

    return job


def vowpal_wabbit(d, n, directory):
    lines = (
        f"{2 * row.pop('y') - 1} | " + " ".join(f"{name}:{value}" for name, value in row.items())
        for row in records(d, n)
    )
    (path := directory / "rows.vw").write_text("\n".join(lines) + "\n")

    def job():
        vowpalwabbit.Workspace(f"--bootstrap 10 --loss_function logistic --quiet -d {path}").finish()
        return n

    return job


def race(jobs, rounds=ROUNDS):
    """Rows per second of each job in each round. They take turns, so a slow spell of the machine hits them all."""
    rates = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.perf_counter()
            rates[name].append(job() / (time.perf_counter() - began))
    return {name: np.array(values) for name, values in rates.items()}


def rate(values):
    median = np.median(values)
    return f"{median / 1e6:.2f} M" if median >= 1e6 else f"{median / 1e3:.3g} k"


def ratio(ours, theirs, digits=2):
    return f"{np.median(np.divide(ours, theirs)):.{digits}f}"
