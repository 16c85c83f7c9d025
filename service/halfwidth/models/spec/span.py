"""`window` and `burn_in`: so many rows, or so much time."""

import re
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from halfwidth.models import limits
from halfwidth.models.errors import shown
from halfwidth.models.spec.fields import Count, Positive, Strict

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(ms|s|m|h|d|w) ?")
_SHORTEST = 1 / limits.MAGNITUDE


def _form(value: object) -> str:
    """A number of rows may be written as text, too."""
    if isinstance(value, dict | Span):
        return "(time)"
    return "(word)" if isinstance(value, str) and any(map(str.isalpha, value)) else "(number)"


class Span(Strict):
    """A length of the `time` column: a number in its own units, or a text such as "90s", "5m", "1h30m" or "7d"."""

    time: Annotated[
        Annotated[Positive, Tag("(number)")] | Annotated[str, Field(max_length=40), Tag("(word)")],
        Discriminator(lambda value: "(word)" if _form(value) == "(word)" or isinstance(value, bool) else "(number)"),
    ]

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if (isinstance(self.time, str) and _PART.sub("", self.time)) or self.length < _SHORTEST:
            raise ValueError(
                f"{shown(self.time)} is not a length of time. Write a number above 0, with no unit or with one of "
                'ms, s, m, h, d and w, as in "5m"'
            )
        return self

    @property
    def length(self) -> float:
        """In seconds, if it has a unit."""
        if isinstance(self.time, str):
            return sum(float(number) * _SECONDS[unit] for number, unit in _PART.findall(self.time))
        return self.time


def refuse_bare_time(value: object) -> object:
    if isinstance(value, str) and _PART.match(value):
        raise ValueError('a length of time goes in an object of its own, such as {"time": "5m"}')
    return value


BurnIn = Annotated[
    Annotated[Count, Tag("(number)")] | Annotated[Literal["auto"], Tag("(word)")] | Annotated[Span, Tag("(time)")],
    Discriminator(_form),
]
RowsOrAuto = Annotated[
    Annotated[Count, Tag("(number)")] | Annotated[Literal["auto"], Tag("(word)")],
    Discriminator(lambda value: "(word)" if _form(value) == "(word)" else "(number)"),
]
Window = Annotated[
    Annotated[Count, Field(ge=limits.SHORTEST_WINDOW), Tag("(number)")] | Annotated[Span, Tag("(time)")],
    Discriminator(lambda value: "(time)" if _form(value) == "(time)" else "(number)"),
]
