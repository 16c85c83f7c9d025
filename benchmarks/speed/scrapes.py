"""A producer's wait while 1,000 models are scraped. `python -m benchmarks.speed.scrapes`."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.study import heading, line
from halfwidth_client import Client
from tests.servers import Service

MODELS = 1000
SPEC = {"kind": "mean", "features": ["ms"], "quantiles": [0.99]}


def waits_during(work, model):
    """How long the work takes, and each single-row request meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        began, task, waits = time.perf_counter(), pool.submit(work), []
        while not (waits and task.done()):
            sent = time.perf_counter()
            model.observe({"ms": 1.0})
            waits.append(time.perf_counter() - sent)
        return time.perf_counter() - began, np.array(waits)


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as directory, Service(directory) as service, Client(service.url) as client:
        models = [client.create(f"m{k}", SPEC) for k in range(MODELS)]
        for model in models:
            model.observe({"ms": rng.exponential(size=500)})
        producer = client.create("producer", kind="mean", features=["ms"])
        heading(f"{MODELS:,} models", "During", "Takes s", "A row's median wait, over idle", "Its longest wait ms")
        _, idle = waits_during(lambda: time.sleep(3), producer)
        line("No scrape", "", "1", f"{1000 * idle.max():.0f}")
        for name in ("A scrape after all have changed", "A scrape after one has"):
            seconds, waits = waits_during(lambda: service.http.get("/v1/metrics").raise_for_status(), producer)
            line(name, f"{seconds:.2f}", f"{np.median(waits) / np.median(idle):.1f}", f"{1000 * waits.max():.0f}")


if __name__ == "__main__":
    main()
