"""The models' intervals as Prometheus metrics.

A scrape asks Redis only for each model's version, and works out again those that have changed. It does so one model at
a time and on a thread of its own, so that other requests go on meanwhile.
"""

import asyncio
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain

from halfwidth.models import answers
from halfwidth.models.stream import Stream
from halfwidth.store.errors import NotFoundError, UnreadableError
from halfwidth.store.store import Head, Store

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PARAMETERS = 100  # of one model
_OF_A_PARAMETER = {
    "estimate": "A parameter's estimate.",
    "lower": "The lower end of its 95% interval, by the default method. Absent while there is none.",
    "upper": "The upper end of that.",
    "anytime_lower": "The lower end of its 95% interval that holds however often it is looked at.",
    "anytime_upper": "The upper end of that.",
    "doubted": "1 while the parameter is under a warning, such as drift. Absent otherwise.",
}
_LEFT_OUT = {"rows_left_out": "The model's rows that lacked a value, or whose time did not fit its window."}
_OF_A_MODEL = {"stopped": "Whether the model's rule has stopped.", "rows": "The rows that the model has accepted."}
_OF_THE_SCRAPE = {
    "models_omitted": "Models whose intervals are not here, for want of room or because they cannot be read.",
    "models_outdated": "Models whose intervals are older than their rows, or still to come, for want of time.",
    "parameters_omitted": f"Parameters beyond the first {PARAMETERS} of their model.",
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


@dataclass
class _Known:
    """Of one model. Before it has been read, it is taken to have one parameter."""

    version: bytes | None = None
    read_at: float = 0.0
    lines: Mapping[str, str] = field(default_factory=dict)  # by metric
    series: int = len(_OF_A_PARAMETER | _LEFT_OUT)
    omitted: int = 0  # parameters
    is_readable: bool = True


def _read(name: str, version: bytes, stream: Stream) -> _Known:
    usual, anytime, omitted = answers.gauges(stream, PARAMETERS)
    doubted = set(chain.from_iterable(names for _, names in usual.doubts.values()))
    lines: dict[str, list[str]] = {metric: [] for metric in _OF_A_PARAMETER}
    for one, always in zip(usual.parameters(), anytime.parameters(), strict=True):
        labels = f'model="{name}",parameter="{one.name.translate(_ESCAPES)}"'
        values = one.estimate, one.lower, one.upper, always.lower, always.upper, int(one.name in doubted) or None
        for metric, value in zip(_OF_A_PARAMETER, values, strict=True):
            lines[metric] += [] if value is None else [f"halfwidth_{metric}{{{labels}}} {value!r}\n"]
    joined = {metric: "".join(own) for metric, own in lines.items()}
    left_out = stream.skipped + (clock.ahead.rows if (clock := stream.fitted.cells.clock) else 0)
    joined["rows_left_out"] = f'halfwidth_rows_left_out{{model="{name}"}} {left_out}\n'
    return _Known(version, time.monotonic(), joined, len(_OF_A_PARAMETER) * len(usual.names) + 1, omitted)


class Scraper:
    def __init__(self, store: Store, most_series: int) -> None:
        self._store, self._most_series = store, most_series
        self._known: dict[str, _Known] = {}
        self._turn, self._thread = asyncio.Lock(), ThreadPoolExecutor(1, "scrape")

    async def report(self, seconds: float) -> bytes:
        """Models that there is no time for keep their last values, and come first the next time."""
        deadline, loop = time.monotonic() + seconds, asyncio.get_running_loop()
        async with self._turn:
            heads, count = await self._store.heads(self._most_series // (2 * len(_OF_A_MODEL)))
            self._known = {name: self._known.get(name) or _Known() for name in heads}
            changed = [name for name in self._with_room() if self._known[name].version != heads[name].version]
            for name in sorted(changed, key=lambda name: self._known[name].read_at):
                if time.monotonic() > deadline:
                    break
                try:
                    entry = await self._store.load(name)
                    read = loop.run_in_executor(self._thread, _read, name, entry.version, entry.stream)
                    self._known[name] = await read
                except (NotFoundError, UnreadableError):
                    self._known[name] = _Known(heads[name].version, series=0, is_readable=False)
                changed.remove(name)
            shown = {name: self._known[name] for name in self._with_room() if self._known[name].is_readable}
            for name in self._known.keys() - shown.keys():
                if (known := self._known[name]).lines:
                    self._known[name] = _Known(series=known.series)
            totals = count - len(shown), len(changed), sum(known.omitted for known in shown.values())
            return await loop.run_in_executor(self._thread, lambda: "".join(_text(heads, shown, totals)).encode())

    def _with_room(self) -> Iterator[str]:
        """In order of name, so that the same models are there at every scrape."""
        room = self._most_series - len(_OF_A_MODEL) * len(self._known) - len(_OF_THE_SCRAPE)
        for name, known in self._known.items():
            if known.series <= room:
                room -= known.series
                yield name


def _text(heads: Mapping[str, Head], shown: Mapping[str, _Known], totals: tuple[int, ...]) -> Iterator[str]:
    def heading(metric: str) -> str:
        meaning = (_OF_A_PARAMETER | _LEFT_OUT | _OF_A_MODEL | _OF_THE_SCRAPE)[metric]
        return f"# HELP halfwidth_{metric} {meaning}\n# TYPE halfwidth_{metric} gauge\n"

    for metric in _OF_A_PARAMETER | _LEFT_OUT:
        yield heading(metric)
        yield from (known.lines.get(metric, "") for known in shown.values())
    yield heading("stopped")
    yield from (f'halfwidth_stopped{{model="{name}"}} {head.stopped:d}\n' for name, head in heads.items())
    yield heading("rows")
    yield from (f'halfwidth_rows{{model="{name}"}} {head.n}\n' for name, head in heads.items())
    for metric, total in zip(_OF_THE_SCRAPE, totals, strict=True):
        yield f"{heading(metric)}halfwidth_{metric} {total}\n"
