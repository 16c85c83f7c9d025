"""Exactly once under faults, and how soon writes resume. `python -m benchmarks.faults [PART...]`."""

import contextlib
import random
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.study import heading, line
from halfwidth_client import Client
from tests import failovers, faults
from tests.servers import Service

SET_UPS = {"Sentinel": partial(failovers.sentinel, watchers=3), "Cluster": failovers.cluster}
FREEZES = 5


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as directory:
        yield Path(directory)


def begin(title):
    heading(title, "Set-up", "Faults", "Rows acknowledged", "Rows counted", "Means equal")


def report(label, outcome):
    (sent, mean), (counted, estimate) = outcome.acknowledged, outcome.found
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(outcome.faults.items()))
    line(label, kinds, f"{sent:,}", f"{counted:,}", mean == estimate)


def single():
    plan = random.Random(0).choices(["worker", "redis", "reply", "replies"], k=100)
    begin("8 producers, 2 workers, one server")
    for label, protected, count in (("One server", True, 100), ("One server, no idempotency keys", False, 20)):
        with scratch() as directory:
            report(label, faults.run(directory, plan[:count], protected))


def segments():
    begin("8 producers, 2 workers, new segments all the time")
    with scratch() as directory:
        plan = random.Random(0).choices(["worker", "redis", "reply", "replies"], k=30)
        outcome = faults.run(directory, plan, by="segment")
        report(f"One server, {len(outcome.found[1])} segments", outcome)


def replicated():
    plan = random.Random(0).choices(["failover", "freeze", "crash", "worker"], weights=[3, 3, 2, 1], k=50)
    begin("8 producers, 2 workers, all replicas awaited")
    for label, set_up in SET_UPS.items():
        with scratch() as directory, set_up(directory) as redis:
            report(label, faults.run_replicated(directory, redis, plan))


def freezes():
    heading(f"Seconds from a primary's freeze, {FREEZES} times", "Set-up", "To the next acknowledged write")
    for label, set_up in SET_UPS.items():
        with scratch() as directory, set_up(directory) as redis, Service(directory, redis_url=redis.url) as service:
            model, seconds = Client(service.url, retry_for=120).create("m", kind="mean", features=["x"]), []
            for _ in range(FREEZES):
                primary = redis.primary()
                model.observe({"x": 1})
                with primary.frozen():
                    began = time.monotonic()
                    model.observe({"x": 1})
                    seconds.append(time.monotonic() - began)
            line(label, ", ".join(f"{value:.1f}" for value in seconds))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (single, segments, replicated, freezes)}
    for name in sys.argv[1:] or parts:
        parts[name]()
