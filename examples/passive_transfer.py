"""Solve a constrained problem from other agents' gradients. `python examples/passive_transfer.py [URL]`."""

import sys

import numpy as np

from halfwidth_client import Client

rng = np.random.default_rng(0)
optimum = np.array([1.0, 2.0, 3.0])

model = Client(*sys.argv[1:]).create(
    "transfer",
    kind="passive",
    dimension=3,
    constraints=[{"name": "budget", "a": [1, 1, 1], "f": 3}],
    stop={"half_width": 0.1},
)

while True:
    # Agents that fit a regression of their own report its gradient wherever they happen to be.
    theta, x = rng.normal(0, 3, size=(5000, 3)), rng.standard_normal((5000, 3))
    y = x @ optimum + rng.standard_normal(5000)
    gradient = x * ((x * theta).sum(axis=1) - y)[:, None]
    if model.observe({"theta": theta, "gradient": gradient}).stopped:
        break

print(model.stop_status())
print("The free optimum is (1, 2, 3). With a sum of 3, it is (0, 1, 2).")
