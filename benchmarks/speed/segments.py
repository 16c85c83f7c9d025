"""What many segments cost, against a model of the same rows with no `by`."""

import time
import uuid

import numpy as np
import pyarrow as pa
import redis

from benchmarks.speed.engine import one_core
from benchmarks.speed.service import running
from benchmarks.speed.workload import REQUEST, ours, race, ratio
from benchmarks.study import heading, line
from halfwidth import Model
from halfwidth_client import Client, frames

COUNTS = (10, 100, 1000)


def spec(columns, by):
    return {"kind": "mean", "features": [f"x{j}" for j in range(columns)]} | ({"by": "label"} if by else {})


def tables(rng, n, columns, count, *, as_text=False):
    """Each row's segment is drawn at random."""
    names = pa.array([f"/api/endpoint-{k}" for k in range(count)])
    for _ in range(n // REQUEST):
        labels = rng.integers(count, size=REQUEST)
        values = {f"x{j}": rng.standard_normal(REQUEST) for j in range(columns)}
        yield pa.table(values | {"label": names.take(labels)}) if as_text else values | {"label": labels}


def over_http(service, model_spec, parts):
    client = Client(service.url)
    bodies = [body.content for part in parts for body in frames.bodies(part, frames.Fields.of(model_spec))]

    def job():
        model = client.create(uuid.uuid4().hex, model_spec)
        for body in bodies:
            model.send(body, frames.ARROW)
        n = model.intervals().n
        model.delete()
        return n

    return job


def rates():
    """The time includes one reading of all intervals at the end."""
    rng = np.random.default_rng(0)
    heading("Rate of a `mean` over that with no `by`", "Way", "Rows", "Columns", *(f"{k:,} segments" for k in COUNTS))

    def compare(way, n, columns, job, **options):
        found = []
        for count in COUNTS:
            parts = list(tables(rng, n, columns, count, **options))
            pair = race({by: job(spec(columns, by), parts) for by in (False, True)}, 3)
            found.append(ratio(pair[True], pair[False]))
        line(way, f"{n:,}", columns, *found)

    with one_core():
        for n, columns in ((2_000_000, 1), (20_000_000, 1), (2_000_000, 10)):
            compare("In-process", n, columns, lambda model_spec, parts: ours(model_spec, parts, history=False))
        compare("In-process, text labels", 2_000_000, 1, lambda *both: ours(*both, history=False), as_text=True)
    with running() as service:
        for as_text in (False, True):
            way = "Arrow over HTTP" + ", text labels" * as_text
            compare(way, 4_000_000, 1, lambda *both: over_http(service, *both), as_text=as_text)


def _seconds_to_read(model, row):
    """After one more row, so that nothing is remembered."""
    model.observe(row)
    began = time.perf_counter()
    model.intervals()
    return time.perf_counter() - began


def many():
    rng = np.random.default_rng(0)
    heading(
        "With 1,000 segments", "Rows of each", "Bytes written for a request of 100 rows", "One reading, in plain ones"
    )
    with running() as service:
        client, server = Client(service.url), redis.Redis.from_url(service.embedded_url())
        for each in (20, 500):
            stored, local, plain = client.create(f"m{each}", spec(1, True)), Model(spec(1, True)), Model(spec(1, False))
            for part in tables(rng, 1000 * each, 1, 1000):
                stored.observe(part)
                local.observe(part)
            plain.observe({"x0": rng.standard_normal(each)})
            before, requests = server.info("stats")["total_net_input_bytes"], 2000
            for _ in range(requests):
                stored.observe({"x0": rng.standard_normal(100)}, segment=int(rng.integers(1000)))
            written = (server.info("stats")["total_net_input_bytes"] - before) / requests
            row = {"x0": 0.5, "label": 7}
            pairs = [
                _seconds_to_read(local, row) / np.mean([_seconds_to_read(plain, row) for _ in range(200)])
                for _ in range(5)
            ]
            line(f"{each:,}", f"{written:,.0f}", f"{np.median(pairs):,.0f}")
