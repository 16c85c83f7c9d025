"""What stays flat: time, bytes and memory as rows and models grow, and the time to start or to refuse."""

import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import redis

from benchmarks.speed import workload
from benchmarks.speed.service import D, arrow_bodies, running
from benchmarks.speed.workload import REQUEST, race, ratio, spec
from benchmarks.study import heading, line
from halfwidth import Model
from halfwidth_client import Client, frames
from tests import limits, servers


def megabytes(pid, field="VmHWM"):
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def long_run():
    """Two million rows, drawn from at random: a cycle would be one long dependence."""
    rng, pool = np.random.default_rng(0), workload.requests(D, 2_000_000)
    model, saved = Model(spec(D), history=True), {}
    for n in (10**7, 10**8):
        while model.n < n:
            model.observe(pool[rng.integers(len(pool))])
        saved[n] = model.snapshot()
    bodies = arrow_bodies(200_000)
    with running() as service:
        client = Client(service.url)
        store = redis.Redis(unix_socket_path=str(service.directory / "data/run/redis.sock"))

        def job(n):
            model = client.restore(str(n), saved[n])
            return sum(model.send(body, frames.ARROW).accepted for body in bodies)

        rates = race({n: lambda n=n: job(n) for n in saved}, 41)
        stored = {n: sum(map(len, store.hvals(f"halfwidth:{{{n}}}:pieces"))) for n in saved}
        heading("A long stream, over HTTP", "", "n = 10 million", "n = 100 million", "Ratio")
        line("Nanoseconds for each row", *(f"{1e9 / np.median(r):.0f}" for r in rates.values()), ratio(*rates.values()))
        line("Bytes of state", *(f"{size:,}" for size in stored.values()), f"{stored[10**8] / stored[10**7]:.2f}")
        line("The worker's peak memory", "", f"{megabytes(service.process.pid):.0f} MB", "")


def _peak_of_fit(path):
    code = "import sys; from halfwidth.cli.main import app; app(sys.argv[1:], standalone_mode=False); "
    code += "print(open('/proc/self/status').read())"
    output = subprocess.run(
        [sys.executable, "-c", code, "fit", path, "--kind", "logistic", "--target", "y"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    return int(re.search(r"VmHWM:\s+(\d+)", output)[1]) / 1024


def _in_megabytes(ours, against):
    return f"{ours:.0f} MB", f"{against:.0f} MB", f"{ours / against:.2f}"


def start():
    heading("Starting", "", "Ours", "Against", "Ratio")
    imports = "import fastapi, httpx2, msgspec, numba, numpy, orjson, prometheus_client, pyarrow.compute, "
    imports += "pyarrow.csv, pydantic_settings, redis.asyncio, scipy.linalg, scipy.special, typer, uvicorn"

    def timed(action):
        began = time.perf_counter()
        action()
        return time.perf_counter() - began

    with running() as service:
        starts, loads = [], []
        for _ in range(workload.ROUNDS):
            service.stop()
            starts.append(timed(service.start))
            loads.append(timed(lambda: subprocess.run([sys.executable, "-c", imports], check=True)))
        line(
            "A warm start, against importing the dependencies",
            f"{np.median(starts):.2f} s",
            f"{np.median(loads):.2f} s",
            ratio(starts, loads),
        )


def memory():
    heading("Memory", "", "Ours", "Against", "Ratio")
    with running("--no-access-log") as service:
        client, idle = Client(service.url), megabytes(service.process.pid, "VmRSS")
        rows = {name: values[:15] for name, values in workload.requests(5, REQUEST)[0].items()}

        def use(k):
            model = client.create(f"m{k}", spec(5))
            model.observe(rows)
            return model.intervals().n

        use(0)
        first = megabytes(service.process.pid, "VmRSS")
        line("A worker after its first model, against an idle one", *_in_megabytes(first, idle))
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(use, range(1, 10_000))) == {15}
        assert len(client.models()) == 10_000
        grown = megabytes(service.process.pid) - first
        line("Its further growth with 10,000 models, against the cache's bound", *_in_megabytes(grown, 128))

    frame = pd.concat(map(pd.DataFrame, workload.requests(5, 1_000_000)), ignore_index=True).assign(
        g=np.resize(list("abc"), 10**6)
    )
    header, body = frame.to_csv(index=False).split("\n", 1)
    with tempfile.NamedTemporaryFile() as file:
        writers = {
            "CSV": lambda times: Path(file.name).write_text(f"{header}\n{body * times}"),
            "Parquet": lambda times: pd.concat([frame] * times, ignore_index=True).to_parquet(file.name),
        }
        for name, write in writers.items():
            small, large = ((write(times), _peak_of_fit(file.name))[1] for times in (1, 10))
            line(
                f"`fit` on 10 million rows of {name}, against 1 million",
                f"{large:.0f} MB",
                f"{small:.0f} MB",
                f"{large / small:.2f}",
            )


def refusals():
    with (
        tempfile.TemporaryDirectory() as directory,
        servers.Service(directory, command=limits.CAPPED, **limits.SETTINGS) as service,
    ):
        for name, model in limits.MODELS.items():
            service.http.put(f"/v1/models/{name}", json=model)
        seconds = {}
        for name, make in limits.ATTEMPTS.items():
            attempt = make()
            response = limits.send(service, attempt)
            assert response.status_code == attempt.status
            seconds[name] = response.elapsed.total_seconds()
    heading("Refusals just past each limit, under a memory cap of 1 GiB", "Limits tried", "Median", "Slowest")
    slowest = max(seconds, key=seconds.get)
    line(
        len(seconds),
        f"{1e3 * np.median(list(seconds.values())):.0f} ms",
        f"{1e3 * seconds[slowest]:.0f} ms ({slowest})",
    )
