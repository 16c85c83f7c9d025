"""The application."""

import asyncio
import contextlib
import functools
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

import halfwidth
from halfwidth.api import problems, schema
from halfwidth.api.gateway import AccessLog, Gateway
from halfwidth.api.routes import dashboard, events, models, observations, questions, system
from halfwidth.api.service import Service
from halfwidth.api.settings import Settings
from halfwidth.api.shortcut import Shortcut
from halfwidth.ingest.formats import json
from halfwidth.store.errors import UnavailableError


def create_app(settings: Settings | None = None) -> FastAPI:
    """With no settings, they come from the environment. They must name a Redis."""
    settings, access = settings or Settings(), AccessLog()

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        service = Service(settings)
        _notice_shutdown(service)
        with contextlib.suppress(UnavailableError):  # it is logged, and /readyz says so until Redis is there
            await service.store.link.probe()
        json.check_size(b"")  # its kernel brings in the rest of the compiler
        gc.freeze()  # the compiler's many objects would make each full collection a pause
        yield {"service": service}
        await service.store.close()
        access.flush()

    app = FastAPI(
        title="halfwidth",
        version=halfwidth.__version__,
        description="Post observations. Get live confidence intervals, and learn when to stop.",
        lifespan=lifespan,
        docs_url=None,  # its page names another site and ignores a proxy's prefix, so `system` has its own
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        redirect_slashes=False,
        routes=[
            route
            for module in (observations, questions, models, events, dashboard, system)
            for route in module.router.routes
        ],
    )
    app.mount("/static/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
    app.mount("/static/data", StaticFiles(directory=Path(halfwidth.__file__).with_name("data")))
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    problems.install(app)
    app.add_middleware(Shortcut, routes=app.routes)
    app.add_middleware(Gateway, settings=settings, access=access)
    app.openapi = functools.cache(lambda: schema.describe(app))  # type: ignore[method-assign]
    return app


def _notice_shutdown(service: Service) -> None:
    """uvicorn waits for open responses, so event feeds must hear of the signal. An orphaned worker leaves too."""
    if threading.current_thread() is not threading.main_thread():
        return
    for number in (signal.SIGINT, signal.SIGTERM):

        def handle(*arguments: Any, then: Any = signal.getsignal(number)) -> None:  # noqa: B008
            service.closing = True
            then(*arguments)

        signal.signal(number, handle)
    if parent := multiprocessing.parent_process():
        loop = asyncio.get_running_loop()

        def leave() -> None:
            loop.remove_reader(parent.sentinel)
            os.kill(os.getpid(), signal.SIGTERM)

        loop.add_reader(parent.sentinel, leave)
