"""Every line below a table's header is a row, a comment, a blank, the header again or a sampler's warm-up."""

import codecs
import math
import re
from collections import Counter

import numpy as np

from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.cells.numbers import is_number
from halfwidth.ingest.formats.text import head, records
from halfwidth.ingest.formats.text.dialect import COMMENT_MARKS, SPACES, Dialect, is_a_rule, is_marked, split
from halfwidth.models.errors import InvalidError, shown
from halfwidth.stats.lazy import lazy

_LONGEST_FIELD = 2**21
_SPREADSHEET_ERROR = re.compile(r"#(N/?A|[A-Z/0]+[!?])")
_END_OF_WARM_UP = re.compile(r"#\s*Adaptation\sterminated")
_NOTES = {
    "warm-up": "The {:,} rows of saved warm-up were left out.",
    "header": "The header came again among the rows, and was passed over {:,} time(s).",
    "commented": "{:,} line(s) that look like rows were taken for comments, since they begin with # or the like.",
}
_ROW_NUMBERS = "The rows have one field more than the header, so their first was taken for a row number, as R writes."


def _saved_warm_up(preamble: bytes) -> int:
    """The rows that a Stan file's settings say come before its draws."""
    settings = dict(
        re.findall(rb"^#\s*(save_warmup|num_warmup|warmup|thin|algorithm)\s*=\s*(\w{1,12})", preamble, re.MULTILINE)
    )
    if settings.get(b"save_warmup", b"").lower() not in (b"1", b"true") or settings.get(b"algorithm") == b"fixed_param":
        return 0
    draws, thin = settings.get(b"num_warmup") or settings.get(b"warmup", b""), settings.get(b"thin", b"1")
    return math.ceil(int(draws) / max(int(thin), 1)) if draws.isdigit() and thin.isdigit() else 0


def _is_padded(fields: list[str]) -> bool:
    return all(field.startswith(" ") for field in fields[1:])


