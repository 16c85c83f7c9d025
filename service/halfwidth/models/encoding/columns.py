"""What a model needs of each observation, and the validated block that ingestion makes of them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design
from halfwidth.stats.lazy import lazy

Level = str | bool | int | float
# A share lies in [0, 1]. A mark is 1 in the rows that count a unit. In a block, a label is a whole number, its code.
Role = Literal["weight", "frequency", "time", "mark", "segment", "chain", "unit"]
Domain = Literal["real", "binary", "share", "count", "exposure", "offset"] | Role

OTHER, VALUE = "(other)", "value"  # the second is the column of bare numbers
# A level that is still to be learnt has its code and column between two marks, which no user's text can hold.
_OPEN, _CLOSE = "\ud800", "\ud801"
UNNAMED = "(columns)"  # those that a model's first rows will name
STAND_IN = re.compile(f"{_OPEN}([0-9]+) ([^{_CLOSE}]*){_CLOSE}")


class Word(NamedTuple):
    """A level that was not declared."""

    key: str  # the same for all ways of writing it
    spelling: str


@dataclass(frozen=True)
class Column:
    name: str
    levels: tuple[Level, ...] = ()  # a categorical value is stored as its position here
    domain: Domain = "real"
    length: int | None = None  # of a vector
    optional: bool = False  # may be absent, and is then NaN
    is_feature: bool = False  # and so might have been given levels
    declared: int | None = None  # how many of the levels are, if the others stand in for those still to be learnt

    @classmethod
    def learning(cls, name: str, levels: Sequence[Level], most: int) -> "Column":
        """With room for `most` levels, and then for one that takes all the others."""
        spare = (f"{_OPEN}{code} {name}{_CLOSE}" for code in range(len(levels), most + 1))
        return cls(name, (*levels, *spare), is_feature=True, declared=len(levels))

    @property
    def has_numeric_levels(self) -> bool:
        return bool(self.levels) and not any(isinstance(level, str) for level in self.levels)

    @lazy
    def width(self) -> int:
        return self.length or 1

    @lazy
    def is_unbounded(self) -> bool:
        return self.domain in ("real", "offset", "time")

    @lazy
    def is_label(self) -> bool:
        return self.is_spelled or self.domain == "unit"

    @lazy
    def is_spelled(self) -> bool:
        """Whether it has labels that the model keeps. A request may give one for all its rows."""
        return self.domain in ("segment", "chain")


class Block(NamedTuple):
    rows: Floats
    skipped: int
    missing: dict[str, int]  # by column, how many of the skipped rows lacked it
    labels: Mapping[float, str] = MappingProxyType({})  # of the chains and the segments, by their codes
    # For each column that learns its levels: those that the codes from `Column.declared` on stand for in these rows.
    words: Mapping[str, Sequence[Word]] = MappingProxyType({})
    booleans: frozenset[str] = frozenset()  # the features that came as true and false
    notes: tuple[str, ...] = ()  # on the lines that were not rows

    @classmethod
    def complete(cls, rows: Floats) -> "Block":
        return cls(rows=rows, skipped=0, missing={})

    def words_by_code(self, column: Column) -> dict[float, Word]:
        """What the block's own codes stand for in a column of chains, of segments, or of levels that are learnt."""
        if column.is_spelled:
            return {code: Word(label, label) for code, label in self.labels.items()}
        return dict(enumerate(self.words.get(column.name, ()), column.declared or 0))

    @classmethod
    def joined(cls, blocks: Sequence["Block"], columns: Sequence[Column]) -> "Block":
        if len(blocks) == 1:
            return blocks[0]
        missing = sum((Counter(block.missing) for block in blocks), Counter[str]())
        rows = np.concatenate([block.rows for block in blocks])
        labels = {code: label for block in blocks for code, label in block.labels.items()}
        words: dict[str, list[Word]] = {}
        for at, column in learners(columns):
            before = np.cumsum([0, *(len(block.words.get(column.name, ())) for block in blocks[:-1])])
            rows[:, at] += np.repeat(before, [len(block.rows) for block in blocks]) * (
                rows[:, at] >= (column.declared or 0)
            )
            words[column.name] = [word for block in blocks for word in block.words.get(column.name, ())]
        skipped = sum(block.skipped for block in blocks)
        booleans = frozenset[str]().union(*(block.booleans for block in blocks))
        return cls(rows=rows, skipped=skipped, missing=dict(missing), labels=labels, words=words, booleans=booleans)


def learners(columns: Sequence[Column]) -> list[tuple[int, Column]]:
    """The columns that learn their levels, with their places."""
    return [(at, column) for at, column in enumerate(columns) if column.declared is not None]


class Design:
    """How feature columns expand to parameters, named as statsmodels names them.

    With `every_level`, no level is a reference. Without an intercept, that holds for the first factor.
    """

    def __init__(self, features: Sequence[Column], *, intercept: bool, every_level: bool = False) -> None:
        self.intercept = intercept
        self.names = ["Intercept"] if intercept else []
        first_levels, numeric = [], [False] * intercept
        full, self.references = not intercept, dict[str, int]()
        for column in features:
            if not column.levels:
                self.names.append(column.name)
                first_levels.append(0)
                numeric.append(True)
                continue
            first, mark = (0, "") if full else (1, "T.")
            self.names += [f"{column.name}[{mark}{level}]" for level in column.levels[first:]]
            first_levels.append(first)
            self.references |= {} if full else {column.name: 0}
            numeric += [False] * (len(column.levels) - first)
            full = every_level
        self._first_levels = np.array(first_levels, np.int64)
        self._level_counts = np.array([len(column.levels) for column in features], np.int64)
        self.no_shift = np.zeros(len(self.names))
        self._numeric = np.array(numeric)

    def matrix(self, rows: Floats, shift: Floats) -> Floats:
        return design.expand(rows, self._first_levels, self._level_counts, intercept=self.intercept, shift=shift)

    def centre(self, rows: Floats) -> Floats:
        """A shift for the numeric columns, from the first rows."""
        return design.early_centre(self.matrix(rows[: design.EARLY_ROWS], self.no_shift)) * self._numeric
