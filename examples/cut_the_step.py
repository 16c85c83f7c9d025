"""Constant-step SGD that cuts its step whenever it has settled. `python examples/cut_the_step.py [URL]`.

Once the iterates only wander, their distance from any fixed point neither grows nor shrinks on average. For the step s
and the gradients g, that means mean((theta - anchor)'g) = s / 2 * mean(|g|^2), which is Yaida's relation. While SGD
still travels, the ratio of the two sides is far from 1. Both sides depend strongly on their past, as LASER expects.
"""

import sys

import numpy as np

from halfwidth_client import Client

STEPS, TOLERANCE, REQUEST = (0.05, 0.0125, 0.003125), 0.2, 500
SPEC = {"kind": "mean", "features": ["pull", "noise"], "derived": {"ratio": "pull / noise"}}

rng = np.random.default_rng(0)
scales = np.geomspace(0.3, 1, 20)
truth = 3 * rng.standard_normal(20)


def gradient(theta):
    """Of the squared error on one new row."""
    x = scales * rng.standard_normal(20)
    return (x @ (theta - truth) + rng.standard_normal()) * x


def has_settled(model):
    ratio = model.intervals()["ratio"]
    return ratio.status == "ok" and ratio.lower > 1 - TOLERANCE and ratio.upper < 1 + TOLERANCE


def descend(model, theta, step, rows):
    """The iterate after so many rows, or sooner if it has settled."""
    anchor = theta
    for _ in range(rows // REQUEST):
        statistics = []
        for _ in range(REQUEST):
            g = gradient(theta)
            statistics.append({"pull": (theta - anchor) @ g, "noise": step / 2 * g @ g})
            theta = theta - step * g
        model.observe(statistics)
        if has_settled(model):
            break
    return theta


if __name__ == "__main__":
    client, theta = Client(*sys.argv[1:]), np.zeros(20)
    for step in STEPS:
        rows, used, is_settled = REQUEST, 0, False
        while not is_settled:  # each test begins afresh and is twice as long, so the way here is forgotten
            model = client.create(f"step-{step}-{rows}", SPEC)
            theta = descend(model, theta, step, rows)
            rows, used, is_settled = 2 * rows, used + model.info().n, has_settled(model)
            model.delete()
        error = np.sum((scales * (theta - truth)) ** 2)
        print(f"The step {step} settled after {used:,} rows, with an excess squared error of {error:.3f}.")
