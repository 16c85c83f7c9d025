"""Running the service: the embedded server if need be, and uvicorn's workers."""

import contextlib
import logging.config
import os
import signal
import sys
import tempfile
from typing import Any

import uvicorn
from pydantic import SecretStr

from halfwidth.api.settings import Settings
from halfwidth.loading import load
from halfwidth.store import urls
from halfwidth.store.embedded import EmbeddedServer, StartError

_LOGGING: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "loggers": {
        name: {"handlers": ["stderr"], "level": "INFO", "propagate": False} for name in ("halfwidth", "uvicorn")
    },
}


def application() -> Any:
    """In each worker."""
    return load("halfwidth.api.app").create_app()


def serve(settings: Settings) -> None:
    logging.config.dictConfig(_LOGGING)
    # uvicorn raises the signal again once it has drained. That must unwind, to stop the embedded server.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    with contextlib.ExitStack() as stack:
        if settings.redis_url is None:
            server = stack.enter_context(EmbeddedServer(settings.data_dir))
            settings = settings.model_copy(update={"redis_url": SecretStr(server.url)})
        else:
            try:
                urls.connect(settings.redis_url.get_secret_value())
            except (ValueError, TypeError) as error:
                raise StartError(f"The Redis URL cannot be used. {error}") from None
        if settings.workers > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="halfwidth-")
            )
        # Workers are new processes, and find the settings in their environment.
        for name, value in settings:
            if value is not None:
                os.environ[f"HALFWIDTH_{name.upper()}"] = (
                    value.get_secret_value() if isinstance(value, SecretStr) else str(value)
                )
        uvicorn.run(
            "halfwidth.api.serve:application",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.workers,
            log_config=_LOGGING,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            http="halfwidth.api.protocol:Protocol",
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=60,
            timeout_worker_healthcheck=20,  # a worker that dies during a check is missed for this long
        )
