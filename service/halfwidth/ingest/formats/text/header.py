"""Finding a text table's names and its delimiter.

Each of the first lines is tried as the header, with each delimiter. The best is the one that has the names which the
model wants, and under which the next lines are even rows. The search ends at a line that is itself such a row.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

from halfwidth.ingest import limits
from halfwidth.ingest.cells.names import fold, may_count_rows
from halfwidth.ingest.cells.numbers import is_number
from halfwidth.ingest.formats.text.dialect import COMMENT_MARKS, NONE, SPACES, Dialect, is_marked, split
from halfwidth.ingest.formats.text.head import (
    HEAD_BYTES,
    SAMPLE_ROWS,
    STATED_DELIMITER,
    Head,
    Line,
    past_a_rule,
    stated_names,
)
from halfwidth.models.encoding.columns import VALUE
from halfwidth.models.errors import InvalidError, TooLargeError, shown

_DELIMITERS = ("\t", ";", "|", ",", " ", SPACES, NONE)  # decimal commas split evenly too, so the comma comes late
_MOST_TITLES = 300
_NOT_TABLES = {
    r"(?i)\s*<(\?xml|!doctype|html|table)": "HTML or XML",
    r"ITEM: |# Time[Ss]tep Number-of-": "a series of blocks, each under a line of its own",
}
_CLEAN_LINE = rb'(?:\w|-[\d.])[^"\r\n]*+\r?\n'
_CLEAN_OPENING = re.compile(rb"(%b)(?:%b){1,%d}+" % (_CLEAN_LINE, _CLEAN_LINE, SAMPLE_ROWS))
_QUOTED_WHOLE = re.compile(r'"[^",;\t]*+[,;\t][^"]*"')
_BARE_NUMBER = re.compile(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")
_YEARS = range(1900, 2101)
_HOW_TO_NAME = "Name the columns with --columns a,b, or over HTTP with ?columns=a,b."


class _Score(NamedTuple):
    wanted_names: int
    fits: bool
    has_numbers_next: bool
    has_columns: bool
    is_plain: bool  # and not a comment


def find(data: bytes, wanted: Sequence[str], given: Sequence[str] | None = None) -> Dialect:
    """With names `given`, the table has no header."""
    if not given and (clean := _if_clean(data, wanted)):
        return clean
    head, delimiters = Head(data), list(_DELIMITERS)
    if any("\t" in row for row in head.rows(0)):  # beside a tab, one space is not the delimiter
        delimiters.remove(" ")
    opening = next(head.lines(), Line("", 0, 0))
    if stated := STATED_DELIMITER.fullmatch(opening.text):
        delimiters = [stated[1], NONE]
    for sign, what in _NOT_TABLES.items():
        if any(re.match(sign, line.text) for line in islice(head.lines(), 3)):
            raise InvalidError(f"This is {what}, not one plain table. Save the table as CSV.")
    lines = [] if given else head.rows(0)
    if lines and all(map(_QUOTED_WHOLE.fullmatch, lines)) and lines[0][1:-1] not in wanted:
        raise InvalidError(f"Each line is quoted whole, as {shown(lines[0])} is. Remove those quotes.")
    # pandas heads a series that has no name with 0.
    is_bare = (
        opening.text != "0" and set(wanted) <= {VALUE} and all(map(_BARE_NUMBER.fullmatch, [opening.text, *lines]))
    )
    if names := given or stated_names(head) or [VALUE] * is_bare:
        found = _with_names(head, list(names), delimiters, opening.end if stated else 0)
    else:
        found = _search(head, {fold(name) for name in wanted}, delimiters, first=int(bool(stated)))
    if len(found.names) > limits.COLUMNS or HEAD_BYTES <= found.start < len(data):
        raise TooLargeError(f"The header is longer than {limits.COLUMNS:,} columns or 1 MiB. Send only the model's.")
    return replace(found, start=past_a_rule(data, found.start))


def _if_clean(data: bytes, wanted: Sequence[str]) -> Dialect | None:
    """Most requests need no search. They begin with the very names that are wanted, over even rows and no quotes."""
    opening = _CLEAN_OPENING.match(data, 0, HEAD_BYTES)
    if not (opening and wanted):
        return None
    names, *rows = (line.split(",") for line in opening[0].decode(errors="replace").splitlines())
    is_clean = set(names).issuperset(wanted) and all(len(row) == len(names) for row in rows)
    is_enough = len(rows) == SAMPLE_ROWS or opening.end() == len(data)
    if not (is_clean and is_enough and len(names) <= limits.COLUMNS):
        return None
    return Dialect("," if len(names) > 1 else NONE, names, opening.end(1), rows)


def _with_names(head: Head, names: list[str], delimiters: Sequence[str], start: int) -> Dialect:
    rows = head.rows(int(start > 0))
    tried = [Dialect(delimiter, names, start, [split(row, delimiter) for row in rows]) for delimiter in delimiters]
    if len(names) == 1:  # unless the rows plainly have several fields
        is_even = (len({len(row) for row in each.sample}) == 1 and len(each.sample[0]) > 1 for each in tried[:-1])
        tried = tried[:-1] if any(is_even) and not tried[-1].numeric else tried[-1:]
    best = max(tried, key=lambda each: each.share_of_width)
    if best.share_of_width == 0:
        raise InvalidError(f"There are {len(names)} names for the columns, but the first row is {shown(rows[0])}.")
    return best


def _search(head: Head, wanted: set[str], delimiters: Sequence[str], first: int) -> Dialect:
    best: tuple[_Score, Dialect] | None = None
    plain_lines = 0
    for at, line in enumerate(head.lines(first), first):
        tried = [(_score(each, wanted, line), each) for each in _readings(head, at, line, wanted, delimiters)]
        if not tried:
            continue
        score, dialect = max(tried, key=lambda pair: (pair[0], pair[1].share_of_width))
        if score.fits and score.is_plain and wanted and score.wanted_names == len(wanted):
            return dialect
        if score.fits and score.is_plain and not score.wanted_names and _is_a_row(dialect):
            width = len(dialect.names)
            if not (best and (best[0].wanted_names or (best[0].fits and _is_as_wide(best[1], dialect)))):
                raise InvalidError(
                    f"There is no header with a name for each of the {width} field(s) of the first row, "
                    f"{shown(line.text)}. {_HOW_TO_NAME}"
                )
            break
        best = (score, dialect) if best is None or score > best[0] else best
        plain_lines += score.is_plain
        if plain_lines > (_MOST_TITLES if wanted or not best[0].fits else SAMPLE_ROWS):
            break
    if best is None:
        raise InvalidError(f"There is no header, and no row. {_HOW_TO_NAME}")
    if not best[0].wanted_names:
        _refuse_two_headers(best[1], [line.text for line in takewhile(lambda x: x.end <= best[1].start, head.lines())])
    return best[1]


def _is_as_wide(header: Dialect, row: Dialect) -> bool:
    """A row that ends in an empty field also reads as a narrower one."""
    has_lost_its_end = len(row.names) < len(header.names) and header.share_of_width == 1 and len(header.sample) > 1
    return len(header.names) == len(row.names) or (has_lost_its_end and not header.sample[0][-1])


def _refuse_two_headers(dialect: Dialect, lines: list[str]) -> None:
    """Where no name was asked for, nothing tells a line of names from a line of units below it."""
    if len(lines) < 2 or is_marked(lines[-2]) or dialect.delimiter in (" ", SPACES, NONE) or ", " in lines[-2]:
        return
    above = split(lines[-2], dialect.delimiter)
    if len(above) == len({field for field in above if field.strip() and not is_number(field)}) == len(dialect.names):
        raise InvalidError(
            f"Both {shown(lines[-2])} and {shown(lines[-1])} could be the header. Remove the one that is not, such as "
            "a line of units."
        )


def _readings(head: Head, at: int, line: Line, wanted: set[str], delimiters: Sequence[str]) -> Iterator[Dialect]:
    """The ways in which a line could be the header. Of two that are as good, the earlier is taken."""
    rows, text = head.rows(at + 1), line.text
    is_commented_out = is_marked(text) and (
        bool(wanted) or (_is_last_comment(head, at) and not re.match(r"[%@]\w", text))
    )
    if is_commented_out:  # as numpy.savetxt writes a header, which need not have the rows' delimiter
        bare = text.lstrip(COMMENT_MARKS + " \t")
        forms = [split(form, mark) for form in (bare, bare.partition(": ")[2]) for mark in delimiters if form]
        for names in (names for names in forms if not wanted or _count(names, wanted)):
            for delimiter in delimiters:
                yield Dialect(delimiter, _tidied(names), line.end, [split(row, delimiter) for row in rows])
    for delimiter in delimiters:
        if delimiter in (SPACES, NONE) or delimiter in text:
            yield from _aligned(split(text, delimiter), delimiter, line.end, rows)
    if not is_commented_out and re.search(r"\S \S.*\s\s|\s\s.*\S \S", text.strip()):
        # Aligned names may have single spaces in them.
        yield from _aligned(re.split(r"\s{2,}|\t", text.strip()), SPACES, line.end, rows)


def _is_last_comment(head: Head, at: int) -> bool:
    following = (line.text for line in head.lines(at + 1) if re.search(r"\w", line.text))
    return not is_marked(next(following, ""))


def _tidied(names: list[str]) -> list[str]:
    return [re.sub(r"\s*[\r\n]\s*", " ", name) for name in names]


def _aligned(names: list[str], delimiter: str, start: int, lines: list[str]) -> Iterator[Dialect]:
    """Rows may have one field more than the header: R's row names, or a trailing delimiter."""
    if delimiter == " " and not all(names):
        return
    if delimiter in (" ", SPACES) and names[0] == "#" and not _is_over_row_numbers(names, lines):
        return  # so the mark is no name
    if delimiter == NONE:  # which takes R's row names only in quotes
        marks = [mark for mark in _DELIMITERS[:5] if lines and all(re.match(rf'"[^"]*"\{mark}.', x) for x in lines)]
        delimiter = marks[0] if marks else NONE
    elif len(names) == 1:
        return
    names, rows = _tidied(names), [split(line, delimiter) for line in lines]
    if rows and all(len(row) == len(names) + 1 for row in rows):
        if not any(row[-1].strip() for row in rows):
            names = [*names, ""]
        elif _are_row_names([row[0].strip() for row in rows], lines, delimiter):
            # Under a name such as `step`, bare numbers are rather that column, and the header is short at its end.
            are_bare_numbers = is_number(lines[0].split(delimiter.strip() or None)[0])
            if not (are_bare_numbers and may_count_rows(names[0].lstrip("# "))):
                yield Dialect(delimiter, ["", *names], start, rows, has_row_numbers=are_bare_numbers)
                return
    elif rows and not names[-1].strip() and all(len(row) == len(names) - 1 for row in rows):
        names = names[:-1]
    yield Dialect(delimiter, names, start, rows)


