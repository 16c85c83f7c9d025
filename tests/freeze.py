"""Writes what a release stores and answers, its client and its surface. `python -m tests.freeze FOLDER`."""

import gzip
import json
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import redis

import halfwidth_client
from halfwidth.store.embedded import EmbeddedServer
from halfwidth_client import Client
from tests import surface
from tests.cases import SPECS, cut, data, records
from tests.servers import Service, until

FOREVER = 10**9  # seconds for which idempotency keys are kept
FOLDED, WAITING = 2100, 5
SNAPSHOTS = list(SPECS)[::6]  # they hold the same arrays as the directory, so a few do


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


def freeze_client(path):
    package = Path(halfwidth_client.__file__).parent
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for module in sorted(package.rglob("*.py")):
            archive.write(module, module.relative_to(package.parent))


def freeze(folder):
    folder.mkdir()
    freeze_client(folder / "client.zip")
    (folder / "surface.txt").write_text("".join(f"{fact}\n" for fact in sorted(surface.facts())))
    with tempfile.TemporaryDirectory() as directory:
        with Service(directory, receipt_seconds=FOREVER) as service, Client(service.url) as client:
            rules = ({"stop": {"half_width": width}} for width in [0.3, 0.001] * len(SPECS))
            models = {name: fill(client, name, spec | next(rules)) for name, spec in SPECS.items()}
            for name in SNAPSHOTS:
                models[name]["snapshot"] = client.model(name).snapshot().decode()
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
