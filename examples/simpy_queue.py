"""Eight SimPy replications estimate a queue's time-average length. `python examples/simpy_queue.py [URL]`."""

import multiprocessing
import random
import sys

import simpy

from halfwidth_client import Client

ARRIVAL_RATE, SERVICE_RATE = 0.7, 1.0


def replicate(model, replication):
    rng, env = random.Random(replication), simpy.Environment()
    server, customers, since = simpy.Resource(env), 0, 0.0

    def change(step):
        """A row is a length that has just ended, and its weight is how long it lasted."""
        nonlocal customers, since
        producer.add({"customers": customers, "duration": env.now - since})
        customers, since = customers + step, env.now

    def visit():
        change(+1)
        with server.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(SERVICE_RATE))
        change(-1)

    def arrive():
        while True:
            yield env.timeout(rng.expovariate(ARRIVAL_RATE))
            env.process(visit())

    env.process(arrive())
    with model.producer(chain=replication, capacity=2000) as producer:
        while not producer.stopped:
            env.run(until=env.now + 100)


if __name__ == "__main__":
    model = Client(*sys.argv[1:]).create(
        "customers",
        kind="mean",
        features=["customers"],
        weight="duration",
        chain="replication",
        burn_in=200,
        stop={"relative": 0.05},
    )
    with multiprocessing.Pool(8) as pool:
        pool.starmap(replicate, [(model, replication) for replication in range(8)])
    print(model.stop_status())
    print(f"The exact time average is {ARRIVAL_RATE / (SERVICE_RATE - ARRIVAL_RATE):.5f}.")
