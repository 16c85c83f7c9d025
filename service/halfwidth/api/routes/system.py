"""Health, readiness, metrics and the pages of the dashboard and the API reference."""

import re
from dataclasses import dataclass
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse

from halfwidth.api import metrics, schema, scrape
from halfwidth.api.service import header, service_of
from halfwidth.store.errors import UnavailableError

router = APIRouter(tags=["Service"])
_SCRAPE_SECONDS = 60.0  # if the scraper does not say how long it waits
_TIMEOUT = schema.parameter(
    "X-Prometheus-Scrape-Timeout-Seconds", "header", "How long the scraper waits.", type="number", minimum=0
)
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


@dataclass(frozen=True)
class Health:
    status: str


@router.get("/healthz")
async def healthz() -> Health:
    """The process is alive, whatever Redis is doing."""
    return Health("ok")


@router.get("/readyz")
async def readyz(request: Request) -> Health:
    """Redis can make a commit: permissions, memory and awaited replicas."""
    service = service_of(request)
    if service.closing:
        raise UnavailableError("The service is shutting down.")
    await service.store.link.probe()
    return Health("ready")


@router.get("/metrics", response_class=PlainTextResponse)
async def prometheus(request: Request) -> Response:
    """Prometheus metrics, summed over the workers."""
    store = service_of(request).store
    metrics.CACHE_BYTES.set(store.cache.bytes)
    content, media_type = await store.offload(lambda: metrics.report(header(request, b"accept") or ""))
    return Response(content, media_type=media_type, headers={"Vary": "Accept"})


@router.get("/v1/metrics", response_class=PlainTextResponse, openapi_extra={"parameters": [_TIMEOUT]})
async def model_metrics(request: Request) -> Response:
    """Every model's estimates, intervals and stop, for Prometheus."""
    stated = header(request, b"x-prometheus-scrape-timeout-seconds") or ""
    timeout = float(stated) if re.fullmatch(r"[0-9]{1,4}(\.[0-9]+)?", stated) else _SCRAPE_SECONDS
    return Response(await service_of(request).scraper.report(timeout / 2), media_type=scrape.MEDIA_TYPE)


@router.get("/", include_in_schema=False)
async def dashboard() -> Response:
    return _page("index.html", _POLICY)


@router.get("/docs", include_in_schema=False)
async def api_reference() -> Response:
    return _page("docs.html", _POLICY + "; style-src 'self' 'unsafe-inline'")  # Swagger UI styles its elements


def _page(name: str, policy: str) -> Response:
    page = Path(__file__).parent.with_name("static") / name
    return FileResponse(page, headers={"Content-Security-Policy": policy, "Cache-Control": "no-cache"})