def _is_over_row_numbers(names: list[str], lines: list[str]) -> bool:
    return all(line.split()[0].isdecimal() for line in lines) and not any(map(may_count_rows, names[1:2]))


def _are_row_names(labels: list[str], lines: list[str], delimiter: str) -> bool:
    if len(set(labels)) < len(labels):
        return False
    if all(line.startswith('"') for line in lines) or not any(map(is_number, labels)):
        return True
    counted = [str(k + 1) for k in range(len(labels))]
    # After a comma, the extra field may be a number's decimals.
    return len(labels) >= 3 and (labels == counted if delimiter == "," else all(map(str.isdecimal, labels)))


def _count(names: list[str], wanted: set[str]) -> int:
    return len(wanted & {fold(form) for name in names for form in (name, name.partition("[")[0])}) if wanted else 0


def _score(dialect: Dialect, wanted: set[str], line: Line) -> _Score:
    names, rows, found = dialect.names, dialect.sample, _count(dialect.names, wanted)
    # A spreadsheet pads its title with empty fields.
    fits = dialect.share_of_width >= 0.5 and (len(names) == 1 or any(names[1:]) or bool(found))
    if dialect.delimiter == NONE and not dialect.numeric:
        fits = not (rows and any(all(mark in row[0] for row in rows if row) for mark in ",;\t|"))
    is_settled = not fits or (bool(wanted) and found == len(wanted))
    # A mark may belong to the first name, as in `#id` or a column `#`.
    is_in_a_name = is_marked(names[0]) and (fold(names[0]) in wanted or len(names[0]) == 1)
    return _Score(
        wanted_names=found,
        fits=fits,
        has_numbers_next=fits and (is_settled or (bool(dialect.numeric) and dialect.is_like_a_row(rows[0]))),
        has_columns=fits and len(names) > 1,
        is_plain=not is_marked(line.text) or (is_in_a_name and not re.match(r"\s*. ", names[0])),
    )


