"""A request just past each stated limit, and a service under a memory cap to send it to."""

import gzip
import json
import socket
import sys
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from halfwidth.ingest import limits as body
from halfwidth.models import limits as model

MEMORY_CAP = 2**30
# The cap is on the heap, and unlike one on address space does not count what allocators only reserve.
CAPPED = [
    sys.executable,
    "-c",
    f"import resource; resource.setrlimit(resource.RLIMIT_DATA, ({MEMORY_CAP},) * 2); "
    "from halfwidth.cli.main import main; main()",
]
MODELS = {"one": {"kind": "mean", "features": ["x"]}, "line": {"kind": "linear", "target": "y", "features": ["x"]}}
ARROW = "application/vnd.apache.arrow.stream"


class Attempt(NamedTuple):
    method: str
    path: str
    content: bytes
    headers: dict
    status: int
    complaint: str


def _rows(content, media, status, complaint, path="one/observations"):
    return Attempt("POST", f"/v1/models/{path}", content, {"Content-Type": media}, status, complaint)


def _spec(complaint, **fields):
    return Attempt("PUT", "/v1/models/new", json.dumps(MODELS["line"] | fields).encode(), {}, 422, complaint)


def _arrow(**columns):
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _names(count):
    return [f"x{k}" for k in range(count)]


ATTEMPTS = {
    "body": lambda: _rows(bytes(body.BODY_BYTES + 1), "text/csv", 413, "larger than the limit"),
    "body after gzip": lambda: _rows(
        gzip.compress(bytes(body.BODY_BYTES + 1), 1), "text/csv", 413, "once decompressed"
    ),
    "body after Arrow's compression": lambda: _rows(
        _arrow(x=np.zeros(body.BODY_BYTES // 8 + 1)), ARROW, 413, "once decompressed"
    ),
    "values in Arrow": lambda: _rows(_arrow(x=pa.nulls(body.CELLS + 1)), ARROW, 413, "rows, the limit"),
    "values in CSV": lambda: _rows(b"x\n" + b"1\n" * (body.CELLS + 1), "text/csv", 413, "rows, the limit"),
    "CSV columns": lambda: _rows(b"x" + b",a" * body.COLUMNS + b"\n", "text/csv", 413, "header is longer"),
    "JSON depth": lambda: _rows(
        b'{"x":1,"a":' + b"[" * body.JSON_DEPTH + b"]" * body.JSON_DEPTH + b"}", "application/json", 422, "nested"
    ),
    "JSON objects": lambda: _rows(
        b'{"x":1}\n' * (body.JSON_CONTAINERS + 1), "application/x-ndjson", 413, "objects and arrays"
    ),
    "JSON values": lambda: _rows(b"[" + b"1," * body.JSON_VALUES + b"1]", "application/json", 413, "values"),
    "predictions": lambda: _rows(
        b"x\n" + b"1\n" * (model.PREDICTIONS + 1), "text/csv", 422, "limit is 10,000", "line/predict"
    ),
    "spec": lambda: Attempt("PUT", "/v1/models/new", b" " * (2**20 + 1), {}, 413, "larger than the limit"),
    "features": lambda: _spec("at most 512", features=_names(model.PARAMETERS + 1)),
    "parameters": lambda: _spec("513 parameters", features=_names(model.PARAMETERS)),
    "levels": lambda: _spec("at most 500", features=[{"name": "g", "levels": _names(model.LEVELS + 1)}]),
    "copies": lambda: _spec("less than or equal to 1000", copies=model.COPIES + 1),
    "state": lambda: _spec("limit is 128 MiB", features=_names(511), solver="sgd", batch_means={"sizes": "decreasing"}),
    "models": lambda: _spec("its limit")._replace(path="/v1/models/third"),
}
SETTINGS = {"max_models": len(MODELS), "max_queued": 8}


def stall(service, count):
    """Open uploads that never finish, each holding a place in the queue."""
    head = b"POST /v1/models/one/observations HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nx"
    connections = [socket.create_connection(("127.0.0.1", service.port)) for _ in range(count)]
    for connection in connections:
        connection.sendall(head)
    return connections


def send(service, attempt):
    return service.http.request(attempt.method, attempt.path, content=attempt.content, headers=attempt.headers)
