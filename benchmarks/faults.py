"""Exactly once under faults, and how soon writes resume. `python -m benchmarks.faults [PART...]`.

The parts mostly wait, so several can be run at once.
"""

import contextlib
import multiprocessing
import random
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.study import heading, line
from halfwidth_client import Client
from tests import failovers, faults
from tests.servers import Service

SET_UPS = {
    "Sentinel": partial(failovers.sentinel, watchers=3, as_shipped=True),
    "Cluster": partial(failovers.cluster, as_shipped=True),
}
FREEZES = 5
# The window is so long that it holds every row, so the right sums are known.
TIMED = {"time": "t", "window": {"time": "30d"}, "weight": "w", "stop": {"above": 1000}}
LARGE = {"quantiles": [k / 101 for k in range(1, 101)], "copies": 1000}  # each commit stages some of its pieces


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


def _plan(kinds, count, weights=None):
    return random.Random(0).choices(kinds, weights, k=count)


def _single(label, count, **fields):
    begin("8 producers, 2 workers, one server")
    with scratch() as directory:
        report(label, faults.run(directory, _plan(["worker", "redis", "reply", "replies"], count), **fields))


def single():
    _single("One server", 250)


def timed():
    _single("One server, with a window of time, weights and a decision", 250, **TIMED)


def segments():
    _single("One server, with new segments all the time", 200, by="segment")


def large():
    _single("One server, with a state that travels in pieces", 100, **LARGE)


def unkeyed():
    _single("One server, with no idempotency keys", 20, protected=False)


def _sentinel(label, seed, fields):
    plan = random.Random(seed).choices(["failover", "freeze", "crash", "worker"], [3, 3, 2, 2], k=40)
    with scratch() as directory, SET_UPS["Sentinel"](directory) as redis:
        report(label, faults.run_replicated(directory, redis, plan, **fields))


def sentinel():
    """Each failover takes a quarter of a minute, so three set-ups share them."""
    begin("8 producers, 2 workers, all replicas awaited")
    labels = "Sentinel", "Sentinel, with a window of time, weights and a decision", "Sentinel, with new segments"
    with ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:  # so that each picks its own ports
        list(pool.map(_sentinel, labels, range(3), ({}, TIMED, {"by": "segment"})))


def cluster():
    begin("8 producers, 2 workers, all replicas awaited")
    for label, count, fields in (("new segments", 140, {"by": "segment"}), ("a state in pieces", 40, LARGE)):
        plan = _plan(["reshard", "failover", "freeze", "crash", "worker"], count, [4, 2, 2, 1, 1])
        with scratch() as directory, SET_UPS["Cluster"](directory) as redis:
            report(f"Cluster, with {label}", faults.run_replicated(directory, redis, plan, **fields))


def losses():
    """One producer sends single rows as fast as it can, and no replica is awaited."""
    heading(f"A planned failover, {FREEZES} times", "Set-up", "Seconds of acknowledged rows that were lost")
    for label, set_up in SET_UPS.items():
        with scratch() as directory, set_up(directory) as redis, Service(directory, redis_url=redis.url) as service:
            model, seconds = Client(service.url, retry_for=120).create("m", kind="mean", features=["x"]), []
            for _ in range(FREEZES):
                redis.primary()
                before, sent, began = model.info().n, 0, time.monotonic()
                with ThreadPoolExecutor(1) as pool:
                    failover = pool.submit(lambda redis=redis: (redis.fail_over(), redis.primary()))
                    while not failover.done():
                        sent += model.observe({"x": 1}).accepted
                    failover.result()
                seconds.append((1 - (model.info().n - before) / sent) * (time.monotonic() - began))
            line(label, ", ".join(f"{value:.1f}" for value in seconds))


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
    parts = {f.__name__: f for f in (single, timed, segments, large, unkeyed, sentinel, cluster, losses, freezes)}
    for name in sys.argv[1:] or parts:
        parts[name]()
