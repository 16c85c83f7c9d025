"""Run emcee until the posterior means are known well enough. `python examples/stop_mcmc.py [URL]`."""

import sys

import emcee
import numpy as np

from halfwidth_client import Client

rng = np.random.default_rng(0)
measurements = rng.normal(3.0, 2.0, size=200)


def log_posterior(walkers):
    mu, log_sigma = walkers.T
    squares = ((measurements[:, None] - mu) ** 2).sum(axis=0)
    return -len(measurements) * log_sigma - squares / (2 * np.exp(2 * log_sigma))


model = Client(*sys.argv[1:]).create(
    "posterior", kind="mean", features=["mu", "log_sigma"], burn_in=200, stop={"half_width": 0.005}
)
sampler = emcee.EnsembleSampler(32, 2, log_posterior, vectorize=True)
state = emcee.State(rng.normal(1.0, 0.1, size=(32, 2)), random_state=np.random.RandomState(0).get_state())

while True:
    sampler.reset()
    state = sampler.run_mcmc(state, 200)
    # One row for each step, with the mean over the walkers. Rows that interleaved them would hide their memory.
    if model.observe(sampler.get_chain().mean(axis=1)).stopped:
        break

print(model.stop_status())
print(f"The exact posterior mean of mu is {measurements.mean():.5f}.")
