"""The parameters of a model with `by`: `wait[scenario=A]`, and with `compare` its `.diff` and `.lift`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.spelling import spelling
from halfwidth.models.errors import InvalidError, shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Expression, Name
from halfwidth.models.results.history import traced_segments
from halfwidth.models.results.parameters import Parameters
from halfwidth.stats.lazy import lazy

DIFF, LIFT = ".diff", ".lift"


class OfSegment(NamedTuple):
    name: str  # as a model of that segment alone would have it
    label: str
    suffix: str = ""  # or that of a comparison with the baseline


def parameters_of(estimator: Estimator[Any], *, awaits_rows: bool = True) -> Parameters:
    return (SegmentParameters if estimator.roles.by else Parameters).of(estimator, awaits_rows=awaits_rows)


@dataclass(frozen=True)
class SegmentParameters(Parameters):
    """`derived` has those that are made for each segment."""

    across: dict[str, Expression] = field(default_factory=dict)  # those that name segments, and are made once

    @lazy
    def own(self) -> Parameters:
        """Those of each segment, by their plain names."""
        return Parameters(self.estimator, self.labels, self.derived, self.booleans, self.awaits_rows)

    @lazy
    def places(self) -> dict[str, int]:
        return {}

    @lazy
    def _suffixes(self) -> tuple[str, ...]:
        return ("", DIFF, LIFT) if self.estimator.roles.compare else ("",)

    def _has_suffix(self, label: str, suffix: str) -> bool:
        compare = self.estimator.roles.compare
        return not suffix or (compare is not None and label != compare.baseline)

    def name_of(self, name: str, label: str, suffix: str = "") -> str:
        return f"{name}[{self.estimator.roles.by}={label}]{suffix}"

    def _of_segments(self, labels: Sequence[str]) -> dict[str, OfSegment]:
        """Each parameter's segments stand side by side, and then their comparisons."""
        forms = [(label, "") for label in labels]
        forms += [(label, each) for label in labels for each in self._suffixes[1:] if self._has_suffix(label, each)]
        shown_names = (name for name in self.own.names if name not in self.estimator.hidden)
        found = (OfSegment(name, *form) for name in shown_names for form in forms)
        return {self.name_of(*each): each for each in found}

    @lazy
    def _present(self) -> dict[str, OfSegment]:
        return self._of_segments(list(self.labels.segments))

    @lazy
    def names(self) -> list[str]:
        return [*self._present, *self.across]

    @lazy
    def slots(self) -> dict[str, int]:
        """A derived parameter's column in the first segment's part is free if it is made only once."""
        first, forms = len(self.estimator.names), len(self._suffixes)
        derived = {name: first + at for at, name in enumerate(self.estimator.spec.derived or ())}
        own, width = self.own.places | derived, first + len(derived)
        codes = {word.key: code for code, word in enumerate(self._first_words)}
        slots = {
            name: (codes[each.label] * forms + self._suffixes.index(each.suffix)) * width + own[each.name]
            for name, each in self._of_segments(list(codes)).items()
        }
        return slots | {name: derived[name] for name in self.across}

    @property
    def _first_words(self) -> Sequence[Any]:
        assert self.labels.of_segments is not None
        return self.labels.of_segments.words[: traced_segments(self.estimator)]

    def split(self, name: str) -> OfSegment | None:
        """Also the name of a segment that has not appeared, or that has its label in another spelling."""
        if found := self._present.get(name):
            return found
        suffix = next((each for each in self._suffixes if name.endswith("]" + each)), None)
        mark, at = f"[{self.estimator.roles.by}=", 0
        while suffix is not None and (at := name.find(mark, at + 1)) > 0:
            label = spelling(name[at + len(mark) : len(name) - len(suffix) - 1])
            if label and self._is_plain(name[:at]) and self._has_suffix(label, suffix):
                return OfSegment(name[:at], label, suffix)
        return None

    def _is_plain(self, name: str) -> bool:
        return self.own.has(name) and name not in self.estimator.hidden and not self._names_a_segment(name)

    def _names_a_segment(self, name: str) -> bool:
        """A level that is still to be learnt could be any text, even one that ends as a segment's name does."""
        return name not in self.own.names and f"[{self.estimator.roles.by}=" in name

    def has(self, name: str) -> bool:
        return name in self.across or self.split(name) is not None

    def for_all_segments(self, name: str) -> tuple[str, str] | None:
        """The plain name and the suffix, if it is one such as `wait` or `wait.lift`."""
        pairs = ((name.removesuffix(suffix), suffix) for suffix in self._suffixes if name.endswith(suffix))
        return next((pair for pair in pairs if self._is_plain(pair[0])), None)

    def checked(self, names: Sequence[str] | None, what: str = "") -> list[str]:
        return self.chosen(names, None, what)

    def chosen(self, names: Sequence[str] | None, segments: Sequence[Any] | None, what: str = "") -> list[str]:
        """A plain name stands for that parameter in every segment, and `wait.lift` for all its lifts."""
        names, segments = ([each] if isinstance(each, str) else each for each in (names, segments))
        labels = None if segments is None else list(dict.fromkeys(map(spelling, segments)))
        candidates = self._present if labels is None else self._of_segments(labels)
        if not names:
            return self.names if labels is None else list(candidates)
        found: list[str] = []
        for name in names:
            if not self.has(name) and (wanted := self.for_all_segments(name)):
                found += [each for each, (own, _, suffix) in candidates.items() if (own, suffix) == wanted]
            elif super().checked([name], what) and (
                labels is None or not (of := self.split(name)) or of.label in labels
            ):
                found.append(name)
        return list(dict.fromkeys(found))

    @property
    def examples(self) -> list[str]:
        return self.names if self.labels.segments else [*self._of_segments(["..."]), *self.across]

    def comparisons(self) -> list[str]:
        return [name for name, each in self._present.items() if each.suffix == DIFF]

    def reference_in(self, name: str) -> str | None:
        return self.own.reference_in(found.name if (found := self.split(name)) else name)

    def defining(self, name: str, text: str) -> "Parameters":
        what = f"derived {shown(name)}"
        if (known := replace(self, awaits_rows=False)).own.has(name) or known.has(name):
            raise InvalidError(f"derived: the model already has a parameter {shown(name)}. Use another name.")
        if text in self.own.names or not any(map(self.has, expressions.names(self.parsed(text, what)))):
            return replace(self, derived=self.derived | {name: self.own.parse(text, what)})
        return replace(self, across=self.across | {name: self.parse(text, what)})

    def parsed(self, text: str, what: str) -> Expression:
        return Name(text) if text in self._present else expressions.parse(text, what)

    def expanded(self, expression: Expression, what: str) -> Expression:
        """Only those that are made once. A segment's own are written out when it is fitted."""
        for name in expressions.names(expression):
            if not self.has(name):
                example = self.name_of(name, next(iter(self.labels.segments), "A"))
                raise InvalidError(f"{what}: say which segment's {shown(name)} is meant, as in {shown(example)}.")
        return self.written_out(expression, self.across, what)
