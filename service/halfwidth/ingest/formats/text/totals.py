"""A spreadsheet's total is no observation. It is known by its label, or by being the sum of all the other rows."""

import re
from collections.abc import Collection

import numpy as np

from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.cells.numbers import is_number
from halfwidth.ingest.formats.text.dialect import split
from halfwidth.models.errors import InvalidError, shown
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import StridedMatrix, WritableMatrix, kernel

_TOTAL = re.compile(r"(grand|sub-?)?(totals?|totale|sum|summe|gesamt)(summe|ergebnis)?:?")
_SUMMARY = re.compile(r"average|mean|avg|mittelwert|moyenne")
_VAGUE = re.compile(r"|all|overall|.*total.*")
_NEIGHBOURS = 2000  # bytes. A label that comes again within these is an ordinary one
_FEWEST_ADDED, _FEWEST_SUMMARISED, _FEWEST_IF_UNLABELLED = 3, 5, 10  # rows
_ROUNDING = 5e-4
_SUM, _SIZE, _NONZERO = range(3)


@kernel
def _add(rows: StridedMatrix, sums: WritableMatrix) -> None:
    for j in range(rows.shape[1]):
        total = size = count = 0.0
        for i in range(len(rows)):
            value = rows[i, j] if rows[i, j] == rows[i, j] else 0.0
            total, size, count = total + value, size + abs(value), count + (value != 0)
        sums[_SUM, j] += total
        sums[_SIZE, j] += size
        sums[_NONZERO, j] += count


class Totals:
    """It watches a table's rows go by, and at the end judges the first and the last."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter, self._opening, self._closing = delimiter, b"", b""
        self._sums, self._first, self._last = np.zeros((3, 0)), np.zeros(0), np.zeros(0)

    def see_text(self, rows: bytes) -> None:
        self._opening += rows[: _NEIGHBOURS - len(self._opening)]
        self._closing = (self._closing + rows[-_NEIGHBOURS:])[-_NEIGHBOURS:]

    def see_numbers(self, rows: Floats, is_numeric: list[bool]) -> None:
        if not len(rows):
            return
        if not self._sums.size:
            self._sums, self._first = np.zeros((3, rows.shape[1])), np.where(is_numeric, rows[0], np.nan)
        _add(rows, self._sums)
        self._last = np.where(is_numeric, rows[-1], np.nan)

    def check(self, count: int, levels: Collection[str]) -> None:
        """A label that is one of the model's declared `levels` is an ordinary one."""
        opening, closing = (
            text.decode(errors="replace").strip("\r\n").splitlines() for text in (self._opening, self._closing)
        )
        if len(closing) < 2 or len(opening) < 2:
            return
        label = self._label(closing[-1])
        is_named = _TOTAL.fullmatch(label) or (_SUMMARY.fullmatch(label) and count > _FEWEST_SUMMARISED)
        if is_named and label not in levels and not any(self._label(line) == label for line in closing[:-1]):
            raise _refusal(count, closing[-1])
        for row, values, line, neighbour in (
            (count, self._last, closing[-1], closing[-2]),
            (1, self._first, opening[0], opening[1]),
        ):
            if self._is_the_sum(values, is_labelled=self._stands_out(line, neighbour)):
                raise _refusal(row, line)

    def _label(self, line: str) -> str:
        """Its first word."""
        words = (field for field in split(line, self._delimiter) if field.strip() and not is_number(field))
        return fold(next(words, ""))

    def _stands_out(self, line: str, neighbour: str) -> bool:
        """By a blank, or a word such as `all`, where its neighbour has a value."""
        fields = zip(split(line, self._delimiter), split(neighbour, self._delimiter), strict=False)
        return any(_VAGUE.fullmatch(fold(own)) and not _VAGUE.fullmatch(fold(other)) for own, other in fields)

    def _is_the_sum(self, values: Floats, *, is_labelled: bool) -> bool:
        with np.errstate(all="ignore"):
            others, size = self._sums[_SUM] - values, self._sums[_SIZE] - np.abs(values)
            added = self._sums[_NONZERO] - 1
            matches = (np.abs(others - values) < _ROUNDING * np.abs(values)) & (added >= _FEWEST_ADDED)
            # With mixed signs, or few rows, that can happen by chance.
            is_beyond_chance = (added >= _FEWEST_IF_UNLABELLED) & (size < np.abs(others) * (1 + _ROUNDING))
        is_most = 2 * matches.sum() >= np.count_nonzero(~np.isnan(values))
        return bool(is_most and (matches if is_labelled else matches & is_beyond_chance).any())


def _refusal(row: int, line: str) -> InvalidError:
    return InvalidError(f"Row {row}, {shown(line.strip())}, is a total or a summary of the others. Remove it.")
