"""Columns that say which chain or unit a row is from. Taken for features, they would give confident nonsense."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

_ROLES = ("by", "chain", "cluster", "weight", "frequency", "time", "exposure", "offset")

_CHAIN = re.compile(r"(chain|walker|replication|replicate|rep|run)(id|no|number|index)?")
_DRAW = re.compile(r"draw|iter|iteration")
_PERSON = "user|customer|visitor|subject|patient|person|participant|respondent|household"
_UNIT = re.compile(
    rf"({_PERSON})(id|uuid)?|(client|member|account|session|device|student|player|firm|unit|cluster)id|u?id"
)
_FEWEST_UNITS = 3  # a column such as `customer` with two values is a yes or a no


def _are_labels(values: Collection[Any]) -> bool:
    """Measurements have fractions: `user` may be CPU time."""
    try:
        return all(float(value).is_integer() for value in values)
    except (TypeError, ValueError, OverflowError):
        return True


def set_aside(
    names: Sequence[str], distinct: Callable[[str], Collection[Any]], spec: Mapping[str, Any], option: str
) -> tuple[list[str], list[str]]:
    """The names that can be features, and a note on each of the others that the spec does not explain.

    `distinct` gives a column's values that are not missing. `option` has the caller's way to write a field and a value.
    """
    declared = {plain(spec[role]) for role in _ROLES if isinstance(spec.get(role), str)}
    compare = spec.get("compare")
    declared |= {plain(name) for name in compare.get("adjust") or ()} if isinstance(compare, Mapping) else set()
    notes: dict[str, str] = {}
    for name in names:
        if (word := plain(name)) in declared or not (_CHAIN.fullmatch(word) or _UNIT.fullmatch(word)):
            continue
        values, is_chain = distinct(name), bool(_CHAIN.fullmatch(word))
        if _are_labels(values) and (is_chain or word.endswith("id") or len(values) >= _FEWEST_UNITS):
            what, role = ("chains", "chain") if is_chain else ("units", "cluster")
            notes[name] = f"The column {name!r} looks like labels of {what}, so it was not taken for a feature."
            if not (spec.get("chain") or spec.get("cluster")):
                notes[name] += f" Rows that share a label are seldom independent: use {option.format(role, name)}."
    if spec.get("chain") or any(_CHAIN.fullmatch(plain(name)) for name in notes):
        counters = [name for name in names if _DRAW.fullmatch(plain(name)) and _are_labels(distinct(name))]
        notes |= {name: f"The column {name!r} looks like a count of draws, so it was left out." for name in counters}
    return [name for name in names if name not in notes and plain(name) not in declared], list(notes.values())


def plain(name: str) -> str:
    """A name without its case, spaces and marks."""
    return re.sub(r"[\W_]+", "", name.casefold())
