"""Over HTTP, with durable commits. The load comes from this machine, and shares its cores."""

import contextlib
import json
import re
import subprocess
import sys
import tempfile
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from benchmarks.speed import workload
from benchmarks.speed.engine import one_core
from benchmarks.speed.workload import race, rate, ratio, requests, spec
from benchmarks.study import heading, line
from halfwidth_client import Client, frames
from tests import servers
from tests.servers import Service

D = 20


@contextlib.contextmanager
def running(*flags, **settings):
    with tempfile.TemporaryDirectory() as directory, Service(directory, *flags, **settings) as service:
        yield service


def arrow_bodies(n):
    return [body.content for part in requests(D, n) for body in frames.bodies(part, frames.Fields.of(spec(D)))]


def csv_bodies(n):
    return [pd.DataFrame(part).to_csv(index=False).encode() for part in requests(D, n)]


def json_bodies(n):
    rows = workload.records(D, n)
    return [orjson.dumps(rows[low : low + 5000]) for low in range(0, n, 5000)]


def upload(service, bodies, media, repeats=1):
    """One producer, one request at a time, each with its idempotency key."""
    client = Client(service.url)

    def job():
        model = client.create(uuid.uuid4().hex, spec(D))
        for body in bodies * repeats:
            model.send(body, media)
        return model.intervals().n

    return job


def bulk():
    csv, text = csv_bodies(200_000), json_bodies(200_000)
    with running() as service:
        rates = race(
            {
                "Arrow": upload(service, arrow_bodies(4_000_000), frames.ARROW),
                "scikit-learn": one_core()(workload.scikit_learn(D, 4_000_000)),
                "CSV": upload(service, csv, "text/csv", 5),
                "Vowpal Wabbit, `--bootstrap 10`": one_core()(workload.vowpal_wabbit(D, 200_000, service.directory)),
                "JSON records": upload(service, text, frames.JSON, 2),
                "River": one_core()(workload.river(D, 100_000)),
            }
        )
    heading("Bulk uploads", "Body", "Rows per second", "Peer, in-process", "Its rows per second", "Ratio")
    for body, peer in zip(list(rates)[::2], list(rates)[1::2], strict=True):
        line(body, rate(rates[body]), peer, rate(rates[peer]), ratio(rates[body], rates[peer]))


def wrk(url, rows=None, seconds=3):
    """Requests per second from 32 connections, and the median and 99th percentile in milliseconds."""
    script = 'done = function(s, l) print("result", s.requests / s.duration * 1e6, '
    script += "l:percentile(50) / 1e3, l:percentile(99) / 1e3) end\n"
    if rows:
        bodies = ",".join(f"[[{json.dumps(row)}]]" for row in rows)
        script += f"local bodies, k = {{{bodies}}}, 0\n"
        script += "request = function() k = k % #bodies + 1 "
        script += 'return wrk.format("POST", nil, {["Content-Type"] = "application/json"}, bodies[k]) end\n'
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as file:
        print(script, file=file, flush=True)
        output = subprocess.run(
            ["wrk", "-t1", "-c32", f"-d{seconds}", "-s", file.name, url], capture_output=True, text=True, check=True
        ).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output
    return [float(word) for word in re.search(r"result(.*)", output)[1].split()]


@contextlib.contextmanager
def bare():
    with tempfile.TemporaryDirectory() as directory:
        service = Service(directory)
        service.command = [
            sys.executable,
            "-m",
            "uvicorn",
            "benchmarks.speed.bare:app",
            "--port",
            str(service.port),
            "--no-access-log",
        ]
        with service:
            yield service


@contextlib.contextmanager
def uploading(service, bodies):
    model, done = Client(service.url).create("bulk", spec(D)), threading.Event()

    def send():
        while not done.is_set():
            model.send(bodies[0], frames.ARROW)
            bodies.append(bodies.pop(0))

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(send)
        try:
            yield
        finally:
            done.set()
    sender.result()


