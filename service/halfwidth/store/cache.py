"""A worker's copies of the models that it used last, within a bound on their bytes."""

from collections import OrderedDict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import orjson

from halfwidth.models.build import build
from halfwidth.models.errors import InvalidError
from halfwidth.models.records import flatten
from halfwidth.models.stored import codec
from halfwidth.models.stream import Stream
from halfwidth.store.errors import NotFoundError, UnreadableError
from halfwidth.store.scripts import Reply, as_dict

_OVERHEAD = 30_000  # bytes of Python objects around a model's arrays


@dataclass(frozen=True)
class Entry:
    """A model as it was at one version."""

    id: bytes
    version: bytes
    stream: Stream
    # Answers for this version, by question.
    answers: dict[Any, Any] = field(default_factory=dict, compare=False)

    @property
    def width(self) -> int:
        return sum(column.width for column in self.stream.estimator.columns)

    def weight(self) -> int:
        """The most that it holds until the next full commit: the state, a reading with its answers, and rows."""
        stream = self.stream
        state = sum(np.asarray(leaf).nbytes for leaf in flatten(stream.state).values())
        history = 0 if stream.history is None else stream.history.nbytes
        # A waiting row is kept once, copied into a reading's sample, and may have come as an array of its own.
        rows = (stream.due - stream.folded) * (8 * self.width + 8 * len(stream.estimator.names) + 250)
        return _OVERHEAD + 3 * state + history + rows


def known(entry: Entry | None) -> dict[str, Any]:
    """What to tell the scripts that we have."""
    if entry is None:
        return {"known_version": b"", "known_n": 0, "known_bytes": 0}
    stream = entry.stream
    waiting_bytes = 8 * entry.width * (stream.n - stream.folded)
    return {"known_version": entry.version, "known_n": stream.n, "known_bytes": waiting_bytes}


def _updated(entry: Entry | None, changes: Reply) -> Entry:
    if changes["change"] == b"format":
        codec.check_format(int(changes["format"]))
    if entry and changes["change"] == b"rows":
        identity, stream = entry.id, entry.stream
        new = codec.rows_from_bytes(stream.estimator, changes["rows"])
        stream = replace(stream, pending=stream.pending + new, n=stream.n + sum(map(len, new)))
    else:
        identity = changes["id"]
        estimator = entry.stream.estimator if entry and entry.id == identity else build(orjson.loads(changes["spec"]))
        stream = codec.decode(estimator, as_dict(changes["fields"]), changes["rows"])
        stream = replace(stream, skipped=int(changes["skipped"]), missing=orjson.loads(changes["missing"]))
    if stream.n != int(changes["n"]) or stream.n >= stream.due:
        raise InvalidError("Its rows do not add up to its count. Did Redis evict a key?")
    return Entry(identity, changes["version"], stream)


class Cache:
    def __init__(self, most_bytes: int) -> None:
        self._most = most_bytes
        self._entries: OrderedDict[str, tuple[Entry, int]] = OrderedDict()
        self.bytes = 0

    def get(self, name: str) -> Entry | None:
        if (found := self._entries.get(name)) is None:
            return None
        self._entries.move_to_end(name)
        return found[0]

    def refresh(self, name: str, entry: Entry | None, changes: Reply) -> Entry:
        """Apply the scripts' `changes` to the entry that was described to them."""
        if changes["change"] == b"missing":
            self.drop(name)
            raise NotFoundError(name)
        if entry and changes["change"] == b"none":
            return entry
        try:
            entry = _updated(entry, changes)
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
        if old is None or old.stream.state is not entry.stream.state or old.stream.due != entry.stream.due:
            weight = entry.weight()
        self.drop(name)
        self._entries[name] = entry, weight
        self.bytes += weight
        while self.bytes > self._most and len(self._entries) > 1:
            self.drop(next(iter(self._entries)))

    def drop(self, name: str) -> None:
        self.bytes -= self._entries.pop(name, (None, 0))[1]
