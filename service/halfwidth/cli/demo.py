"""`halfwidth demo`: the main job, on real data, over HTTP."""

import contextlib
import gzip
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from halfwidth_client import Client, NoAnswerError, RemoteModel

_TARGET, _BATCH = 0.005, 4000
_SPEC = {
    "kind": "logistic",
    "target": "late",
    "features": ["distance", "hour", {"name": "origin", "levels": ["EWR", "JFK", "LGA"]}],
    "stop": {"half_width": _TARGET, "parameters": ["hour"]},
}


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Stream slowly, and keep the dashboard up until Ctrl-C.")
    ] = False,
    port: Annotated[int | None, typer.Option(help="The port.", show_default="8000 with --serve, if it is free")] = None,
) -> None:
    """Start the service, stream real flights into it, and stop when the answer is precise enough."""
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = "127.0.0.1"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    print("Starting the service. The first run compiles the kernels that it needs, which takes a moment.", flush=True)
    with (
        contextlib.suppress(KeyboardInterrupt),
        _service(port or _free_port(8000 if serve else 0)) as (url, server),
    ):
        with Client(url) as client:
            model = client.create("delays", _SPEC)
            if serve:
                print(f"Watch it at {url}/#delays", flush=True)
            _stream(model, pause=0.6 if serve else 0.0)
        if serve:
            print(f"\nThe dashboard is at {url}/#delays until you press Ctrl-C.", flush=True)
            server.wait()


def _stream(model: RemoteModel, pause: float) -> None:
    header, *rows = gzip.decompress((files("halfwidth") / "data/flights.csv.gz").read_bytes()).splitlines(True)
    print("\nDo the odds of a late arrival rise with the hour of departure?")
    print("Data: a random sample of nycflights13 (CC0), flights from New York in 2013.")
    print(f"We stop when the 95% interval for `hour` is within +/-{_TARGET}.\n")
    print(f"{'n':>7}  {'estimate':>8}  {'half-width':>10}  {'forecast':>8}")
    centre = None
    for low in range(0, len(rows), _BATCH):
        receipt = model.send(header + b"".join(rows[low : low + _BATCH]), "text/csv")
        hour, forecast = model.intervals()["hour"], model.stop_status().estimated_n
        centre = centre or hour.estimate
        left, right = (min(max(round(20 + (end - centre) * 800), 0), 44) for end in (hour.lower, hour.upper))
        bar = " " * left + "[" + "-" * (right - left - 1) + "]"
        print(
            f"{receipt.n:>7,}  {hour.estimate:>8.4f}  {hour.half_width:>10.4f}  {forecast:>8,}  {bar}",
            flush=True,
        )
        if receipt.stopped:
            break
        time.sleep(pause)
    print(f"\n{model.stop_status()!r}\n\n{model.intervals()!r}", flush=True)


def _free_port(preferred: int) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def _service(port: int) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """A service of the demo's own. The user's settings would point it at their real data."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HALFWIDTH_")}
    url = f"http://127.0.0.1:{port}"
    with (
        tempfile.TemporaryDirectory(prefix="halfwidth-") as directory,
        open(log := Path(directory, "log"), "wb") as output,
    ):
        command = [sys.executable, "-m", "halfwidth", "serve", "--port", str(port), "--data-dir", directory]
        server = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        try:
            # The port may be another service's, so wait for this one's own word.
            while b"running on" not in log.read_bytes():
                if server.poll() is not None:
                    raise NoAnswerError(f"The service did not start.\n{log.read_text(errors='replace')}")
                time.sleep(0.05)
            yield url, server
        finally:
            server.terminate()
            server.wait()