def _is_a_row(dialect: Dialect) -> bool:
    """Whether the names are like the rows below them."""
    names, rows = dialect.names, dialect.sample
    if not rows:
        return all(map(is_number, names))
    if not dialect.numeric:  # words alone, of which each comes again
        others = [row for row in rows if row != names and len(row) == len(names)]
        return len(names) > 1 and all(any(row[at] == name for row in others) for at, name in enumerate(names))
    is_above_a_header = not all(names) and not dialect.is_like_a_row(rows[0])  # as a padded line of a title is
    return dialect.is_like_a_row(names) and not (is_above_a_header or _are_numbered(dialect))


def _are_numbered(dialect: Dialect) -> bool:
    """By years, or from 0 as pandas numbers columns that have no names."""
    words = [dialect.names[at].strip() for at in dialect.numeric if dialect.names[at].strip()]
    if len(dialect.names) == 1 or not words or not all(re.fullmatch("[0-9]{1,5}", word) for word in words):
        return False
    numbers = list(map(int, words))
    if numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    below = [row[at].strip() for row in dialect.sample[:3] for at in dialect.numeric if at < len(row)]
    if numbers[0] in _YEARS:
        return len(numbers) > 1 and not any(field in map(str, _YEARS) for field in below)
    is_as_pandas_writes = dialect.delimiter == "," and (len(numbers) > 1 or not dialect.names[0])
    return numbers[0] == 0 and is_as_pandas_writes and any("." in field for field in below)
