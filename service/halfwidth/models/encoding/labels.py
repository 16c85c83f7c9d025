"""The one encoder of labels, for chains, segments and learnt levels. Each gets the next free code as it arrives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import orjson
import xxhash

from halfwidth.models import limits
from halfwidth.models.encoding import spelling
from halfwidth.models.encoding.columns import OTHER, Block, Column, Word
from halfwidth.models.errors import InvalidError, shown
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.distinct import first_appearances
from halfwidth.stats.lazy import lazy


def _too_many_chains(most: int) -> InvalidError:
    return InvalidError(
        f"These rows would give the model more than {most} chains, which is its limit. For more labels than "
        "that, create a model with `cluster` in place of `chain`: it takes any number."
    )


@dataclass(frozen=True)
class Encoder:
    """Of one column. Its declared levels come first. Labels with no room share a last code; chains are refused."""

    column: Column
    at: int  # its place in a stored row
    room: int
    words: tuple[Word, ...] = ()
    has_other: bool = False

    @property
    def is_of_chains(self) -> bool:
        return self.column.domain == "chain"

    @property
    def first(self) -> int:
        return self.column.declared or 0

    @property
    def count(self) -> int:
        return self.first + len(self.words)

    @property
    def other(self) -> int:
        """A segment's does not depend on the room, which follows from the size of a state."""
        return limits.SEGMENTS if self.column.domain == "segment" else self.first + self.room

    @lazy
    def codes(self) -> dict[str, int]:
        """By the words' keys."""
        return {word.key: self.first + place for place, word in enumerate(self.words)}

    def spelling(self, code: int) -> str | None:
        """None while no row has had that code."""
        if code == self.other:
            return OTHER if self.has_other else None
        return self.words[code - self.first].spelling if code < self.count else None

    def encode(self, block: Block) -> tuple["Encoder", Floats]:
        """The encoder with the block's new labels, and its own codes in place of the block's."""
        local, is_spelled = np.ascontiguousarray(block.rows[:, self.at]), self.column.is_spelled
        most = len(block.labels) if is_spelled else self.first + len(block.words.get(self.column.name, ()))
        first_rows, which = first_appearances(local, most)
        table = local[first_rows]
        if is_spelled and None not in (
            known := list(map(self.codes.get, map(block.labels.__getitem__, table.tolist())))
        ):
            return self, np.array(known, float)[which]  # as it is for most requests
        words, codes, brought = list(self.words), dict(self.codes), block.words_by_code(self.column)
        for place, code in enumerate(table.tolist()):
            if (word := brought.get(code)) is None:  # a declared level
                continue
            if word.key not in codes and len(words) < self.room and (self.is_of_chains or word.key != OTHER):
                codes[word.key] = self.first + len(words)
                words.append(word)
            table[place] = codes.get(word.key, self.other)
        if self.is_of_chains and self.other in table:
            raise _too_many_chains(self.room)
        return self.up_to(table, words), table[which]

    def up_to(self, codes: Floats, words: Sequence[Word]) -> "Encoder":
        """With those of some later words that these codes stand for."""
        is_other = codes == self.other
        count, has_other = max(int(codes[~is_other].max(initial=-1)) + 1, self.count), bool(is_other.any())
        if count == self.count and has_other <= self.has_other:
            return self
        return replace(self, words=tuple(words[: count - self.first]), has_other=self.has_other or has_other)


@dataclass(frozen=True)
class Labels:
    """A model's encoders."""

    encoders: tuple[Encoder, ...]

    @classmethod
    def none(cls, columns: Sequence[Column], most_chains: int, most_segments: int) -> "Labels":
        def room(column: Column) -> int:
            most = {"chain": most_chains, "segment": most_segments}.get(column.domain)
            return len(column.levels) - 1 - (column.declared or 0) if most is None else most

        learning = (pair for pair in enumerate(columns) if pair[1].declared is not None or pair[1].is_spelled)
        return cls(tuple(Encoder(column, at, room(column)) for at, column in learning))

    @lazy
    def levels(self) -> dict[str, Encoder]:
        return {encoder.column.name: encoder for encoder in self.encoders if not encoder.column.is_spelled}

    @lazy
    def of_segments(self) -> Encoder | None:
        return next((encoder for encoder in self.encoders if encoder.column.domain == "segment"), None)

    @lazy
    def segments(self) -> dict[str, int]:
        """Their codes, by their labels. These are sorted, since the order in which they came is often chance."""
        if (encoder := self.of_segments) is None:
            return {}
        found = {label: encoder.codes[label] for label in sorted(encoder.codes, key=spelling.order)}
        return found | {OTHER: encoder.other} if encoder.has_other else found

    @lazy
    def digest(self) -> str:
        """Equal for those that encode rows alike."""
        return xxhash.xxh3_64_hexdigest(orjson.dumps([(list(each.codes), each.has_other) for each in self.encoders]))

    @lazy
    def chains(self) -> list[str]:
        return [word.spelling for encoder in self.encoders if encoder.is_of_chains for word in encoder.words]

    def _with(self, encoders: Sequence[Encoder]) -> "Labels":
        return (
            self
            if all(new is old for new, old in zip(encoders, self.encoders, strict=True))
            else Labels(tuple(encoders))
        )

    def encode(self, block: Block) -> tuple["Labels", Floats]:
        if not (self.encoders and len(block.rows)):
            return self, block.rows
        rows, encoders = block.rows.copy(order="K"), []
        for encoder in self.encoders:
            grown, rows[:, encoder.at] = encoder.encode(block)
            encoders.append(grown)
        return self._with(encoders), rows

    def up_to(self, rows: Floats, later: "Labels") -> "Labels":
        """With those of some later labels that these encoded rows have."""
        if later is self:
            return self
        pairs = zip(self.encoders, later.encoders, strict=True)
        return self._with([encoder.up_to(rows[:, encoder.at], grown.words) for encoder, grown in pairs])

    def warnings(self, block: Block | None = None) -> list[str]:
        """On the columns that have run out of room, or on those for which a block's rows found none."""
        found = [
            f"Column {shown(name)} has more levels than its max_levels. The later ones share the level {OTHER}."
            for name, encoder in sorted(self.levels.items())
            if encoder.has_other
            and (block is None or {word.key for word in block.words.get(name, ())} - encoder.codes.keys())
        ]
        encoder = self.of_segments
        is_full = encoder is not None and encoder.has_other and encoder.count >= encoder.room
        if encoder and is_full and (block is None or encoder.other in encoder.encode(block)[1]):
            found.append(
                f"Column {shown(encoder.column.name)} has more labels than the {encoder.room:,} segments that this "
                f"model has room for. The later ones share the segment {OTHER}."
            )
        return found
