"""This checkout against another, in turns. `python -m benchmarks.speed.versus OTHER_CHECKOUT [http|engine]`."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.speed import service, workload
from benchmarks.study import heading, line
from halfwidth_client import Client, frames
from tests.servers import Service

ROUNDS, ENGINE_ROUNDS = 15, 7
HERE = Path(__file__).parents[2]
# A line with a workload's arguments begins a model. Each empty line feeds it a request, and gets back the seconds.
ENGINE = """
import ast, os, sys, time
from benchmarks.speed import workload
from halfwidth import Model
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
for text in sys.stdin:
    if text.strip():
        d, n, fields = ast.literal_eval(text)
        is_read = fields.pop("read", False)
        model, parts = Model(workload.spec(d, **fields)), iter(workload.requests(d, n))
        continue
    began = time.perf_counter()
    model.observe(next(parts))
    began = time.perf_counter() if is_read == "alone" else began
    is_read and (model.intervals(), model.stop_status())
    print(time.perf_counter() - began, flush=True)
"""
ENGINE_CASES = {
    "`logistic`, d = 20": (20, 1_000_000, {}),
    "`logistic`, d = 20, with no rule": (20, 1_000_000, {"stop": None}),
    "`linear`, d = 5": (5, 2_000_000, {"kind": "linear"}),
    "`logistic`, d = 20, `sgd`": (20, 400_000, {"solver": "sgd"}),
    "`logistic`, d = 20, plain `sgd`": (20, 1_000_000, {"step": {"scale": 0.1}}),
    "`mean`, d = 1": (1, 4_000_000, {"kind": "mean"}),
    "`mean`, d = 1, read after each request": (1, 2_000_000, {"kind": "mean", "read": True}),
    "The same, the readings alone": (1, 2_000_000, {"kind": "mean", "read": "alone"}),
    "`mean`, d = 3, quantiles, `window`, read": (
        3,
        1_000_000,
        {"kind": "mean", "quantiles": [0.9], "window": 100_000, "read": True},
    ),
    "`logistic`, d = 100": (100, 100_000, {}),
}


def importing(checkout):
    return {"PYTHONPATH": os.pathsep.join(str(checkout / folder) for folder in ("service", "client"))}


def compare(label, ours, theirs, rounds=ROUNDS):
    """Each goes first in every other round."""
    ours(), theirs()
    rates = np.array([(ours(), theirs()) if k % 2 else (theirs(), ours())[::-1] for k in range(rounds)]).T
    report(label, rates)


def report(label, rates):
    line(label, workload.rate(rates[0]), workload.rate(rates[1]), workload.ratio(*rates))


def http(other):
    rows, bodies = workload.records(service.D, 5003), service.arrow_bodies(1_000_000)
    with contextlib.ExitStack() as stack:
        pair = []
        for checkout in (HERE, other):
            running = Service(stack.enter_context(tempfile.TemporaryDirectory()))
            running.environment |= importing(checkout)
            pair.append(stack.enter_context(running))
            Client(running.url).create("m", workload.spec(service.D))

        def many(running):
            return lambda: service.wrk(f"{running.url}/v1/models/m/observations", rows, seconds=1)[0]

        def one_by_one(running):
            model = Client(running.url).model("m")
            return timed(lambda: sum(model.observe(row).accepted for row in rows[:50]))

        def arrow(running):
            return timed(service.upload(running, bodies, frames.ARROW))

        # The disk's speed drifts within seconds, so short turns make the fairest comparison.
        compare("Single rows, one at a time, keyed", *map(one_by_one, pair), rounds=151)
        compare("Arrow", *map(arrow, pair))
        csv = service.csv_bodies(200_000)
        compare("CSV", *(timed(service.upload(running, csv, "text/csv")) for running in pair))
        text = service.json_bodies(100_000)
        compare("JSON records", *(timed(service.upload(running, text, frames.JSON)) for running in pair))
        compare("Single rows, 32 connections", *map(many, pair), rounds=31)


def timed(job):
    return lambda: workload.race({"job": job}, 1)["job"][0]


def engine(other):
    """The two take turns at each request, on one core, so that the machine's changes of speed hit both alike."""

    def seconds(process):
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-c", ENGINE], env=os.environ | importing(HERE), **pipes) as ours,
        subprocess.Popen([sys.executable, "-c", ENGINE], env=os.environ | importing(other), **pipes) as theirs,
    ):
        for label, (d, n, fields) in ENGINE_CASES.items():
            rates = []
            for _ in range(ENGINE_ROUNDS):
                for process in (ours, theirs):
                    print((d, n, fields), file=process.stdin, flush=True)
                rates.append(
                    n / np.sum([(seconds(ours), seconds(theirs)) for _ in range(n // workload.REQUEST)], axis=0)
                )
            report(label, np.transpose(rates))


if __name__ == "__main__":
    heading("Rows per second", "Workload", "This checkout", "The other", "Median ratio")
    for name in sys.argv[2:] or ("http", "engine"):
        {"http": http, "engine": engine}[name](Path(sys.argv[1]).resolve())
