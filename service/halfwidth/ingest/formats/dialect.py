"""Where a CSV file's header is, and what separates its fields."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from halfwidth.ingest import limits
from halfwidth.ingest.cells.names import fold
from halfwidth.models.errors import InvalidError, TooLargeError

HEAD_BYTES = 2**20
_LOOK_BYTES = 2**16
_DELIMITERS = ",;\t| "
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|$)")
_MOST_LINES, _SAMPLE = 500, 20


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]  # one for each field of a row
    start: int  # the offset of the first row


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return [line]


def _lines(data: bytes) -> Iterator[tuple[str, int]]:
    """The first lines that are not blank, each with the offset after it."""
    for match in islice(_LINE.finditer(data, 0, HEAD_BYTES), _MOST_LINES):
        if (line := match[1].decode(errors="replace")).strip(" \t,;"):
            yield line, match.end()


def _is_comment(line: str) -> bool:
    return line.startswith("#") and line[1:2] not in (",", ";", "\t")


def sniff(data: bytes, wanted: Sequence[str]) -> Dialect:
    """The header is the first line that has the `wanted` names. With none, it is judged by its shape."""
    keys, delimiters = {fold(name) for name in wanted}, _DELIMITERS
    best: tuple[tuple[int, bool], list[str], str, int] | None = None
    for line, end in _lines(data) if keys else ():
        if stated := re.fullmatch(r'"?sep=([,;\t|])"?\s*', line):
            delimiters = stated[1]
            continue
        for delimiter in delimiters:
            names = _split(line, delimiter)
            if names and _is_comment(line) and fold(names[0]) not in keys:  # as numpy.savetxt writes a header
                names = _split(line.lstrip("# "), delimiter)
            found = {fold(name.partition("[")[0]) for name in names} | set(map(fold, names))
            # Prose can hold the names too, so a title or comment counts for less than a line of the rows' shape.
            if len(keys & found) and (best is None or len(keys & found) >= best[0][0]):
                fits = _fits(names, delimiter, data[end : end + _LOOK_BYTES]) and not _is_comment(line)
                score = (len(keys & found), fits)
                if best is None or score > best[0]:
                    best = score, names, delimiter, end
        if best and best[0] == (len(keys), True):
            break
    names, delimiter, end = best[1:] if best else _by_shape(data)
    if len(names) > limits.COLUMNS or (end >= HEAD_BYTES and len(data) > HEAD_BYTES):
        raise TooLargeError(f"The header is longer than {limits.COLUMNS:,} columns or 1 MiB. Send only the model's.")
    return _align(names, delimiter, data[end : end + _LOOK_BYTES], end)


def _whole_lines(data: bytes) -> Iterator[tuple[str, int]]:
    """`_lines`, with one that leaves a quote open joined to the next."""
    joined = ""
    for line, end in _lines(data):
        joined += line
        if joined.count('"') % 2 == 0 or _is_comment(joined):
            yield joined, end
            joined = ""


def _rows(body: bytes) -> list[str]:
    """The first rows of the start of a body, whose last line may be cut short."""
    whole = (line for line, end in _whole_lines(body) if end < _LOOK_BYTES and not _is_comment(line))
    return list(islice(whole, _SAMPLE))


def _fits(names: list[str], delimiter: str, body: bytes) -> bool:
    if not (rows := _rows(body)):
        return True
    if len(names) == 1:
        return not re.search(r"[^\W\deE]", rows[0]) or not any(mark in rows[0] for mark in ",;\t|")
    return len(_split(rows[0], delimiter)) - len(names) in (0, 1)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?[\d.,]+([eE][+-]?\d+)?\s*", text))


def _by_shape(data: bytes) -> tuple[list[str], str, int]:
    every = [(line, end) for line, end in _whole_lines(data) if not re.match(r'"?sep=', line)]
    lines = [(line, end) for line, end in every if not _is_comment(line)][: 3 * _SAMPLE]
    if not lines:
        raise InvalidError("The CSV has no header. Its first line should name the columns, with its quotes closed.")
    # Decimal commas make every row split evenly on commas too, so the comma is tried late.
    for delimiter in "\t;|, ":
        table = [_split(line, delimiter) for line, _ in lines]
        width, share = Counter(map(len, table[len(table) // 2 :])).most_common(1)[0]
        if width == 1 or 2 * share < len(table) - len(table) // 2:
            continue
        # A spreadsheet pads its title with empty fields. A header lacks at most the name of its index.
        full = [at for at, row in enumerate(table) if len(row) == width and any(row[1:])]
        first = full[0] if full else 0
        # The header is the line before, if this one is a row or if that one lacks only the name of R's row names.
        if any(map(_is_number, table[first])) or (first and len(table[first - 1]) == width - 1 > 1):
            before = [(line, end) for line, end in every if end < lines[first][1]]
            if before:
                return _split(before[-1][0].lstrip("# "), delimiter), delimiter, before[-1][1]
        return table[first], delimiter, lines[first][1]
    numeric = next((at for at, (line, _) in enumerate(lines) if _is_number(line.strip('"'))), 1)
    line, end = lines[max(numeric - 1, 0)]
    return _split(line, "\t"), ",", end


def _align(names: list[str], delimiter: str, body: bytes, start: int) -> Dialect:
    """Rows may have one field more than the header: R's row names, or a trailing delimiter."""
    lines = _rows(body)
    if len(names) == 1:
        labelled = [mark for mark in _DELIMITERS if lines and all(re.match(rf'"[^"]*"\{mark}.', x) for x in lines)]
        # In a single column, a comma is a decimal comma.
        return Dialect(labelled[0], ["", *names], start) if labelled else Dialect("\x1f", names, start)
    rows = [_split(line, delimiter) for line in lines]
    if rows and all(len(row) == len(names) + 1 for row in rows):
        if not any(row[-1].strip() for row in rows):
            return Dialect(delimiter, [*names, ""], start)
        labels = [row[0] for row in rows]
        counted = len(rows) >= 3 and labels == [str(k + 1) for k in range(len(rows))]
        named = all(line.startswith('"') for line in lines) or not any(map(_is_number, labels))
        if counted or (named and len(set(labels)) == len(labels)):
            return Dialect(delimiter, ["", *names], start)
    if rows and not names[-1].strip() and all(len(row) == len(names) - 1 for row in rows):
        return Dialect(delimiter, names[:-1], start)
    return Dialect(delimiter, names, start)
