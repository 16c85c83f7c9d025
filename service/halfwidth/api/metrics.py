"""Prometheus metrics. With several workers they live in shared files, and any worker reports the totals."""

import os
import re
from functools import cache
from typing import Any

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, multiprocess
from prometheus_client.exposition import choose_encoder

_FORMATS = ("text/plain", "application/openmetrics-text")
_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")
_REQUESTS = Counter("halfwidth_requests", "Requests answered.", ["method", "route", "status"])
_SECONDS = Histogram(
    "halfwidth_request_seconds",
    "Time to answer.",
    ["route"],
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10),
)
ROWS_ACCEPTED = Counter("halfwidth_rows_accepted", "Rows acknowledged, replays aside.")
ROWS_SKIPPED = Counter("halfwidth_rows_skipped", "Rows skipped for a missing value, or as too old for a window.")
REPLAYS = Counter("halfwidth_replays", "Requests answered with an earlier receipt.")
CACHE_BYTES = Gauge("halfwidth_cache_bytes", "The fullest worker's model cache.", multiprocess_mode="max")


@cache
def _series(method: str, route: str, status: int) -> tuple[Any, Any]:
    return _REQUESTS.labels(method, route, status), _SECONDS.labels(route)


def record(method: str, route: str, status: int, seconds: float | None) -> None:
    """`route` is a template, so that users' names never become labels. A feed or a wait has no time to answer."""
    count, duration = _series(method if method in _METHODS else "other", route, status)
    count.inc()
    if seconds is not None:
        duration.observe(seconds)


def report(accept: str) -> tuple[bytes, str]:
    """The metrics in the format that an `Accept` header asks for, and that format's media type."""
    registry = REGISTRY
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    encode, media_type = choose_encoder(_first_choice(accept))
    return encode(registry), media_type


def _first_choice(accept: str) -> str:
    """`choose_encoder` knows nothing of preferences, and passes over the old versions even when they come first."""
    offers = [offer for offer in accept.split(",") if offer.strip().startswith(_FORMATS)]
    return max(offers, key=_preference, default="")


def _preference(offer: str) -> float:
    given = re.search(r";\s*q=([01](?:\.\d*)?)", offer)
    return float(given[1]) if given else 1.0
