"""How a text table is laid out, and what its rows look like."""

import csv
import re
from dataclasses import dataclass

from halfwidth.ingest.cells.levels import is_missing
from halfwidth.ingest.cells.numbers import is_number
from halfwidth.stats.lazy import lazy

SPACES = "  "  # as a delimiter: any run of spaces and tabs
NONE = "\x1f"  # for a single column, in which a comma is a decimal comma
COMMENT_MARKS = "#@%"
_MARKS = tuple(COMMENT_MARKS)
_FIELD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [bare or quoted.replace('""', '"') for quoted, bare in _FIELD.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return [line]


def is_marked(line: str) -> bool:
    """As a comment is. Such a line may still be a row."""
    return line.lstrip().startswith(_MARKS)


def is_a_rule(line: str) -> bool:
    """A drawn one, as a database or Markdown puts under a header."""
    return "---" in line and not line.strip("-+:|,; \t\r\n")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]  # one for each field of a row
    start: int  # the offset of the first row
    sample: list[list[str]]  # the first rows' fields
    has_row_numbers: bool = False  # is a guess: that an unnamed first field only numbers the rows

    @lazy
    def share_of_width(self) -> float:
        """Of the first rows, the share that have as many fields as there are names."""
        return sum(len(row) == len(self.names) for row in self.sample) / len(self.sample) if self.sample else 1.0

    @lazy
    def numeric(self) -> list[int]:
        """The places at which most of the first rows have a number."""
        columns = zip(*(row for row in self.sample if len(row) == len(self.names)), strict=True)
        present = ([field for field in column if not is_missing(field)] for column in columns)
        return [at for at, fields in enumerate(present) if 2 * sum(map(is_number, fields)) > len(fields)]

    def is_like_a_row(self, fields: list[str]) -> bool:
        if len(fields) != len(self.names):
            return False
        return all(is_number(fields[at]) or is_missing(fields[at]) for at in self.numeric)
