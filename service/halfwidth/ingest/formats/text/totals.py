"""A spreadsheet's total or average is no observation. It is known by its label, or by what the other rows add up to."""

import re
from collections.abc import Collection

import numpy as np

from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.cells.numbers import is_number
from halfwidth.ingest.formats.text.dialect import split
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError, shown
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels.compile import StridedMatrix, WritableMatrix, kernel

# Labels, once they are folded. A vague one may as well be a name, so the numbers must bear it out.
_REMARK = r"(\(.*\))?:?"
_TOTAL = re.compile(r"((grand|sub-?)?(totals?|totale|sum|summe|gesamt)(summe|ergebnis)?|aggregated)" + _REMARK)
_SUMMARY = re.compile(r"(average|mean|avg|median|overall|std\.?(dev)?|stdev|mittelwert|moyenne)" + _REMARK)
_IN_JSON = re.compile(rb'(?i)"((?:grand ?|sub-?)?totals?|sum|all)"\s*[,}\]]')
_VAGUE = re.compile(r"|all|overall|.*total.*|count|n|sd|min(imum)?|max(imum)?|\d\d%")
_KEPT_BYTES, _NEIGHBOURS, _LONGEST_FOOTER = 2**14, 100, 12  # a label that its neighbours have too is an ordinary one
_FEWEST_ADDED, _FEWEST_SUMMARISED, _FEWEST_IF_UNLABELLED = 3, 5, 10  # rows
_ROUNDING_OF_A_SUM, _ROUNDING_OF_A_MEAN = 5e-4, 5e-3  # as shares of the sum, and of the rows' spread
_SUM, _SIZE, _NONZERO, _PRESENT = range(4)


@kernel
def _add(rows: StridedMatrix, sums: WritableMatrix) -> None:
    for j in range(rows.shape[1]):
        total = size = nonzero = present = 0.0
        for i in range(len(rows)):
            is_present = rows[i, j] == rows[i, j]
            value = rows[i, j] if is_present else 0.0
            total, size, nonzero, present = (
                total + value,
                size + abs(value),
                nonzero + (value != 0),
                present + is_present,
            )
        sums[_SUM, j] += total
        sums[_SIZE, j] += size
        sums[_NONZERO, j] += nonzero
        sums[_PRESENT, j] += present


