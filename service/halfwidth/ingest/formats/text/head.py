"""The first lines of a text table, and the names that its comments state."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from halfwidth.ingest.formats.text.dialect import is_a_rule, is_marked

HEAD_BYTES, SAMPLE_ROWS = 2**20, 20
_MOST_LINES = 5000
# A line, which goes on through a few line breaks in a quoted field.
_LINE = re.compile(rb'((?:(?<![^\s,;|])"[^"\r\n]*(?:\r?\n[^"\r\n]*){1,4}"(?![^\s,;|])|[^\r\n])*+)(?:\r\n|\r|\n|$)')
_PLAIN_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|$)")
_LEGEND = r"(?:s\d+\s+legend|legend\s+string\s+\d+)"
STATED_DELIMITER = re.compile(r'"?sep=([,;\t|])"?\s*')  # Excel's


class Line(NamedTuple):
    text: str
    start: int
    end: int


class Head:
    """The first lines that are not blank, read only as far as they are asked for."""

    def __init__(self, data: bytes) -> None:
        self._lines, self._unread = list[Line](), islice(self._scan(data), _MOST_LINES)

    @staticmethod
    def _scan(data: bytes) -> Iterator[Line]:
        at, end = 0, min(len(data), HEAD_BYTES)
        while at < end:
            match = _PLAIN_LINE.match(data, at, end)
            assert match is not None
            if match[1].count(b'"') % 2 and not match[1].startswith(b"#"):
                match = _LINE.match(data, at, end) or match
            if match.end() == end < len(data) and at:  # it is cut short
                return
            if (text := match[1].decode(errors="replace")).strip(" \t,;\x1a") and not is_a_rule(text):
                yield Line(text=text, start=at, end=match.end())
            at = match.end()

    def lines(self, first: int = 0) -> Iterator[Line]:
        while first < len(self._lines) or self._read_one():
            if first < len(self._lines):
                yield self._lines[first]
                first += 1

    def _read_one(self) -> bool:
        self._lines += (more := list(islice(self._unread, 1)))
        return bool(more)

    def rows(self, first: int) -> list[str]:
        return list(islice((line.text for line in self.lines(first) if not is_marked(line.text)), SAMPLE_ROWS))


def past_a_rule(data: bytes, start: int) -> int:
    line = _PLAIN_LINE.match(data, start)
    return line.end() if line and is_a_rule(line[1].decode(errors="replace")) else start


def lines_of(preamble: bytes) -> list[str]:
    """The titles and comments, and last the header."""
    return [line.text for line in Head(preamble).lines() if not STATED_DELIMITER.fullmatch(line.text)]


def states_names(comment: str) -> bool:
    return bool(re.match(rf"#!\s+FIELDS\s|@\s*{_LEGEND}", comment))


def stated_names(head: Head) -> list[str]:
    """PLUMED's `#! FIELDS`, or the legends of a Grace file, as GROMACS writes."""
    comments = ""
    for line in head.lines():
        if not is_marked(line.text):
            break
        comments += line.text + "\n"
    if fields := re.search(r"^#! +FIELDS +(.*)", comments, re.MULTILINE):
        return fields[1].split()
    x, y, legends = (
        re.findall(rf'^@\s*{key}\s+"(.*)"', comments, re.MULTILINE)
        for key in (r"xaxis\s+label", r"yaxis\s+label", _LEGEND)
    )
    return [*(x[:1] or ["time"]), *(dict.fromkeys(legends) or y[:1])] if legends or y else []
