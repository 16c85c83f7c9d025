"""A formula's terms become parameters, named and ordered as statsmodels has them.

A categorical factor loses its reference level wherever the terms before it already span that. So a term stands for
every subset of its categorical factors, each without its reference, that no earlier term with the same numeric factors
has brought. Two subsets that differ by one factor are then joined, and that factor keeps all its levels.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from halfwidth.models import limits
from halfwidth.models.encoding.columns import Design, Level
from halfwidth.models.errors import InvalidError
from halfwidth.models.language.formulas import Factor, Term
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import design

_Coding = dict[Factor, bool]  # whether each categorical factor keeps all its levels


class Source(NamedTuple):
    """Where a factor is in a stored row."""

    column: int
    levels: tuple[Level, ...] = ()
    reference: int = 0


class _Part(NamedTuple):
    name: str
    column: int
    level: int  # or `design.NUMBER`


def _codings(categorical: Sequence[Factor], spanned: set[frozenset[Factor]]) -> list[_Coding]:
    subsets = (subset for size in range(len(categorical) + 1) for subset in combinations(categorical, size))
    codings = [dict.fromkeys(subset, False) for subset in subsets if frozenset(subset) not in spanned]
    spanned.update(map(frozenset, codings))
    while pair := next((pair for pair in combinations(codings, 2) if _differ_by_one(*pair)), None):
        smaller, larger = pair
        larger |= {factor: True for factor in larger if factor not in smaller}
        codings = [coding for coding in codings if coding is not smaller]
    return codings


def _differ_by_one(smaller: _Coding, larger: _Coding) -> bool:
    return len(larger) == len(smaller) + 1 and smaller.items() <= larger.items()


def _choices(factor: Factor, source: Source, coding: _Coding) -> list[_Part]:
    if not source.levels:
        return [_Part(factor.name, source.column, design.NUMBER)]
    mark = "" if coding[factor] else "T."
    return [
        _Part(f"{factor.name}[{mark}{level}]", source.column, code)
        for code, level in enumerate(source.levels)
        if coding[factor] or code != source.reference
    ]


def in_order(terms: Sequence[Term], is_numeric: Mapping[Factor, bool]) -> list[list[Term]]:
    """Grouped by their numeric factors. Those with none come first, and in each group the shorter terms do."""
    groups: dict[frozenset[Factor], list[Term]] = {frozenset(): []}
    for term in terms:
        groups.setdefault(frozenset(filter(is_numeric.__getitem__, term)), []).append(term)
    return [sorted(group, key=len) for group in groups.values()]


def _parameters(terms: Sequence[Term], sources: Mapping[Factor, Source]) -> Iterator[tuple[_Part, ...]]:
    count = 0
    for group in in_order(terms, {factor: not source.levels for factor, source in sources.items()}):
        spanned: set[frozenset[Factor]] = set()
        for term in group:
            for coding in _codings([factor for factor in term if sources[factor].levels], spanned):
                used = [factor for factor in term if factor in coding or not sources[factor].levels]
                choices = [_choices(factor, sources[factor], coding) for factor in used]
                if (count := count + math.prod(map(len, choices))) > limits.PARAMETERS:
                    raise InvalidError(
                        f"The formula would have more than {limits.PARAMETERS} parameters, which is the limit. "
                        "Use fewer terms or levels."
                    )
                yield from (parts[::-1] for parts in product(*choices[::-1]))  # the first factor varies fastest


class TermDesign(Design):
    def __init__(self, terms: Sequence[Term], sources: Mapping[Factor, Source], *, intercept: bool) -> None:
        parameters = list(_parameters([(), *terms] if intercept else terms, sources))
        self.intercept, self.no_shift = intercept, np.zeros(len(parameters))
        self.names = [":".join(part.name for part in parts) or "Intercept" for parts in parameters]
        self._numeric = np.array([{part.level for part in parts} == {design.NUMBER} for parts in parameters])
        self._ends = np.cumsum([len(parts) for parts in parameters], dtype=np.int64)
        self._columns = np.array([part.column for parts in parameters for part in parts], np.int64)
        self._levels = np.array([part.level for parts in parameters for part in parts], np.int64)

    def matrix(self, rows: Floats, shift: Floats) -> Floats:
        return design.multiply(rows, self._ends, self._columns, self._levels, shift)
