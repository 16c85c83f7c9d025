"""`halfwidth show` and `wait`."""

import contextlib
import sys
import time
from typing import Annotated, Any

import typer

from halfwidth.cli import options
from halfwidth.cli.output import complain, emit, progress
from halfwidth_client import DivergedError, RemoteModel, Update

TIMED_OUT, DIVERGED, MAX_N = 3, 4, 5


def _described(update: Update) -> str:
    stop = repr(update.stop).partition("\n")[0]
    return f"{update!r}\n{stop}" if update.stop.rule else repr(update)


def show(
    name: options.Name,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date until Ctrl-C.")] = False,
    contrast: Annotated[
        str | None, typer.Option(metavar="EXPRESSION", help="Print this function of the parameters instead.")
    ] = None,
    segments: Annotated[str | None, typer.Option(help="Only these labels, with commas between.")] = None,
    parameters: Annotated[list[str] | None, typer.Option("--parameter", help="Only this one. Repeatable.")] = None,
    method: options.Method = None,
    level: options.Level = 0.95,
    url: options.Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Print a model's intervals, and where its rule stands."""
    model = options.client(url).model(name)
    only: dict[str, Any] = {"parameters": parameters or None, "segments": options.names(segments) or None}
    if any(only.values()) and (watch or contrast is not None):
        raise typer.BadParameter("they go with neither --watch nor --contrast.", param_hint="--segments, --parameter")
    if contrast is not None:
        if watch:
            raise typer.BadParameter(
                "only a model's own parameters can be watched. Use --derived when you create it.",
                param_hint="--contrast",
            )
        emit(model.contrast(contrast, level, method), as_json)
    elif watch:
        with contextlib.suppress(KeyboardInterrupt):
            _watch(model, level, method, as_json)
    elif as_json:
        emit(model.intervals(level, method, **only), True)
    else:
        print(_described(Update(**vars(model.intervals(level, method, **only)), stop=model.stop_status())))


def _watch(model: RemoteModel, level: float, method: str | None, as_json: bool) -> None:
    updates = model.events(level, method)
    if as_json or not sys.stdout.isatty():
        for update in updates:
            emit(update, True) if as_json else print(_described(update), end="\n\n", flush=True)
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        for update in updates:
            live.update(Text(_described(update)), refresh=True)


def wait(
    name: options.Name,
    timeout: Annotated[float | None, typer.Option(min=0, help="Seconds after which to give up.")] = None,
    url: options.Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Wait for a model's rule. Exits with 0 if it is met, 3 on timeout, 4 if it diverged, 5 at max_n, 1 on error."""
    options.client(url).model(name).stop_status()
    model = options.client(url, patience=60.0).model(name)
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    with progress("Waiting", None) as update:
        while True:
            try:
                status = model.wait_until_stopped(min(max(deadline - time.monotonic(), 0), 0.5))
                break
            except DivergedError as error:
                complain(str(error))
                raise typer.Exit(DIVERGED) from None
            except TimeoutError:
                status = model.stop_status()
                if time.monotonic() >= deadline:
                    break
                update(completed=status.n, total=status.estimated_n, note=f"n = {status.n:,}")
    emit(status, as_json)
    raise typer.Exit(MAX_N if status.reason == "max_n" else 0 if status.stopped else TIMED_OUT)
