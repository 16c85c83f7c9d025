"""Text becomes tokens, and a cursor over them serves both parsers."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

from halfwidth.models.errors import InvalidError, shown

Kind = Literal["number", "name", "text", "symbol", "end"]
_DEEPEST = 30
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*(?:(?:\[[^\[\]]*\])+(?:\.diff|\.lift)?)? | `(?:[^`]|``)+`)
      | (?P<text>"[^"]*" | '[^']*')
      | (?P<symbol>\*\* | // | [<>=!]= | [-+*/%:~&|<>=(),])
      | (?P<end>\Z)
    )""",
    re.VERBOSE,
)
_HINTS = {"^": " A power is written **.", "`": " A name in backticks must be closed."}


class Token(NamedTuple):
    kind: Kind
    source: str
    at: int

    @property
    def value(self) -> str:
        """Without any quotes. Between backticks, two more stand for one."""
        if self.source.startswith("`"):
            return self.source[1:-1].replace("``", "`")
        return self.source[1:-1] if self.source[:1] in ("'", '"') else self.source


class Cursor:
    def __init__(self, text: str, what: str) -> None:
        """`what` is how a refusal begins, such as "formula"."""
        self._what, self._depth, self.tokens, self.place = what, 0, list[Token](), 0
        end = 0
        while not self.tokens or self.tokens[-1].kind != "end":
            if not (match := _TOKEN.match(text, end)):
                at = len(text) - len(text[end:].lstrip())
                hint = _HINTS.get(text[at], " Put a name that has other characters in backticks.")
                raise InvalidError(f"{what}: {shown(text[at])} at character {at + 1} is not understood.{hint}")
            kind: Kind = match.lastgroup  # type: ignore[assignment]
            self.tokens.append(Token(kind=kind, source=match[kind], at=match.start(kind)))
            end = match.end()

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.place + ahead, len(self.tokens) - 1)]

    def next(self) -> Token:
        self.place += 1
        return self.peek(-1)

    def sees(self, *symbols: str, ahead: int = 0) -> bool:
        return self.peek(ahead).kind == "symbol" and self.peek(ahead).source in symbols

    def takes(self, *symbols: str) -> str | None:
        return self.next().source if self.sees(*symbols) else None

    def expect(self, symbol: str) -> None:
        if not self.takes(symbol):
            raise self.unexpected(shown(symbol))

    def expect_end(self) -> None:
        if self.peek().kind != "end":
            raise self.unexpected("an operator")

    def unexpected(self, wanted: str) -> InvalidError:
        token = self.peek()
        found = "it ends" if token.kind == "end" else f"{shown(token.source)} stands at character {token.at + 1},"
        hint = " Put a name that has spaces or symbols in backticks." if token.kind == "name" or self.sees(":") else ""
        return self.refusal(f"{found} where {wanted} was expected.{hint}")

    def refusal(self, why: str) -> InvalidError:
        return InvalidError(f"{self._what}: {why}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise self.refusal(f"it is nested more than {_DEEPEST} deep.")
        yield
        self._depth -= 1


def spelled(tokens: Sequence[Token]) -> str:
    """With statsmodels' spacing: around a binary operator, and after a comma."""
    words, follows_a_value = [], False
    for token in tokens:
        is_symbol = token.kind == "symbol"
        if is_symbol and follows_a_value and token.source not in ("(", ")", ",", "="):
            words.append(f" {token.source} ")
        else:
            words.append(", " if token.source == "," else token.value if token.kind == "name" else token.source)
        follows_a_value = not is_symbol or token.source == ")"
    return "".join(words)
