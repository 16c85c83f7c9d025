"""What commands print. Results go to standard output, and progress and errors to standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

from halfwidth_client.results import Result
from halfwidth_client.tables import printable


def complain(message: str) -> None:
    print("Error:", *map(printable, message.splitlines()), file=sys.stderr)


def emit(result: Result, as_json: bool) -> None:
    print(json.dumps(result.to_dict()) if as_json else repr(result), flush=True)


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[..., None]]:
    """A bar, on a terminal only. What it yields takes `completed`, and perhaps `total` and `note`."""
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn(label),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns, bars.TextColumn("{task.fields[note]}"), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(label, total=total, note="")

        def update(**fields: Any) -> None:
            bar.update(task, **fields)

        yield update
