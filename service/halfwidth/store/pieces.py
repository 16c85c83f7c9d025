"""A model's state travels in pieces, since Redis serves nobody else while it takes or gives a value.

A piece never changes, and its id is never used again. A commit that is too large for one script stages its pieces
first, and then only names them. A reader is told the names at one moment, and can fetch the pieces at leisure.

A field's *place* lists its pieces, and then those of any `patches` on top of them. An id is the commit's stamp, a
serial number, a mark for one of these two sorts, and the piece's size.
"""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

import orjson

from halfwidth.models.stored import migrations
from halfwidth.models.stored.codec import Change
from halfwidth.models.stored.form import FormatError
from halfwidth.store import keys, patches, scripts
from halfwidth.store.errors import BusyError, OutdatedError, UnavailableError
from halfwidth.store.link import Link
from halfwidth.store.scripts import Reply, as_dict

Patched = Mapping[str, list[int]]  # the sizes of the patches on each field that has any
_WHOLE, _PATCH = "-", "+"
_PIECE_BYTES = 2**20
_BATCH_BYTES, _BATCH_PIECES = 2**21, 2000  # in one command
_STAGE_MS = 2000  # how long a killed worker can hold another's staging up
_PAUSE, _PATIENCE = 0.05, 60.0  # seconds


def _size(piece_id: str) -> int:
    return int(piece_id.replace(_PATCH, _WHOLE).rpartition(_WHOLE)[2])


def _patch_sizes(ids: Iterable[str]) -> list[int]:
    return [_size(piece_id) for piece_id in ids if _PATCH in piece_id]


def _batches(ids: Iterable[str]) -> Iterator[list[str]]:
    batch, size = list[str](), 0
    for piece_id in ids:
        if size + _size(piece_id) > _BATCH_BYTES or len(batch) == _BATCH_PIECES:
            yield batch
            batch, size = [], 0
        batch.append(piece_id)
        size += _size(piece_id)
    yield batch


class Cut:
    """The fields of one commit, in pieces."""

    def __init__(self, fields: Mapping[str, Change], patched: Patched) -> None:
        self._stamp, self._pieces, places = secrets.token_hex(8), dict[str, memoryview](), list[str]()
        self.patched = dict(patched)  # once the commit is made
        for name, (new, old) in fields.items():
            earlier = self.patched.pop(name, [])
            if new is None:
                continue
            if (patch := patches.between(old, new, earlier)) is None:
                places += name, " ".join(self._add(new, _WHOLE))
            else:
                self.patched[name] = earlier + _patch_sizes(ids := self._add(patch, _PATCH))
                places += (name, " ".join(["", *ids])) if ids else ()
        *self._early, self._last = _batches(self._pieces)
        self._arguments = {
            "stamp": self._stamp,
            "places": orjson.dumps(places),
            "dropped": " ".join(name for name, change in fields.items() if change.new is None),
            "staged_ids": " ".join(piece_id for batch in self._early for piece_id in batch),
        }

    def _add(self, data: bytes, mark: str) -> list[str]:
        cut = (memoryview(data)[low : low + _PIECE_BYTES] for low in range(0, len(data), _PIECE_BYTES))
        own = {f"{self._stamp}{k}{mark}{len(piece)}": piece for k, piece in enumerate(cut, len(self._pieces))}
        self._pieces |= own
        return list(own)

    def _with_pieces(self, ids: list[str]) -> dict[str, Any]:
        return {"new_pieces": [word for piece_id in ids for word in (piece_id, self._pieces[piece_id])]}

    @contextlib.asynccontextmanager
    async def staged(self, link: Link, name: str) -> AsyncIterator[dict[str, Any]]:
        """Around the commit, whose script takes these arguments."""
        try:
            for batch in self._early:
                await self._stage(link, name, batch)
            yield self._arguments | self._with_pieces(self._last)
        finally:
            if self._early:
                with contextlib.suppress(UnavailableError):  # the next commit will see to it
                    await link.run(scripts.UNSTAGE, name, {"stamp": self._stamp})

    async def _stage(self, link: Link, name: str, ids: list[str]) -> None:
        arguments = {"stamp": self._stamp, "milliseconds": _STAGE_MS} | self._with_pieces(ids)
        for _ in range(int(_PATIENCE / _PAUSE)):
            if (await link.run(scripts.STAGE, name, arguments, replicated=True))["status"] == b"ok":
                return
            await asyncio.sleep(_PAUSE)
        raise BusyError(f"Other requests kept the model {name!r} busy for {_PATIENCE:.0f} seconds. Retry.")


class Arriving:
    """The fields that a script has reported. It sends the first few pieces along."""

    def __init__(self, changes: Reply) -> None:
        self._commit, self._places = changes.get("commit"), as_dict(changes.get("fields", []))
        self._are_places = changes.get("format") == b"%d" % migrations.FORMAT  # older formats have the values there
        self._ids = b" ".join(filter(None, self._places.values())).decode().split() if self._are_places else []
        self._pieces = dict(zip(self._ids, changes.get("pieces", ()), strict=False))
        self.size = sum(map(_size, self._ids))

    async def fetch(self, link: Link, name: str) -> None:
        for batch in filter(None, _batches(self._ids[len(self._pieces) :])):
            found = await link.command(name, "HMGET", keys.pieces(name), *batch)
            if None in found and await link.command(name, "HGET", keys.meta(name), "commit") != self._commit:
                raise OutdatedError
            self._pieces.update(zip(batch, found, strict=True))

    def fields(self) -> dict[str, Any]:
        """With None for one that is gone."""
        if not self._are_places:
            return self._places
        if any(piece is None or len(piece) != _size(piece_id) for piece_id, piece in self._pieces.items()):
            raise FormatError("Pieces of its state are missing or damaged. Did Redis evict a key?")
        return {name: place and self._joined(place.decode().split()) for name, place in self._places.items()}

    def _joined(self, ids: list[str]) -> bytes:
        whole = b"".join(self._pieces.pop(piece_id) for piece_id in ids if _PATCH not in piece_id)
        return patches.applied(whole, [self._pieces.pop(piece_id) for piece_id in ids if _PATCH in piece_id])

    def patched(self, before: Patched) -> Patched:
        found = {
            name: _patch_sizes((place or b"").decode().split())
            for name, place in self._places.items()
            if self._are_places
        }
        return {name: sizes for name, sizes in {**before, **found}.items() if sizes}