def small():
    rows, bodies, results = workload.records(D, 5003), arrow_bodies(400_000), {}
    with bare() as peer, running() as one, running("--workers", "2") as two:
        two.wait_for_workers(2)
        for service in (one, two):
            model = Client(service.url).create("m", spec(D))
            for body in bodies:
                model.send(body, frames.ARROW)
        for _ in range(workload.ROUNDS):
            found = {"bare POST": wrk(f"{peer.url}/rows", rows)}
            found["POST one row"] = wrk(f"{one.url}/v1/models/m/observations", rows)
            found["POST one row, 2 workers"] = wrk(f"{two.url}/v1/models/m/observations", rows)
            found["bare GET"] = wrk(f"{peer.url}/readyz")
            found |= {f"GET `/{leaf}`": wrk(f"{one.url}/v1/models/m/{leaf}") for leaf in ("intervals", "stop")}
            with uploading(one, bodies):
                found["POST one row, during a bulk upload"] = wrk(f"{one.url}/v1/models/m/observations", rows)
                found["GET `/intervals`, during a bulk upload"] = wrk(f"{one.url}/v1/models/m/intervals")
                found["GET `/intervals` of the model being uploaded"] = wrk(f"{one.url}/v1/models/bulk/intervals")
            for name, figures in found.items():
                results.setdefault(name, []).append(figures)
    heading("Small requests from 32 connections", "Request", "Per second", "Over the bare route", "p50, ms", "p99, ms")
    for name, figures in results.items():
        rates, middle, tail = np.array(figures).T
        against = np.array(results["bare POST" if "POST" in name else "bare GET"])[:, 0]
        line(name, rate(rates), ratio(rates, against), f"{np.median(middle):.1f}", f"{np.median(tail):.1f}")


def two_models():
    """A connection stays with the worker that accepted it, so two producers often share one of a service's two."""
    bodies = arrow_bodies(2_000_000)
    heading("Two producers, each with its own model", "Served by", "Rows per second", "Over one producer")
    with (
        running() as first,
        running(redis_url=first.embedded_url()) as second,
        running("--workers", "2") as shared,
        ThreadPoolExecutor(2) as pool,
    ):
        shared.wait_for_workers(2)

        def producers(*services):
            return lambda: sum(pool.map(lambda service: upload(service, bodies, frames.ARROW)(), services))

        jobs = {
            "One worker": producers(first, first),
            "`--workers 2`": producers(shared, shared),
            "Two services on one Redis, one for each": producers(first, second),
        }
        rates = race({"one": producers(first)} | jobs)
    for name in jobs:
        line(name, rate(rates[name]), ratio(rates[name], rates["one"]))


def capacity():
    bodies = arrow_bodies(400_000)
    heading(
        "Four producers, each uploading Arrow to its own model",
        "Workers",
        "Redis",
        "Rows per second",
        "Redis's share of the CPU",
    )
    for workers, shards in ((1, 1), (2, 1), (2, 3)):
        with tempfile.TemporaryDirectory() as directory, contextlib.ExitStack() as stack:
            path = Path(directory)
            nodes = (
                stack.enter_context(servers.cluster(path)) if shards > 1 else [stack.enter_context(servers.Redis(path))]
            )
            service = stack.enter_context(running("--workers", str(workers), redis_url=nodes[0].url))
            service.wait_for_workers(workers)

            def job(service=service):
                with ThreadPoolExecutor(4) as pool:
                    return sum(pool.map(lambda _: upload(service, bodies, frames.ARROW, 3)(), range(4)))

            pids = [node.process.pid for node in nodes], service.workers() or [service.process.pid]
            before = [sum(map(cpu_ticks, group)) for group in pids]
            rates = race({"ours": job}, 3)["ours"]
            redis, ours = (sum(map(cpu_ticks, group)) - start for group, start in zip(pids, before, strict=True))
            line(workers, f"{shards} shard{'s' * (shards > 1)}", rate(rates), f"{100 * redis / (redis + ours):.0f}%")


def cpu_ticks(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]))
