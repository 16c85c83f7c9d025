"""The loop: call, count in order, and stop when the rule is met."""

import contextlib
import os
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from halfwidth.model import Model
from halfwidth.models import answers
from halfwidth.models.encoding.columns import VALUE
from halfwidth.models.encoding.spelling import MISSING, spelling
from halfwidth.models.errors import InvalidError, listed
from halfwidth.models.stream import Stream
from halfwidth.running import calls
from halfwidth.running.rows import REPLICATION, SCENARIO, Many, as_rows, joined, replication_of
from halfwidth_client.tables import printable

_BAR, _LINE, _REDRAW_SECONDS = 24, 118, 0.25
_CAME_LATE = "The first call did not return {}, and a mean takes its columns from that. Return every key in every call."
_BATCHES_TO_DRAW = 3  # a function may well draw nothing in some calls


def run(
    function: Callable[..., Any],
    *,
    stop: Mapping[str, Any],
    scenarios: Iterable[Any] | Mapping[Any, Any] | None = None,
    workers: int = 1,
    seed: int | None = None,
    progress: bool | None = None,
    **fields: Any,
) -> Model:
    """Call a simulation again and again, until a stopping rule is met.

    The calls are taken to be independent, and the rows of one call are a unit. Results count in the order in which they
    were started, so quick ones are not favoured. Ctrl-C ends the run early, and returns what was gathered.

    Parameters
    ----------
    function : callable
        It takes a `numpy.random.Generator`, and with `scenarios` one of those. It returns a number, a dict of numbers,
        or many rows in any form that `Model.observe` takes. Draw every random number from that generator.
    stop : mapping
        The stopping rule, such as `{"relative": 0.01}`. Its `max_n` sets a budget.
    scenarios : iterable or mapping, optional
        The values to compare, or a mapping from labels to them. Each is a segment of the column "scenario". Replication
        i has the same random numbers in all of them. Under the rule `best`, only the contenders are called.
    workers : int, default 1
        The number of processes, or -1 for one on each core. With 1, the calls are made in this process.
    seed : int, optional
        The same seed gives the same answer, for any number of workers.
    progress : bool, optional
        Whether to draw a bar towards the forecast stop. By default it is drawn in a terminal or a notebook.
    **fields
        Other fields of the spec, such as `quantiles` or `derived`. The `kind` is "mean" by default. A `burn_in` is left
        out of each call.

    Returns
    -------
    Model
        The model, with its history.

    Raises
    ------
    InvalidError
        If the spec is not valid, or the function returns something that is no row.
    Exception
        Whatever the function raises. The error's `model` has the results of all the replications before that one.

    Examples
    --------
    >>> import halfwidth
    >>> result = halfwidth.run(lambda rng: rng.exponential() ** 2, stop={"relative": 0.05}, seed=1)
    >>> result.stop_status().stopped, round(result.intervals()["value"].estimate)
    (True, 2)
    """
    workers = (os.cpu_count() or 1) if workers == -1 else workers
    if not isinstance(workers, int) or workers < 1:
        raise InvalidError(f"workers is {workers!r}. Give 1 or more, or -1 for one on each core.")
    if taken := [
        name for name in ("chain", "cluster", "frequency", *["by"] * (scenarios is not None)) if name in fields
    ]:
        raise InvalidError(f"run makes each call a unit and each scenario a segment, so it takes no {listed(taken)}.")
    if not stop:
        raise InvalidError('run needs a rule, such as stop={"relative": 0.01}.')
    burn_in = fields.pop("burn_in") if isinstance(fields.get("burn_in"), int) and fields["burn_in"] > 0 else 0
    arguments = _by_label(scenarios)
    spec = {"kind": "mean", "stop": dict(stop), "cluster": REPLICATION} | (
        {"by": SCENARIO} if scenarios is not None else {}
    )
    model = Model(spec | fields, name=getattr(function, "__name__", "model").strip("<>"), history=True)
    count = _Count(model, list(arguments))
    simulation = calls.Simulation(
        function, arguments, np.random.SeedSequence(seed), partial(as_rows, _bare_column(model.spec), burn_in)
    )
    batches = (
        calls.in_workers(simulation, count.wanted, workers)
        if workers > 1
        else calls.in_this_process(simulation, count.wanted)
    )
    bar = _Bar(shown=(sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress)
    try:
        with contextlib.closing(batches), contextlib.closing(bar):
            _follow(batches, count, bar)
    except KeyboardInterrupt:
        warnings.warn(f"The run was interrupted at n = {model.n:,}, before its rule was met.", stacklevel=2)
    except Exception as error:
        error.model = model  # type: ignore[attr-defined]
        error.add_note(f"The {model.n:,} rows before this are in the error's `model`, as in sys.last_value.model.")
        raise
    return model


def _bare_column(spec: Mapping[str, Any]) -> str:
    named = [spec.get("target"), *spec.get("features", ()), spec["stop"].get("best"), VALUE]
    return next(name for name in named if isinstance(name, str))


def _by_label(scenarios: Iterable[Any] | Mapping[Any, Any] | None) -> dict[str | None, tuple[Any, ...]]:
    if scenarios is None:
        return {None: ()}
    pairs = list(scenarios.items() if isinstance(scenarios, Mapping) else ((each, each) for each in scenarios))
    found: dict[str | None, tuple[Any, ...]] = {
        spelling(getattr(key, "__name__", key)): (value,) for key, value in pairs
    }
    if not found or len(found) < len(pairs) or any(str(label).lower() in MISSING for label in found):
        raise InvalidError('Each scenario needs a label of its own, and not "none". Give a dict from labels to them.')
    return found


def _follow(batches: Iterable[calls.Batch], count: "_Count", bar: "_Bar") -> None:
    has_drawn = False
    for number, batch in enumerate(batches, 1):
        has_drawn |= batch.has_drawn
        if number == _BATCHES_TO_DRAW and not has_drawn:
            warnings.warn(
                "The function has drawn nothing from the generator that it is given. With another source of random "
                "numbers, the seed has no effect, and workers may repeat each other's draws.",
                stacklevel=3,
            )
        count.take(batch.replications)
        if count.stream.has_ended:
            return
        bar.draw(count.stream)


class _Count:
    """The rule sees whole replications, up to its next checkpoint. So what counts cannot depend on the batches."""

    def __init__(self, model: Model, labels: Sequence[str | None]) -> None:
        self._model, self._labels, self._replications, self._names = model, labels, 0, set[str]()

    @property
    def stream(self) -> Stream:
        return self._model._stream

    def _room(self) -> int:
        """The rows until something may be decided. The first ones resolve the spec, and a unit's end is judged too."""
        return self.stream.watch.due - self.stream.n if self.stream.n and not self.stream.watch.unit else 1

    def wanted(self) -> tuple[Sequence[str | None], int]:
        contenders = [label for label in self._labels if label not in self.stream.watch.eliminated]
        return contenders, max(self._room() * self._replications // max(self.stream.n, 1), 1)

    def take(self, replications: Iterable[dict[str | None, Any]]) -> None:
        parts, rows, whole, room, labels = list[dict[str, Any] | Many](), 0, 0, self._room(), self.wanted()[0]
        try:
            for results in replications:
                for label in labels:
                    if type(part := results[label]) is calls.Failure:
                        raise part.error
                    parts.append(part)
                    rows += self._labelled(part, label)
                self._replications, whole = self._replications + 1, len(parts)
                if rows >= room:
                    ready, parts, rows, whole = parts, [], 0, 0
                    self._observe(ready)
                    if self.stream.has_ended:
                        return
                    room, labels = self._room(), self.wanted()[0]
        finally:
            self._observe(parts[:whole])

    def _labelled(self, part: dict[str, Any] | Many, label: str | None) -> int:
        """Gives it its labels, and counts its rows."""
        if isinstance(part, Many):
            part.columns[REPLICATION] = np.full(part.rows, self._replications)
            part.columns.update({} if label is None else {SCENARIO: np.full(part.rows, label)})
            return part.rows
        part[REPLICATION] = self._replications
        if label is not None:
            part[SCENARIO] = label
        return 1

    def _observe(self, parts: Sequence[dict[str, Any] | Many]) -> None:
        if not parts:
            return
        try:
            is_first, receipt = not self.stream.n, self._model.observe(joined(parts))
        except InvalidError as error:
            each = [list(own) for _, own in groupby(parts, replication_of)]
            if len(each) == 1:
                error.add_note(f"Those are the rows of replication {replication_of(parts[0]) + 1:,}.")
                raise
        else:
            names = set[str]().union(*(part.columns if isinstance(part, Many) else part for part in parts))
            late = sorted(names - self._names - set(self.stream.estimator.wanted), key=str)
            self._names |= names
            for note in receipt.warnings if is_first else [_CAME_LATE.format(listed(late))] * bool(late):
                warnings.warn(note, stacklevel=5)
            return
        for own in each:  # so that those before the bad one count
            self._observe(own)


class _Bar:
    """One line of plain text, which a terminal and a notebook both draw over."""

    def __init__(self, *, shown: bool) -> None:
        self._is_shown, self._began, self._width = shown, time.monotonic(), 0
        self._due = self._began

    def draw(self, stream: Stream) -> None:
        if not self._is_shown or (now := time.monotonic()) < self._due:
            return
        status = answers.stop_status(stream)
        share, line = stream.n / max(status.estimated_n or np.inf, stream.n, 1), f"n = {stream.n:,}"
        if share:
            line += f" of about {status.estimated_n:,}, {(now - self._began) * (1 / share - 1):,.0f} s left"
        line += f", {len(status.contenders)} contenders" * bool(status.contenders)
        line += "" if share or not status.warnings else f". {status.warnings[0]}"
        line = printable(f"[{'#' * int(share * _BAR):<{_BAR}}] {line}")[
            : min(_LINE, shutil.get_terminal_size().columns - 1)
        ]
        print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
        self._width, self._due = len(line), time.monotonic() + max(_REDRAW_SECONDS, 10 * (time.monotonic() - now))

    def close(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
