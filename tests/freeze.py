"""Writes a release's data directory, with what it answered. `python -m tests.freeze FOLDER`, once for each release."""

import gzip
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import redis

from halfwidth.store.embedded import EmbeddedServer
from halfwidth_client import Client
from tests.cases import SPECS, cut, data, records
from tests.servers import Service, until

FOREVER = 10**9  # seconds for which idempotency keys are kept
FOLDED, WAITING = 2100, 5


def answers(model):
    readings = [model.intervals(method=method).to_dict() for method in model.info().methods]
    return {"intervals": readings, "stop": model.stop_status().to_dict(), "history": model.history().to_dict()}


def fill(client, name, spec):
    """One request that folds a block, and one that is only appended."""
    model, columns = client.create(name, spec), data(spec, FOLDED + WAITING)
    model.observe(cut(columns, 0, FOLDED))
    body = json.dumps(records(cut(columns, FOLDED)))
    receipt = model.send(body.encode(), "application/json", idempotency_key="stored")
    return {"spec": spec, "body": body, "receipt": receipt.to_dict(), "answers": answers(model)}


def freeze(folder):
    with tempfile.TemporaryDirectory() as directory:
        with Service(directory, receipt_seconds=FOREVER) as service, Client(service.url) as client:
            rules = ({"stop": {"half_width": width}} for width in [0.3, 0.001] * len(SPECS))
            models = {name: fill(client, name, spec | next(rules)) for name, spec in SPECS.items()}
        # Rewritten, the file holds each key once instead of every commit.
        with EmbeddedServer(Path(directory, "data")) as server, redis.Redis.from_url(server.url) as store:
            store.bgrewriteaof()
            until(lambda: not store.info()["aof_rewrite_in_progress"])
        with Service(directory, receipt_seconds=FOREVER) as service, Client(service.url) as client:
            models["last"] = fill(client, "last", SPECS["mean"])  # so that the file has commits to replay too
        with tarfile.open(folder / "data.tar.xz", "x:xz") as archive:
            archive.add(Path(directory, "data/appendonlydir"), "appendonlydir")
    (folder / "data.json.gz").write_bytes(gzip.compress(json.dumps(models).encode(), mtime=0))


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
