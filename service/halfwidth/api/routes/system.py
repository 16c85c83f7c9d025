"""Health, readiness, metrics and the dashboard's page."""

from dataclasses import dataclass
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from halfwidth.api import metrics
from halfwidth.api.service import service_of
from halfwidth.store.errors import UnavailableError

router = APIRouter(tags=["Service"])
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
    """The kernels are compiled, and Redis takes writes."""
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
    return Response(await store.offload(metrics.report), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def dashboard() -> Response:
    page = Path(__file__).parent.with_name("static") / "index.html"
    return FileResponse(page, headers={"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"})
