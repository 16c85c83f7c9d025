"""What a new user waits for, against the release that compiled every kernel at once. It needs the git history."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import halfwidth
from benchmarks.study import heading, line
from halfwidth_client import Client
from tests.servers import Service

RELEASE, ROOT = "fc6bc7b", Path(__file__).parents[2]
CALLS, ROUNDS = 200_000, 5


def _seconds(root, cache, *words):
    paths = {"PYTHONPATH": f"{root}/service:{root}/client", "NUMBA_CACHE_DIR": str(cache)}
    began = time.perf_counter()
    command = [sys.executable, "-m", "halfwidth", *map(str, words)]
    subprocess.run(command, env=os.environ | paths, check=True, capture_output=True)
    return time.perf_counter() - began


def _own_time_of_a_call():
    def simulate(rng):
        return rng.random()

    halfwidth.run(simulate, stop={"half_width": 0.01})
    began, rng = time.perf_counter(), np.random.default_rng(0)
    model = halfwidth.run(simulate, stop={"half_width": 1.96 / (12 * CALLS) ** 0.5}, seed=0)
    middle = time.perf_counter()
    for _ in range(model.n):
        simulate(rng)
    return (2 * middle - began - time.perf_counter()) / model.n


def _seeding():
    began = time.perf_counter()
    for seed in range(10_000):
        np.random.default_rng(seed)
    return (time.perf_counter() - began) / 10_000


def first_steps():
    heading("First steps", "", "Now", "Against", "Ratio")
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "x", "-C", directory], input=archive, check=True)
        rows = np.random.default_rng(0).standard_normal((5000, 2))
        np.savetxt(table := directory / "rows.csv", rows, delimiter=",", header="x,y", comments="")

        def compare(title, cache, rounds, *words):
            times = [[_seconds(root, directory / cache, *words) for root in (ROOT, directory)] for _ in range(rounds)]
            ours, theirs = np.median(times, axis=0)
            line(title, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}")

        compare("`halfwidth demo`, with no kernel compiled", "one", 1, "demo")
        compare("`halfwidth fit` of a mean, with none", "two", 1, "fit", table, "--kind", "mean")
        compare("`halfwidth --help`", "two", ROUNDS, "--help")
        with Service(directory / "data") as service:
            Client(service.url).create("m", kind="mean", features=["x", "y"])
            compare("`halfwidth send` of 5,000 rows", "two", ROUNDS, "send", "m", table, "--url", service.url)
    ours, seeding = _own_time_of_a_call(), _seeding()
    title = "`run`'s own time for each call, against only making a `default_rng`"
    line(title, f"{1e6 * ours:.1f} µs", f"{1e6 * seeding:.1f} µs", f"{ours / seeding:.2f}")
