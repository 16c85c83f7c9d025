"""Find the arrival rate at which a simulated queue's mean wait is 1. `python examples/find_root.py [URL]`."""

import sys

import numpy as np

from halfwidth_client import Client

rng = np.random.default_rng(0)


def excess_wait(point):
    """Simulate 2,000 customers at one server. The point is the logit of the load, so any value is a valid one."""
    load = 1 / (1 + np.exp(-point[0]))
    backlog = np.cumsum(rng.exponential(size=2000) - rng.exponential(1 / load, size=2000))
    waits = backlog - np.minimum(np.minimum.accumulate(backlog), 0)
    return waits[200:].mean() - 1


model = Client(*sys.argv[1:]).create("queue", kind="root", dimension=1, start=[-1.0], stop={"half_width": 0.015})
model.find_root(excess_wait)
print(model.stop_status())
print("Queueing theory puts it at a load of 1/2, a logit of 0.")
