"""Prometheus metrics. With several workers they live in shared files, and any worker reports the totals."""

import os
from functools import cache
from typing import Any

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)

_REQUESTS = Counter("halfwidth_requests", "Requests answered.", ["method", "route", "status"])
_SECONDS = Histogram(
    "halfwidth_request_seconds",
    "Time to answer.",
    ["route"],
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10),
)
ROWS_ACCEPTED = Counter("halfwidth_rows_accepted", "Rows acknowledged, replays aside.")
ROWS_SKIPPED = Counter("halfwidth_rows_skipped", "Rows skipped for a missing value.")
REPLAYS = Counter("halfwidth_replays", "Requests answered with an earlier receipt.")
CACHE_BYTES = Gauge("halfwidth_cache_bytes", "The fullest worker's model cache.", multiprocess_mode="max")


@cache
def _series(method: str, route: str, status: int) -> tuple[Any, Any]:
    return _REQUESTS.labels(method, route, status), _SECONDS.labels(route)


def record(method: str, route: str, status: int, seconds: float) -> None:
    """`route` is a template, so that users' names never become labels."""
    count, duration = _series(method if method in ("GET", "POST", "PUT", "DELETE") else "other", route, status)
    count.inc()
    duration.observe(seconds)


def report() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