class Sieve:
    """It takes the text in runs of whole lines, and does not care where they end."""

    def __init__(self, dialect: Dialect, preamble: bytes) -> None:
        self._dialect, self._held, self._left_out = dialect, b"", Counter[str]()
        self.delimiter = "\t" if dialect.delimiter == SPACES else dialect.delimiter
        first_name = next((name.strip() for name in dialect.names if name.strip()), "")
        self._first_name = (first_name.split() or [""])[0].encode()
        self._saved_warm_up = self._warming = _saved_warm_up(preamble) if "lp__" in dialect.names else 0
        self._draws = 0  # since the last header
        self._has_seen_a_row = False
        above = head.lines_of(preamble)
        self.titles = [line for line in above[:-1] if not is_marked(line)]
        self._comments = {fold(line) for line in above if is_marked(line)}
        self._has_plain_header = bool(above) and not is_marked(above[-1])
        self._refuse_rows_in_titles()

    def _refuse_rows_in_titles(self) -> None:
        dialect = self._dialect
        for line in self.titles:
            fields = split(line, dialect.delimiter)
            if len(fields) > 1 and all(fields) and dialect.numeric and dialect.is_like_a_row(fields):
                raise InvalidError(f"{shown(line)} is like a row, but is above the header. Give one table at a time.")

    def notes(self) -> list[str]:
        notes = [note.format(self._left_out[what]) for what, note in _NOTES.items() if self._left_out[what]]
        return notes + [_ROW_NUMBERS] * self._dialect.has_row_numbers

    def rows(self, run: bytes, first_row: int, *, is_last: bool) -> bytes:
        """The lines that are rows. One whose quote is still open waits for the next run."""
        run = run.removesuffix(b"\x1a")  # DOS's end of file
        if not run.isascii():
            run = run.replace(codecs.BOM_UTF8, b"")  # from files that were joined
        body = self._held + (records.with_tabs(run) if self._dialect.delimiter == SPACES else run)
        self._held = b""
        if "lp__" not in self._dialect.names and records.is_plain(body, self.delimiter, self._first_name):
            self._has_seen_a_row |= bool(body) and not body.isspace()
            return body
        ends, kinds = records.scan(body, self.delimiter, self._first_name)
        starts, is_row, judged = np.append(0, ends[:-1]), kinds != records.BLANK, 0
        for at in np.flatnonzero(kinds > records.BLANK).tolist():
            self._pass_warm_up(is_row[judged:at])
            line, judged = body[starts[at] : ends[at]], at
            if kinds[at] == records.UNCLOSED and not is_last and len(line) < _LONGEST_FIELD:
                self._held, is_row[at] = line, False
            elif kinds[at] >= records.SEVERAL_LINES:
                if kinds[at] == records.UNCLOSED or self._has_swallowed_rows(line.decode(errors="replace")):
                    raise InvalidError(
                        f"Row {first_row + np.count_nonzero(is_row[:at])} has a quote that is not closed on its line, "
                        'and would swallow the rows after it. Write a quote inside a field as "", and quote that field.'
                    )
            else:
                is_row[at] = self._is_a_row(line.decode(errors="replace").strip("\r\n"))
        self._pass_warm_up(is_row[judged:])
        edges = np.append(starts, len(body))[np.flatnonzero(np.diff(is_row, prepend=False, append=False))].tolist()
        return b"".join(body[low:high] for low, high in zip(edges[::2], edges[1::2], strict=True))

    def _pass_warm_up(self, is_row: np.ndarray) -> None:
        """Over the next lines, which are marked in place."""
        places = np.flatnonzero(is_row)
        warm = min(self._warming, len(places))
        is_row[places[:warm]] = False
        self._warming, self._draws = self._warming - warm, self._draws + len(places) - warm
        self._left_out["warm-up"] += warm
        self._has_seen_a_row |= bool(len(places))

    @lazy
    def _folded_names(self) -> list[str]:
        return [fold(name) for name in self._dialect.names if name.strip()]

    def _is_a_row(self, line: str) -> bool:
        fields, dialect = split(line, self.delimiter), self._dialect
        if fold("".join(fields)) == "".join(self._folded_names) and not all(map(is_number, self._folded_names)):
            self._left_out["header"] += 1
            self._warming, self._draws = self._saved_warm_up, 0
            return False
        if not is_marked(line):
            return not is_a_rule(line)
        if _END_OF_WARM_UP.match(line) and "lp__" in dialect.names:
            if self._draws:
                raise InvalidError("The rows above 'Adaptation terminated' are the sampler's warm-up. Remove them.")
            self._warming = 0
        if len(fields) == len(dialect.names) and _SPREADSHEET_ERROR.fullmatch(fields[0]):
            return True
        # The mark is part of a row's first field only where that is a word, and the rest is as in any row.
        if 0 not in dialect.numeric and dialect.is_like_a_row(fields) and not self._is_prose(line, fields):
            return True
        self._refuse_other_names(line)
        bare = split(line.lstrip(COMMENT_MARKS + " \t"), self.delimiter)
        if dialect.numeric and "lp__" not in dialect.names and ", " not in line:
            self._left_out["commented"] += all(bare) and dialect.is_like_a_row(bare)
        return False

    def _refuse_other_names(self, comment: str) -> None:
        """A program that is started again may append other columns, under a header that is a comment."""
        if not self._has_seen_a_row:
            self._comments.add(fold(comment))
        if fold(comment) in self._comments or self._has_plain_header:
            return
        words = [fold(word) for word in re.findall(r"[^\s,;]+", comment.lstrip(COMMENT_MARKS))]
        names = self._folded_names
        is_like_the_header = len(words) == len(names) and 2 * len(set(words) & set(names)) >= len(names)
        if head.states_names(comment) or (is_like_the_header and words != names):
            raise InvalidError(f"The columns change part way, at {shown(comment)}. Give one table at a time.")

    def _is_prose(self, line: str, fields: list[str]) -> bool:
        """The mark stands alone, and what follows is spaced as sentences are and the rows need not be."""
        if not re.match(r"\s*[#@%]+(\s|$)", line):
            return False
        if self._dialect.delimiter in (" ", SPACES) or len(fields) == 1:
            return True
        return _is_padded(fields) and not any(map(_is_padded, self._dialect.sample))

    def _has_swallowed_rows(self, record: str) -> bool:
        """A field may hold line breaks. But not if, without its quotes, its lines would be ordinary rows."""
        if (dialect := self._dialect).delimiter == SPACES:  # aligned columns have none
            return True
        lines = (
            re.sub(r'"[^"]*"', "quoted", line).split(self.delimiter) for line in record.splitlines() if line.strip()
        )
        first, *others = (
            len(fields) == len(dialect.names) and dialect.is_like_a_row([field.strip('"') for field in fields])
            for fields in lines
        )
        if not dialect.numeric:
            return len(dialect.names) > 1 and first and all(others)
        return any(others[:-1]) or (first and any(others))