class Totals:
    """It watches a table's rows go by, and at the end judges the first, and the footer."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter, self._opening, self._closing = delimiter, b"", b""
        self._numerals = re.compile(rf"([-+.\de]++({re.escape(delimiter)}(?!$)|$))++")  # a line with nothing else
        self._sums, self._first, self._last = np.zeros((4, 0)), np.zeros((0, 0)), np.zeros((0, 0))

    def see_text(self, rows: bytes) -> None:
        self._opening += rows[: _KEPT_BYTES - len(self._opening)]
        self._closing = (self._closing + rows[-_KEPT_BYTES:])[-_KEPT_BYTES:]

    def see_numbers(self, rows: Floats, is_numeric: list[bool]) -> None:
        if not len(rows):
            return
        if not self._sums.size:
            self._sums, self._first = np.zeros((4, rows.shape[1])), np.where(is_numeric, rows[:1], np.nan)
            self._last = self._first[:0]
        _add(rows, self._sums)
        kept = 2 * _LONGEST_FOOTER
        self._last = np.vstack([self._last, np.where(is_numeric, rows[-kept:], np.nan)])[-kept:]

    def check(self, count: int, levels: Collection[str]) -> None:
        """A label that is one of the model's declared `levels` is an ordinary one."""
        if count < 2:
            return
        opening, closing = _lines(self._opening), _lines(self._closing)[-_NEIGHBOURS:]
        if len(closing) < 2 or len(opening) < 2:
            return
        for back in range(1, min(len(closing), max(len(self._last), 2), _LONGEST_FOOTER)):
            line, above, footer = closing[-back], closing[:-back], self._last[-back:]
            label = self._label(line)
            if (label not in levels and self._is_named(label, above, count)) or self._is_computed(
                line, above[-1], footer
            ):
                raise _refusal(count + 1 - back, line)
            is_a_footnote = np.isnan(footer[:1]).all()
            if not (is_a_footnote or (label and _VAGUE.fullmatch(label))):
                break
        if self._is_computed(opening[0], opening[1], self._first):
            raise _refusal(1, opening[0])

    def _label(self, line: str) -> str:
        """Its first field that is a word."""
        if self._numerals.fullmatch(line):
            return ""
        words = (field for field in split(line, self._delimiter) if field.strip() and not is_number(field))
        return fold(next(words, ""))

    def _is_named(self, label: str, above: list[str], count: int) -> bool:
        if not (_TOTAL.fullmatch(label) or (_SUMMARY.fullmatch(label) and count > _FEWEST_SUMMARISED)):
            return False
        return label.startswith("sub") or label not in map(self._label, above)

    def _is_computed(self, line: str, neighbour: str, left_out: Floats) -> bool:
        """Whether the first of the rows `left_out` is the sum or the mean of the table's others."""
        if not len(left_out):
            return False
        values, own = left_out[0], np.zeros_like(self._sums)
        _add(left_out, own)
        others = self._sums - own
        with np.errstate(all="ignore"):
            is_sum = np.abs(others[_SUM] - values) < _ROUNDING_OF_A_SUM * np.abs(values)
            is_sum &= others[_NONZERO] >= _FEWEST_ADDED
            if self._stands_out(line, neighbour):
                return _in_most(is_sum, values) or _in_most(self._is_mean(values, others), values, fewest=2)
        # With mixed signs, or few rows, that can happen by chance.
        has_one_sign = others[_SIZE] < np.abs(others[_SUM]) * (1 + _ROUNDING_OF_A_SUM)
        is_beyond_chance = is_sum & has_one_sign & (others[_NONZERO] >= _FEWEST_IF_UNLABELLED)
        return bool(is_beyond_chance.any()) and _in_most(is_sum, values)

    def _stands_out(self, line: str, neighbour: str) -> bool:
        """By a blank, or a word such as `all`, where its neighbour has a value."""
        if self._numerals.fullmatch(line):
            return False
        fields = zip(split(line, self._delimiter), split(neighbour, self._delimiter), strict=False)
        return any(_VAGUE.fullmatch(fold(one)) and not _VAGUE.fullmatch(fold(other)) for one, other in fields)

    def _is_mean(self, values: Floats, others: Floats) -> Mask:
        mean = others[_SUM] / others[_PRESENT]
        spread = np.nansum(np.abs(self._last - mean), axis=0) / len(self._last)
        return np.asarray(
            (np.abs(values - mean) < _ROUNDING_OF_A_MEAN * spread) & (others[_PRESENT] >= _FEWEST_SUMMARISED)
        )


def check_json(data: bytes, block: Block, layout: Layout) -> None:
    """Its last row, which must have both the label and the numbers: programs write JSON, and a label may be theirs."""
    if len(rows := block.rows) <= _FEWEST_ADDED or not (
        label := _IN_JSON.search(data, max(data.rfind(b"{"), len(data) - _KEPT_BYTES, 0))
    ):
        return
    numeric = np.array([column.domain == "real" and not column.levels for column in layout.stored_columns])
    values = np.where(numeric, rows[-1], np.nan) if len(numeric) == rows.shape[1] else rows[-1]
    if _in_most(np.abs(rows[:-1].sum(axis=0) - values) < _ROUNDING_OF_A_SUM * np.abs(values), values):
        raise _refusal(layout.first_row + block.skipped + len(rows) - 1, label[1].decode())


def _lines(text: bytes) -> list[str]:
    return text.decode(errors="replace").replace("\r", "\n").replace("\n\n", "\n").strip("\n").split("\n")


def _in_most(matches: Mask, values: Floats, fewest: int = 1) -> bool:
    """Of the columns in which the row has a number."""
    return bool(matches.sum() >= max(np.count_nonzero(~np.isnan(values)) / 2, fewest))


def _refusal(row: int, line: str) -> InvalidError:
    return InvalidError(f"Row {row}, {shown(line.strip())}, is a total or a summary of the others. Remove it.")
