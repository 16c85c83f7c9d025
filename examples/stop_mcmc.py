"""Four MCMC processes run until the posterior means are known well enough. `python examples/stop_mcmc.py [URL]`."""

import multiprocessing
import sys

import emcee
import numpy as np

from halfwidth_client import Client

measurements = np.random.default_rng(0).normal(3.0, 2.0, size=200)


def log_posterior(point):
    mu, log_sigma = point
    return -len(measurements) * log_sigma - ((measurements - mu) ** 2).sum() / (2 * np.exp(2 * log_sigma))


def run_chain(model, chain):
    """One Metropolis chain, from a start of its own, until the service says that all of them together are enough."""
    start = np.random.default_rng(chain).normal(1.0, 1.0, size=(1, 2))
    state = emcee.State(start, random_state=np.random.RandomState(chain).get_state())
    sampler = emcee.EnsembleSampler(1, 2, log_posterior, moves=emcee.moves.GaussianMove([0.06, 0.008]))
    while True:
        sampler.reset()
        state = sampler.run_mcmc(state, 200, skip_initial_state_check=True)
        if model.observe(sampler.get_chain(flat=True), chain=chain).stopped:
            return


if __name__ == "__main__":
    model = Client(*sys.argv[1:]).create(
        "posterior", kind="mean", features=["mu", "log_sigma"], chain="chain", burn_in=500, stop={"half_width": 0.01}
    )
    with multiprocessing.Pool(4) as pool:
        pool.starmap(run_chain, [(model, chain) for chain in range(4)])
    print(model.stop_status())
    print(f"The exact posterior mean of mu is {measurements.mean():.5f}.")
