"""`halfwidth serve`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from halfwidth.loading import load


def _flag(name: str, text: str, default: str | bool = False, *spellings: str) -> Any:
    return typer.Option(*spellings, envvar=f"HALFWIDTH_{name}", help=text, show_default=default)


def serve(
    host: Annotated[str | None, _flag("HOST", "The address to listen on.", "127.0.0.1")] = None,
    # The settings read this variable, since Kubernetes may have put an address in it.
    port: Annotated[int | None, typer.Option(help="The port, or HALFWIDTH_PORT.", show_default="8000")] = None,
    redis_url: Annotated[str | None, _flag("REDIS_URL", "A Redis, Sentinel or Cluster.", "an embedded server")] = None,
    data_dir: Annotated[Path | None, _flag("DATA_DIR", "The embedded server's files.", "./halfwidth-data")] = None,
    workers: Annotated[int | None, _flag("WORKERS", "Worker processes.", "1")] = None,
    wait_replicas: Annotated[int | None, _flag("WAIT_REPLICAS", "Replicas that must have a write first.", "0")] = None,
    allow_unauthenticated: Annotated[
        bool,
        _flag(
            "ALLOW_UNAUTHENTICATED",
            "Listen beyond loopback with no API key.",
            False,
            "--allow-unauthenticated",
        ),
    ] = False,
    access_log: Annotated[bool, _flag("ACCESS_LOG", "Log every request, and not only refusals.", True)] = True,
    root_path: Annotated[str | None, _flag("ROOT_PATH", "The path prefix under which a proxy serves it.")] = None,
) -> None:
    """Run the service."""
    flags = {name: value for name, value in locals().items() if value is not None}
    # Blocks are too small to gain from threads; more cores are used by more workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    load("halfwidth.api.serve")
    from pydantic import ValidationError

    from halfwidth.api import serve as service
    from halfwidth.api.settings import Settings
    from halfwidth.models.spec.fields import describe
    from halfwidth.store.embedded import StartError

    try:
        service.serve(Settings(**flags))
    except ValidationError as error:
        raise ValueError(" ".join(map(describe, error.errors()))) from None
    except StartError as error:
        raise ValueError(str(error)) from None


def compile_() -> None:
    """Compile all kernels into the disk cache. Otherwise each is compiled when it is first needed."""
    load("halfwidth.api.app")
    load("halfwidth.cli.source")
    from halfwidth.cli.output import progress
    from halfwidth.stats.kernels.compile import KERNELS

    with progress("Compiling", len(KERNELS)) as update:
        for done, kernel in enumerate(KERNELS, 1):
            _ = kernel.compiled
            update(completed=done)
    print(f"{len(KERNELS)} kernels are ready.")
