"""A worker's copies of the models that it used last, within a bound on their bytes."""

import asyncio
import contextlib
from collections import OrderedDict
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import orjson

from halfwidth.models.cells.records import size_in_bytes
from halfwidth.models.cost import cost_of
from halfwidth.models.errors import InvalidError
from halfwidth.models.stored import codec, migrations
from halfwidth.models.stored.form import Stored
from halfwidth.models.stream import Stream
from halfwidth.store.errors import NotFoundError, UnreadableError
from halfwidth.store.link import Link
from halfwidth.store.memory import Budget
from halfwidth.store.pieces import Arriving, Patched
from halfwidth.store.scripts import Reply
from halfwidth.turns import at_once

_SLIGHT = 2**21  # bytes of changes to a model. More are applied off the event loop
_LOADING_COPIES = 3  # of a state: its pieces, its fields and its arrays
_OVERHEAD = 60_000  # bytes of Python objects around a model's arrays
_PER_PARAMETER, _PER_ROW = 3, 20  # numbers that a fit keeps for a row


@dataclass(frozen=True)
class Entry:
    """A model as it was at one version."""

    id: bytes
    version: bytes
    commit: bytes  # the version of its last commit. Since then, rows have only been appended
    stream: Stream
    migrated: bool = False  # Redis still has it in an older format, so the next commit must write it whole
    patched: Patched = field(default_factory=dict)
    needs_lease: bool = True  # unless this worker's last commit was quick, and nothing had come since the one before
    # Answers for this version, by question.
    answers: dict[Any, Any] = field(default_factory=dict, compare=False)

    def weight_of_state(self) -> int:
        """With a fit of it, and that fit's answers."""
        return _OVERHEAD + 3 * size_in_bytes(tuple(self.stream.cells.each_cell())) + size_in_bytes(self.stream.history)

    def weight_of_rows(self) -> int:
        """A waiting row is kept once, and may be copied into a fit's sample, with its influence and shares."""
        estimator, waiting = self.stream.estimator, self.stream.n - self.stream.folded
        if estimator.roles.by:  # its segments have a sorted copy, and their fits weigh with their cells
            return waiting * 8 * 2 * estimator.row_width
        return waiting * 8 * (estimator.row_width + _PER_PARAMETER * len(estimator.names) + _PER_ROW)


def known(entry: Entry | None) -> dict[str, Any]:
    """What to tell the scripts that we have."""
    if entry is None:
        return {"known_version": b"", "known_commit": b"", "known_n": 0, "known_bytes": 0}
    stream = entry.stream
    waiting_bytes = 8 * stream.estimator.row_width * (stream.n - stream.folded)
    return {
        "known_version": entry.version,
        "known_commit": entry.commit,
        "known_n": stream.n,
        "known_bytes": waiting_bytes,
    }


def _updated(entry: Entry | None, changes: Reply, arriving: Arriving) -> Entry:
    if changes["change"] == b"format":
        migrations.check_format(int(changes["format"]))
    if entry and changes["change"] == b"rows":
        identity, commit, stream, migrated = entry.id, entry.commit, entry.stream, False
        for new in codec.rows_from_bytes(stream.estimator, changes["rows"]):
            stream = replace(stream, pending=stream.waiting_with(new), n=stream.n + len(new))
        if stream.parameters.awaits_rows:
            stream = replace(stream, parameters=replace(stream.parameters, awaits_rows=not stream.n))
    else:
        stored = Stored(int(changes["format"]), orjson.loads(changes["spec"]), arriving.fields(), changes["rows"])
        identity, commit, migrated = changes["id"], changes["commit"], stored.format != migrations.FORMAT
        if entry and changes["change"] == b"fields":
            stream = codec.updated(entry.stream, stored.fields, stored.pending)
        else:
            stream = codec.decode(stored, entry.stream.estimator if entry and entry.id == identity else None)
        stream = replace(stream, skipped=int(changes["skipped"]), missing=orjson.loads(changes["missing"]))
    cost_of(stream.estimator)  # for the first time, which is too slow for the event loop
    if stream.n != int(changes["n"]) or stream.n >= stream.due:
        raise InvalidError("Its rows do not add up to its count. Did Redis evict a key?")
    patched = arriving.patched(entry.patched if entry and changes["change"] != b"whole" else {})
    return Entry(identity, changes["version"], commit, stream, migrated, patched)


class Cache:
    def __init__(self, most_bytes: int, link: Link, pool: Executor) -> None:
        self._most, self._link, self._pool = most_bytes, link, pool
        self._entries: OrderedDict[str, tuple[Entry, int]] = OrderedDict()
        self.bytes = 0

    def get(self, name: str) -> Entry | None:
        if (found := self._entries.get(name)) is None:
            return None
        self._entries.move_to_end(name)
        return found[0]

    async def refresh(self, name: str, entry: Entry | None, changes: Reply, budget: Budget | None = None) -> Entry:
        """Apply the scripts' `changes` to the entry that was described to them. A writer has its memory already."""
        if changes["change"] == b"missing":
            self.drop(name)
            raise NotFoundError(name)
        if entry and changes["change"] == b"none":
            return entry
        try:
            arriving = Arriving(changes)
            update = partial(_updated, entry, changes, arriving)
            is_slight = changes["change"] != b"whole" and arriving.size < _SLIGHT
            async with budget.reserved(_LOADING_COPIES * arriving.size) if budget else contextlib.nullcontext():
                await arriving.fetch(self._link, name)
                loop = asyncio.get_running_loop()
                entry = (is_slight and at_once(update)) or await loop.run_in_executor(self._pool, update)
        except (ValueError, TypeError) as error:
            self.drop(name)
            raise UnreadableError(
                f"The stored model {name!r} cannot be read, and was left untouched. {error}"
            ) from None
        self.put(name, entry)
        return entry

    def put(self, name: str, entry: Entry) -> None:
        """Replies can cross, so this may put back an older version. That is safe: every use checks it."""
        old, weight = self._entries.get(name, (None, 0))
        if old and old.stream.cells is entry.stream.cells:
            weight += entry.weight_of_rows() - old.weight_of_rows()
        else:
            weight = entry.weight_of_state() + entry.weight_of_rows()
        self.drop(name)
        self._entries[name] = entry, weight
        self.bytes += weight
        while self.bytes > self._most and len(self._entries) > 1:
            self.drop(next(iter(self._entries)))

    def drop(self, name: str) -> None:
        self.bytes -= self._entries.pop(name, (None, 0))[1]
