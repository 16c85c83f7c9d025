"""Finding a model's columns among a table's names."""

import re
import unicodedata
from collections.abc import Sequence

from halfwidth.models.encoding.columns import Column
from halfwidth.models.errors import InvalidError, listed, shown, suggestion

_GAPS = re.compile(r"[\s_\ufeff\u200b]+")
_COUNTER = re.compile(
    r"(?i)#|no|nr|index|idx|row|rownames?|(time)?step|iter(ation)?|gen(eration)?|state|draw|frame|tick|t|"
    r"sample|sweep|cycle|epoch|"
    r"(.*[\W_])?(time(stamp)?|date|ts)([\W_].*)?"
)


def may_count_rows(name: str) -> bool:
    """Or the time."""
    return bool(_COUNTER.fullmatch(name.strip()))


def fold(name: str) -> str:
    """What is left of a name when case, spacing and Unicode form are set aside."""
    return _GAPS.sub("", unicodedata.normalize("NFKC", name).casefold())


class Header:
    def __init__(self, names: Sequence[str], columns: Sequence[Column]) -> None:
        self.names = names
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        # With columns t and T in the model, neither may stand in for the other.
        taken = {column.name for column in columns}
        for at, name in enumerate(names):
            self._exact.setdefault(name, []).append(at)
            if name not in taken:
                self._folded.setdefault(fold(name), []).append(at)

    def candidates(self, name: str) -> list[int]:
        return self._exact.get(name) or self.variants(name)

    def variants(self, name: str) -> list[int]:
        return self._folded.get(fold(name), [])

    def _find(self, name: str) -> int | None:
        found = self.candidates(name)
        if len(found) > 1:
            raise InvalidError(
                f"The column {shown(name)} is ambiguous: the data has {listed([self.names[at] for at in found])}. "
                "Rename or remove all but one."
            )
        return found[0] if found else None

    def locate(self, column: Column) -> list[int]:
        """One position, or one for each element of a vector that is spread over `name[0]`, `name[1]`, ..."""
        if (at := self._find(column.name)) is not None:
            return [at]
        if column.length:
            parts = [self._find(f"{column.name}[{k}]") for k in range(column.length + 1)]
            if None not in parts[:-1] and parts[-1] is None:
                return [at for at in parts if at is not None]
        if column.optional:
            return []
        raise absent(column, self.names)


def absent(column: Column, names: Sequence[str]) -> InvalidError:
    name = column.name
    spread = f" (or exactly {name}[0] to {name}[{column.length - 1}])" if column.length else ""
    what = column.domain
    advice = f" Or give all the rows one label, with ?{what}=, {what}= or --{what}." if column.is_spelled else ""
    have = f"The data has {listed(names)}." if names else "The rows are empty."
    return InvalidError(f"No row has the column {shown(name)}{spread}. {have}{suggestion(name, names)}{advice}")
