"""What three costly models do to a fourth and to a shutdown, in a worker of 3 GB. And what ten times more costs."""

import contextlib
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa

from benchmarks.speed.scale import megabytes
from benchmarks.study import heading, line
from halfwidth_client import Client, HalfwidthError, RefusedError, frames
from tests.api.test_costly_models import CAPPED
from tests.ingest.test_fuzz import arrow
from tests.servers import Service

SECONDS, SHUTDOWN_SECONDS = 15, 10
_PRODUCTS = " + ".join(f"x{j % 9} * x{j // 8}" for j in range(72))
_FIVE = [0.05, 0.25, 0.5, 0.75, 0.95]


class Load(NamedTuple):
    width: int
    rows: int
    fields: dict
    labels: int = 256
    form: str = "Arrow"

    def spec(self):
        target = {"target": "y"} if "kind" in self.fields else {"kind": "mean"}
        return {"features": [f"x{j}" for j in range(self.width)], "stop": {"half_width": 1e-6}} | target | self.fields

    @property
    def media_type(self):
        return {"CSV": "text/csv", "records": frames.JSON, "columns": frames.JSON}.get(self.form, frames.ARROW)

    def body(self):
        rng = np.random.default_rng(0)
        columns = {f"x{j}": rng.standard_normal(self.rows) for j in range(self.width)}
        y = rng.integers(2, size=self.rows) if self.fields.get("kind") == "logistic" else rng.random(self.rows)
        table = pa.table(columns | {"y": y, "g": rng.integers(self.labels, size=self.rows)})
        if self.form == "CSV":
            return table.to_pandas().to_csv(index=False).encode()
        if self.media_type == frames.ARROW:
            return arrow(table)
        return orjson.dumps(table.to_pylist() if self.form == "records" else table.to_pydict())


LOADS = {
    "`linear`, `window` 20": Load(1, 60_000, {"kind": "linear", "window": 20}),
    "100 `derived` of 72 products": Load(10, 2000, {"derived": {f"d{k}": f"{k} + {_PRODUCTS}" for k in range(100)}}),
    "120 columns, 100 quantiles": Load(120, 2000, {"quantiles": [k / 101 for k in range(1, 101)]}),
    "50 columns, 5 quantiles, `window` 200": Load(50, 100, {"quantiles": _FIVE, "window": 200}),
    "`logistic`, d = 511, 1,000 copies": Load(511, 20_000, {"kind": "logistic", "step": {}, "copies": 1000}),
    "`quantile`, d = 511": Load(511, 20_000, {"kind": "quantile"}),
    "512 columns, 256 chains": Load(512, 20_000, {"chain": "g"}),
    "10,000 columns": Load(10_000, 1500, {}),
    "1,000 segments, `compare`": Load(5, 500_000, {"by": "g", "compare": {"baseline": 0}}, labels=1000),
    "10,000 columns, exported and restored": Load(10_000, 300, {}, form="snapshot"),
    "120 MB of CSV": Load(5, 1_000_000, {}, form="CSV"),
    "120 MB of JSON records": Load(2, 1_400_000, {}, form="records"),
    "120 MB of JSON columns": Load(2, 1_900_000, {}, form="columns"),
}


def _keep_busy(client, model, body, load, done):
    """Each request is followed by a reading. It gives how they ended."""
    endings = set()
    while not done.is_set():
        try:
            if load.form == "snapshot" and "served" in endings:
                client.restore(model.name, model.snapshot())
            else:
                model.send(body, load.media_type)
            model.intervals()
            endings.add("served")
        except RefusedError as error:
            endings.add(str(error.status))
            done.wait(1)
        except HalfwidthError as error:
            if not done.is_set():
                endings.add("429" if "Too many large bodies" in str(error) else "no answer")
            done.wait(1)
    return endings


def _waits(model, seconds):
    ends, waits = time.monotonic() + seconds, []
    while time.monotonic() < ends:
        for ask in (partial(model.observe, {"x": time.monotonic() % 1}), model.intervals):
            began = time.perf_counter()
            ask()
            waits.append(time.perf_counter() - began)
        time.sleep(0.02)
    return np.array(waits)


@contextlib.contextmanager
def _serving(**options):
    with tempfile.TemporaryDirectory() as directory, Service(directory, "--no-access-log", **options) as service:
        client = Client(service.url, retry_for=0, timeout=600)
        (small := client.create("small", kind="mean", features=["x"])).observe({"x": np.arange(5000) % 7})
        small.intervals()
        yield service, client, small


def isolation(loads=LOADS):
    columns = "Median wait, over idle", "Longest wait, s", "Their requests", "Peak memory, MB", "SIGTERM to exit, s"
    heading(
        f"A small model beside three costly ones, with `shutdown_seconds` {SHUTDOWN_SECONDS}", "Each of three", *columns
    )
    for name in loads:
        load, done = LOADS[name], threading.Event()
        with (
            _serving(command=CAPPED, shutdown_seconds=SHUTDOWN_SECONDS) as (service, client, small),
            ThreadPoolExecutor(3) as pool,
        ):
            body, idle = load.body(), _waits(small, 1)
            models = [client.create(f"m{k}", load.spec()) for k in range(3)]
            busy = [pool.submit(_keep_busy, client, model, body, load, done) for model in models]
            try:
                waits, peak = _waits(small, SECONDS), megabytes(service.process.pid)
            finally:
                done.set()
            began = time.perf_counter()
            service.stop()
            seconds = time.perf_counter() - began
            endings = ", ".join(sorted(set().union(*(each.result() for each in busy)))) or "still at work"
            assert "Traceback" not in service.log(), service.log()
        line(
            name,
            f"{np.median(waits) / np.median(idle):.1f}",
            f"{waits.max():.2f}",
            endings,
            f"{peak:,.0f}",
            f"{seconds:.1f}",
        )


def _cost(load, models):
    body = load.body()
    with _serving() as (service, client, _):
        Path(f"/proc/{service.process.pid}/clear_refs").write_text("5")  # resets the peak
        before, began = megabytes(service.process.pid), time.perf_counter()
        for k in range(models):
            (model := client.create(f"m{k}", load.spec())).send(body, load.media_type)
            model.intervals()
        return time.perf_counter() - began, megabytes(service.process.pid) - before


def growth():
    heading("Ten times as much", "Of", "Time", "Growth of the worker's memory")
    compared = {"by": "g", "compare": {"baseline": 0}}
    for name, sizes in {
        "Rows in a request, from 200,000": [(Load(5, 200_000 * k, {"quantiles": [0.5]}), 1) for k in (1, 10)],
        "Rows with `window` 20, from 2,000": [
            (Load(1, 2000 * k, {"kind": "linear", "window": 20}), 1) for k in (1, 10)
        ],
        "Segments of 500 rows, from 100": [(Load(1, 50_000 * k, compared, labels=100 * k), 1) for k in (1, 10)],
        "Models of 3,000 rows, from 50": [(Load(5, 3000, {"kind": "linear"}), 50 * k) for k in (1, 10)],
    }.items():
        less, more = (np.array(_cost(*size)) for size in sizes)
        line(name, *(f"{ratio:.1f}" for ratio in more / less))
