"""What a column is, from its name and its first values. A guess is narrow, and one that leaves a column out is told."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from halfwidth.ingest.cells import levels
from halfwidth.ingest.cells.names import may_count_rows
from halfwidth.ingest.cells.numbers import are_booleans, is_number
from halfwidth.models import limits
from halfwidth.stats.lazy import lazy
from halfwidth_client import label_columns

_FEWEST_FOR_AN_ID, _DISTINCT_IN_AN_ID = 10, 0.9
_EARLIEST_UNIX_TIME = 10**9
_ID = re.compile(r"(?i:(.*[\W_])?(id|uuid))|.*[a-z](Id|ID)")
_CLOCK = re.compile(r"(?i).*(time|stamp|date|ts|_at)")
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([T ].*)?|\d\d?[-/.]\w{1,3}[-/.](\d{4}|\d\d)([T :].*)?|\d\d?:\d\d:\d\d.*")
_MEASURE = re.compile(r"[-+\u2212]?([$€£¥]?)\s?[-+\u2212]?(\d[\d.,]*+)\s?([%‰$€£¥]|°?[^\W\d_]{1,5}(?:/\w{1,3})?|)")
_UNITS = re.compile(r"[nuµm]?s|min|h|d|[kmg]?b|k|[mk]?g|[mck]?m", re.IGNORECASE)
_ORDINALS = {"st", "nd", "rd", "th"}


def is_named_as_an_id(name: str) -> bool:
    return bool(_ID.fullmatch(name.strip()))


def measurements(
    samples: Mapping[str, "Sample"], spec: Mapping[str, Any], option: str
) -> tuple[list[str], list[str], dict[str, str]]:
    """The columns that can be features, notes on those that are labels, and why each of the others cannot."""
    usable, notes = label_columns.set_aside(
        list(samples), lambda name: set(map(str, samples[name].values)), spec, option
    )
    reasons = {name: why for name in usable if (why := samples[name].why_no_feature())}
    return [name for name in usable if name not in reasons], notes, reasons


@dataclass(frozen=True)
class Sample:
    """A column's first rows."""

    name: str
    array: Any  # Arrow's

    @lazy
    def _numbers(self) -> Any:
        """None unless Arrow can tell at once that they all are, as it can for most columns."""
        try:
            return None if pa.types.is_nested(self.array.type) else self.array.cast(pa.float64(), safe=False)
        except pa.ArrowException:
            return None

    @lazy
    def values(self) -> list[Any]:
        """Those that are not missing."""
        return [value for value in self.array.to_pylist() if levels.is_an_answer(value) or not levels.is_missing(value)]

    @lazy
    def _words(self) -> list[str]:
        if self._numbers is not None:
            return []
        return [
            value.strip()
            for value in self.values
            if isinstance(value, str) and not (is_number(value) or levels.is_missing(value))
        ]

    @lazy
    def is_text(self) -> bool:
        """A few bad cells among numbers are errors to report, and do not make a column categorical."""
        if not self._words or are_booleans(self._words):
            return False
        return 2 * len(self._words) > sum(not levels.is_missing(value) for value in self.values)

    @property
    def are_words(self) -> bool:
        """All of them, and neither measures with a unit nor times."""
        present = sum(not levels.is_missing(value) for value in self.values)
        return (
            self.is_text and len(self._words) == present and not (self.unit() or all(map(_DATE.fullmatch, self._words)))
        )

    @property
    def may_be_letters(self) -> bool:
        """A few rows of y or F do not show that the column is one of booleans."""
        return len(self.values) < _FEWEST_FOR_AN_ID and len(set(self._words)) == 1 == len(self._words[0])

    @property
    def has_labels(self) -> bool:
        return self.is_text or (
            self._numbers is not None and pc.all(pc.equal(pc.floor(self._numbers), self._numbers)).as_py()
        )

    @lazy
    def elements(self) -> list[str]:
        """Its own name, or one for each element if it has vectors of numbers. There are none for other lists."""
        if not pa.types.is_nested(self.array.type):
            return [self.name]
        values, names = self.array.drop_null(), [self.name]
        while hasattr(values.type, "value_field") and len(lengths := pc.unique(pc.list_value_length(values))) == 1:
            if len(names) * (length := lengths[0].as_py() or 0) > limits.WIDE_FEATURES:
                return []
            values, names = pc.list_flatten(values), [f"{name}[{k}]" for name in names for k in range(length)]
        is_numeric = any(test(values.type) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean))
        return names if is_numeric else []

    def unit(self) -> str | None:
        """If the words are all numbers with one, such as 12 km, $3.50 or 5%."""
        if not self.is_text or not all(matches := [_MEASURE.fullmatch(word) for word in self._words]):
            return None
        units = dict.fromkeys(match[1] or match[3] for match in matches if match)
        has_fraction = any("." in match[2] for match in matches if match)
        if {unit.lower() for unit in units} <= _ORDINALS:
            return None
        return next(iter(units)) if len(units) == 1 or has_fraction or all(map(_UNITS.fullmatch, units)) else None

    def why_no_feature(self) -> str | None:
        if pa.types.is_nested(self.array.type):
            return None if self.elements else "holds lists that are no vectors of one length"
        if pa.types.is_temporal(self.array.type) and not pa.types.is_duration(self.array.type):
            return "holds times"
        present = (
            len(self.values)
            if self._numbers is None
            else len(self.array) - pc.sum(pc.is_null(self._numbers, nan_is_null=True), min_count=0).as_py()
        )
        if 2 * present < len(self.array):
            return f"is {'mostly ' * bool(present)}empty in the first {len(self.array):,} rows"
        return self._why_no_level() if self.is_text else self._why_no_measure()

    def _why_no_level(self) -> str | None:
        if all(map(_DATE.fullmatch, self._words)):
            return "holds times"
        if self.unit():
            return None
        if max(map(len, self._words)) > limits.NAME_LENGTH:
            return "holds free text"
        is_varied = len(set(self.values)) >= _DISTINCT_IN_AN_ID * len(self.values)
        return "looks like an id, or free text" if is_varied and len(self.values) >= _FEWEST_FOR_AN_ID else None

    def _why_no_measure(self) -> str | None:
        name = self.name.strip()
        if not (is_named_as_an_id(name) or may_count_rows(name) or _CLOCK.fullmatch(name)):
            return None
        try:
            numbers = [float(str(value).replace(",", ".")) for value in self.values if not levels.is_missing(value)]
        except ValueError:
            return None
        if len(set(numbers)) < 3:
            return None
        if is_named_as_an_id(name) and all(number.is_integer() for number in numbers):
            return "looks like an id"
        is_rising = all(earlier <= later for earlier, later in pairwise(numbers))
        if (may_count_rows(name) and is_rising) or (_CLOCK.fullmatch(name) and min(numbers) >= _EARLIEST_UNIX_TIME):
            return "counts the rows, or the time"
        return None
