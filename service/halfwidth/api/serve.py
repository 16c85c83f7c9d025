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
from halfwidth.store import memory, urls
from halfwidth.store.embedded import EmbeddedServer, StartError

_TO_CANCEL_SECONDS = 5
_OPEN_FILES = 2**16
_SWITCH_SECONDS = 5e-4  # a small request takes the interpreter's lock many times, from threads that compute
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
    """In each worker. Connections that send nothing must not use up its files before they time out."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard % 2**63)), hard))
    memory.spare_address_space()
    sys.setswitchinterval(_SWITCH_SECONDS)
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
            timeout_graceful_shutdown=max(settings.shutdown_seconds - _TO_CANCEL_SECONDS, 0),
            timeout_worker_healthcheck=20,  # a worker that dies during a check is missed for this long
        )
