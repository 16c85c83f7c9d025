"""The levels that a model has learnt. Each has the next free code, in order of arrival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import orjson
import xxhash

from halfwidth.models.columns import OTHER, Block, Column, Word
from halfwidth.models.errors import shown
from halfwidth.stats.arrays import Floats

Learners = Sequence[tuple[int, Column]]


def _room(column: Column) -> int:
    return len(column.levels) - 1 - (column.declared or 0)


@dataclass(frozen=True)
class Vocabulary:
    """Both are by the columns' names."""

    words: Mapping[str, tuple[Word, ...]] = field(default_factory=dict)
    have_others: frozenset[str] = frozenset()

    def stamp(self) -> str:
        """Two vocabularies with the same stamp give rows the same codes."""
        keys = {name: [word.key for word in words] for name, words in sorted(self.words.items())}
        return xxhash.xxh3_64_hexdigest(orjson.dumps([keys, sorted(self.have_others)])) if self != _EMPTY else ""

    def fits(self, learners: Learners) -> bool:
        rooms = {column.name: _room(column) for _, column in learners}
        has_room = all(
            0 < len({word.key for word in words}) == len(words) <= rooms.get(name, 0)
            for name, words in self.words.items()
        )
        return has_room and self.have_others <= rooms.keys()

    def spelling(self, column: Column, code: int) -> str | None:
        """None while no row has had that code."""
        place, words = code - (column.declared or 0), self.words.get(column.name, ())
        if place == _room(column):
            return OTHER if column.name in self.have_others else None
        return words[place].spelling if place < len(words) else None

    def numbered(self, learners: Learners, block: Block, rows: Floats) -> tuple["Vocabulary", Floats]:
        """The vocabulary with any new levels, and the block's `rows` with its codes in place of the block's own."""
        if not any(block.words.values()):
            return self, rows
        words, rows = dict(self.words), rows.copy(order="K")
        for at, column in learners:
            first, other = column.declared or 0, len(column.levels) - 1
            brought, known = block.words.get(column.name, ()), list(words.get(column.name, ()))
            codes = {OTHER: other} | {word.key: first + place for place, word in enumerate(known)}
            local, table = rows[:, at].astype(np.int64), np.arange(first + len(brought))
            present, first_rows = np.unique(local, return_index=True)
            for code in present[np.argsort(first_rows)].tolist():
                if code < first:
                    continue
                if (word := brought[code - first]).key not in codes and len(known) < _room(column):
                    codes[word.key] = first + len(known)
                    known.append(word)
                table[code] = codes.get(word.key, other)
            rows[:, at], words[column.name] = table[local], tuple(known)
        return self.up_to(learners, rows, Vocabulary(words=words)), rows

    def up_to(self, learners: Learners, rows: Floats, later: "Vocabulary") -> "Vocabulary":
        """With those of a later vocabulary's levels that these numbered rows have."""
        words, have_others = dict(self.words), set(self.have_others)
        for at, column in learners:
            is_other = rows[:, at] == len(column.levels) - 1
            count = int(rows[~is_other, at].max(initial=-1)) + 1 - (column.declared or 0)
            if count > len(words.get(column.name, ())):
                words[column.name] = later.words[column.name][:count]
            have_others |= {column.name} if is_other.any() else set()
        grown = Vocabulary(words=words, have_others=frozenset(have_others))
        return self if grown == self else grown

    def warnings(self, block: Block | None = None) -> list[str]:
        """On the columns that have run out of room, or on those for which a block's rows found none."""
        full = sorted(self.have_others)
        if block is not None:
            keys = {name: {word.key for word in self.words.get(name, ())} for name in full}
            full = [name for name in full if any(word.key not in keys[name] for word in block.words.get(name, ()))]
        return [
            f"Column {shown(name)} has more levels than its max_levels. The later ones share the level {OTHER}."
            for name in full
        ]


_EMPTY = Vocabulary()
