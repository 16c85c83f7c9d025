"""Numbers that arrive as text, in the ways that people write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from halfwidth.models.encoding.spelling import MISSING
from halfwidth.models.errors import InvalidError, shown
from halfwidth.stats.arrays import Floats

TRUE = ("true", "t", "yes", "y", "wahr", "vrai", "verdadero")
FALSE = ("false", "f", "no", "n", "falsch", "faux", "falso")

Mark = Literal[".", ","]

_LETTER_PAIRS = ({"t", "f"}, {"y", "n"})
_NUMERAL = re.compile(
    r"\s*[-+\u2212]?(inf(inity)?|"
    r"(\d[\d.,'\u2019\u00a0\u202f\u2009]*+( \d{3}[\d.,]*+)*|[.,]\d+)(e[-+]?\d+|d[-+]\d+)?)\s*",
    re.IGNORECASE,
)
_EXPONENT = r"(e[+-]?\d+|d[+-]\d+)?$"  # the second is Fortran's
_GROUPED = r"[1-9]\d{0,2}([GROUP ']\d{3})+"
_FORMS = {
    mark: rf"^[+-]?((\d+|{_GROUPED.replace('GROUP', group)})([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    for mark, group in (".,", ",.")
}


def is_number(text: str) -> bool:
    """In some notation."""
    return bool(_NUMERAL.fullmatch(text))


def are_booleans(words: Iterable[str]) -> bool:
    """F, T and N are three levels, though each is a boolean's letter."""
    found = {word.strip().lower() for word in words}
    letters = {word for word in found if len(word) == 1}
    return found <= {*TRUE, *FALSE} and any(letters <= pair for pair in _LETTER_PAIRS)


class MarkInDoubtError(Exception):
    """One piece of a file cannot settle the decimal mark for all of it."""


class BadValueError(Exception):
    """A value that cannot be used. The caller knows its column, and words the refusal."""

    def __init__(self, row: int, value: object, why: str) -> None:
        self.row, self.value, self.why = row, value, why

    @property
    def is_a_word(self) -> bool:
        return self.why.startswith("is not a number") and str(self.value).strip()[:1].isalpha()


@dataclass
class Notation:
    """What is known of a table's decimal mark. Only a value such as 1,234 needs it."""

    stated: Mark | None = None
    seen: Mark | None = None  # in an unambiguous value
    semicolons: bool = False
    is_of_a_piece: bool = False  # of a file that can be surveyed as a whole, if there is any doubt
    by_column: dict[str, Mark] = field(default_factory=dict)  # from such a survey

    @property
    def may_be_plain(self) -> bool:
        """Whether a number such as 1.234 can only have a decimal point."""
        return not self.semicolons and "," not in (self.stated, self.seen, *self.by_column.values())

    def of(self, column: str) -> "Notation":
        return Notation(stated=self.by_column[column]) if column in self.by_column else self

    @classmethod
    def given(cls, mark: str | None) -> "Notation":
        if mark not in (None, "", ".", ","):
            raise InvalidError(f"decimal is {shown(mark)}, but must be '.' or ','.")
        return cls("." if mark == "." else "," if mark else None)


def _any(mask: Any) -> bool:
    return bool(pc.any(mask).as_py())


def _first(mask: Any, text: Any, why: str) -> BadValueError:
    row = pc.index(mask, True).as_py()
    return BadValueError(row, text[row].as_py(), why)


def _has_booleans(clean: Any) -> bool:
    """Among other numbers than 0 and 1, a y or an n is a stray word, such as a name."""
    is_word = pc.is_in(clean, pa.array(TRUE + FALSE))
    if not _any(is_word):
        return False
    has_measures = _any(
        pc.and_(
            pc.match_substring_regex(clean, r"\d"),
            pc.invert(pc.match_substring_regex(clean, r"^[+-]?[01]([.,]0*)?(e\+00)?$")),
        )
    )
    return not has_measures and are_booleans(pc.unique(clean.filter(is_word)).to_pylist())


class Numerals:
    """A column of text. Making one notes its decimal mark, so make all of a table's before parsing any."""

    def __init__(self, text: Any, notation: Notation) -> None:
        self._text, self._notation = text, notation
        clean = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        clean = pc.if_else(pc.is_in(clean, pa.array(MISSING)), pa.scalar(None, clean.type), clean)
        if _has_booleans(clean):
            for spellings, meaning in ((TRUE, "1"), (FALSE, "0")):
                clean = pc.if_else(pc.is_in(clean, pa.array(spellings)), pa.scalar(meaning, clean.type), clean)
        if not pc.all(pc.string_is_ascii(clean)).as_py():
            for pattern, plain in (("[\u00a0\u202f\u2009]", " "), ("\u2212", "-"), ("\u2019", "'")):
                clean = pc.replace_substring_regex(clean, pattern, plain)
        self._clean = clean
        self._fits = {mark: pc.match_substring_regex(clean, form) for mark, form in _FORMS.items()}
        self.mark: Mark | None = None
        if _any(pc.and_not(self._fits["."], self._fits[","])):
            self.mark = "."
        elif _any(pc.and_not(self._fits[","], self._fits["."])):
            self.mark = ","
        notation.seen = notation.seen or self.mark

    def _choose_mark(self) -> Mark:
        notation = self._notation
        is_plain = not (notation.semicolons or _any(pc.match_substring(self._clean, ",")))
        if notation.is_of_a_piece and not (notation.stated or is_plain):
            raise MarkInDoubtError
        if mark := notation.stated or self.mark or notation.seen:
            return mark
        # Semicolons go with decimal commas, and anything else with points. The other mark is a riddle.
        usual: Mark = "," if notation.semicolons else "."
        riddle = pc.and_(pc.match_substring(self._clean, "." if usual == "," else ","), self._fits[usual])
        if _any(riddle):
            raise _first(
                riddle,
                self._text,
                "could be a decimal or have a thousands separator. Say which mark is the decimal one: "
                "`?decimal=.` or `?decimal=,` (`--decimal` on the command line)",
            )
        return usual

    def parse(self) -> Floats:
        mark = self._choose_mark()
        if _any(bad := pc.invert(self._fits[mark])):
            error = _first(bad, self._text, "is not a number. Send a plain number, or leave it empty to skip the row")
            if str(error.value).strip().lstrip("+-").lower() in ("inf", "infinity", "1.#inf"):
                error.why = "is not a finite number. Send a finite one, or leave it empty to skip the row"
            elif self._fits["," if mark == "." else "."][error.row].as_py():
                error.why = f"does not have the decimal mark {mark!r} of the other values. Use one mark throughout"
            raise error
        digits = pc.replace_substring_regex(self._clean, r"^\+|[, ']" if mark == "." else r"^\+|[. ']", "")
        digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "d", "e")
        return np.asarray(pc.cast(digits, pa.float64()).to_numpy(False))
