"""A model with `by` at one moment. It passes each question on to the segments, or to the functions of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cells.cell import Cell
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.warm_up import WarmUp
from halfwidth.models.covariance.fit import Fit
from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Expression, Name
from halfwidth.models.results.fitted import MOST_WARNINGS, Fitted, require_plain
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.results.result import Result
from halfwidth.models.results.segments.comparison import Comparison
from halfwidth.models.results.segments.functions import Functions
from halfwidth.models.results.segments.joint import Joint
from halfwidth.models.results.segments.own import OwnFits
from halfwidth.models.results.segments.parameters import OfSegment, SegmentParameters
from halfwidth.models.results.summary import Summary
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import sample_ratio

_MOST_NAMED = 10  # labels in a warning


@dataclass(frozen=True)
class FittedSegments(Fitted):
    parameters: SegmentParameters

    @lazy
    def own(self) -> OwnFits:
        assert self.cells.tally is not None
        return OwnFits(self.parameters.own, self.cells, self.cells.tally, self.failure)

    @lazy
    def functions(self) -> Functions:
        return Functions(self.parameters, self.own)

    @lazy
    def sizes(self) -> dict[str, int]:
        cells = ((label, self.cells.segments.get(code)) for label, code in self.parameters.labels.segments.items())
        known = ((label, self.own[label].cell if isinstance(cell, WarmUp) else cell) for label, cell in cells)
        return {label: cell.size_with_waiting(self.estimator) if cell else 0 for label, cell in known}

    @property
    def warm_up_rows(self) -> int:
        if self.estimator.roles.finds_warm_up:
            return self.n - self.rows_in_use
        return max(self.own.tally.all_burnt, super().warm_up_rows)

    @property
    def rows_in_use(self) -> int:
        return sum(self.sizes.values()) if self.estimator.roles.finds_warm_up else super().rows_in_use

    @property
    def size(self) -> int:
        return sum(self.sizes.values()) if self.estimator.roles.counted else self.n

    @property
    def _largest(self) -> Fitted:
        """The segment that stands for the model, and so gives it its status."""
        return self.own[max(self.sizes, key=self.sizes.__getitem__, default="")]

    @lazy
    def cell(self) -> Cell:
        return self._largest.cell

    def fit(self, panel: int = 0, method: str = "") -> Fit:
        return self._largest.fit(panel, method)

    def status_warnings(self, method: str = "") -> list[str]:
        if self.status_under(method) != "warming_up":
            return super().status_warnings(method)
        return [f"Still warming up: no segment has enough of the {self.n:,} rows for an interval."]

    def fit_warnings(self, names: Sequence[str] | None = None) -> list[str]:
        parameters, compare = self.parameters, self.estimator.roles.compare
        named = [each for name in names or () for each in self._named_in(name)]
        labels = dict.fromkeys(each.label for each in named)
        labels |= {compare.baseline: None} if compare and any(each.suffix for each in named) else {}
        found, absent, thin = [], [], []
        for label in labels if self.status == "ok" else ():
            segment = self.own[label]
            if label not in parameters.labels.segments:
                absent.append(label)
            elif segment.status == "warming_up":
                thin.append(label)
            else:
                found += [
                    f"In the segment {shown(label)}: {text}"
                    for text in segment.status_warnings() + segment.fit_warnings()
                ]
        found = found[:MOST_WARNINGS]
        if absent:
            known = listed(list(parameters.labels.segments), _MOST_NAMED)
            found.append(f"No row has had the label {listed(absent, _MOST_NAMED)} yet. The segments are {known}.")
        return found + [f"Too few rows for an interval in {listed(thin, _MOST_NAMED)}."] * bool(thin)

    def _named_in(self, name: str) -> list[OfSegment]:
        names = expressions.names(self.parameters.across.get(name, Name(name)))
        return [found for each in names if (found := self.parameters.split(each))]

    @lazy
    def statistics(self) -> dict[str, float | None]:
        roles, found = self.estimator.roles, dict[str, float | None](segments=len(self.sizes))
        if roles.counted:
            found["frequencies"] = self.size
        elif roles.has_burn_in or roles.window:
            found["rows_used"] = sum(self.sizes.values())
        found |= self._left_out()
        return found | {"split_p_value": float(self.checks[0].value)} if self.checks else found

    @lazy
    def checks(self) -> Sequence[Check]:
        roles, tally, codes = self.estimator.roles, self.cells.tally, self.parameters.labels.segments
        if not (tally and roles.compare and (plan := roles.compare.split)):
            return ()
        counts, planned = tally.split(), np.array(list(plan.values()))
        counts = np.array([counts[codes[label]] if label in codes else 0.0 for label in plan])
        found, planned_text = (_as_percentages(plan, each) for each in (counts, planned))
        counted = "units" if roles.clustered or roles.compare.units else "rows"
        return [table.SPLIT(sample_ratio.p_value(counts, planned), counted=counted, found=found, planned=planned_text)]

    def summary_in(self, context: Context, names: Sequence[str]) -> Summary:
        rows_of: dict[str, dict[int, str]] = defaultdict(dict)
        parts: list[tuple[Result, Sequence[int]]] = []
        for row, name in enumerate(names):
            if (found := self.parameters.split(name)) and not found.suffix:
                rows_of[found.label][row] = found.name
            else:
                parts.append((self.function(self.parameters.across.get(name, Name(name)), context), [row]))
        for label, own in rows_of.items():
            rows, names_within = list(own), list(own.values())
            summary = self.own[label].summary_in(self.own.context(label, context), names_within)
            parts += [(result, [rows[at] for at in places]) for result, places in summary.parts]
        return Summary(names, context.level, parts, self.checks)

    def function(self, expression: Expression, context: Context) -> Result:
        return self.functions.result(expression, context)

    def together(self, names: Sequence[str] | None, context: Context) -> Summary:
        parameters, by_label = self.parameters, defaultdict[str, list[str]](list)
        chosen = parameters.checked(
            names or [name for name in parameters.own.places if parameters.for_all_segments(name)]
        )
        if len(chosen) > limits.PARAMETERS:
            raise InvalidError(f"A region is for up to {limits.PARAMETERS} parameters. Name those that you need.")
        found = [parameters.split(name) for name in chosen]
        if len(chosen) <= 1:
            return self.summary_in(context, chosen)
        plain = [each for each in found if each and not each.suffix and each.name in parameters.own.places]
        require_plain([name for name, each in zip(chosen, found, strict=True) if each not in plain])
        for each in plain:
            by_label[each.label].append(each.name)
        with np.errstate(all="ignore"):
            if len(by_label) == 1 or isinstance(members := self.functions.members(by_label, context), Check):
                return self.summary_in(context, chosen)
            order = [OfSegment(name, label) for label, own in by_label.items() for name in own]
            weights = np.eye(len(order))[[order.index(each) for each in plain]]
            result = Comparison(Joint(members, None), weights, context)
        return Summary(chosen, context.level, [(result, range(len(chosen)))], self.checks)

    def predictions(self, rows: Floats, context: Context) -> list[tuple[Result, Sequence[int]]]:
        """The last column has each row's segment."""
        parts: list[tuple[Result, Sequence[int]]] = []
        for label, code in self.parameters.labels.segments.items():
            if len(places := np.flatnonzero(rows[:, -1] == code)):
                own = self.own[label].predictions(rows[places, :-1], self.own.context(label, context))
                parts += [(result, places[list(among)].tolist()) for result, among in own]
        return parts

    def is_tied(self, name: str) -> bool:
        return any(self.own[each.label].is_tied(each.name) for each in self._named_in(name))

    def standard_deviations(self, summary: Summary) -> Floats:
        found = summary.table.std_error * np.sqrt(np.where(summary.table.ess > 0, summary.table.ess, summary.rows))
        for row, each in enumerate(map(self.parameters.split, summary.names)):
            if each and not each.suffix and (place := self.parameters.own.places.get(each.name)) is not None:
                found[row] = self.own[each.label].fit().sd()[place]
        return found


def fitted_of(parameters: Parameters, cells: Cells, n: int, failure: str | None, burnt: int) -> Fitted:
    if isinstance(parameters, SegmentParameters):
        return FittedSegments(parameters, cells, n, failure, burnt)
    return Fitted.of(parameters, cells, n, failure, burnt + (cells.tally.all_burnt if cells.tally else 0))


def _as_percentages(labels: Iterable[str], amounts: Floats) -> str:
    shares = (amounts / max(amounts.sum(), np.finfo(float).tiny)).tolist()
    found = [f"{share:.1%} to {shown(label)}" for label, share in zip(labels, shares, strict=True)]
    return ", ".join(found[:_MOST_NAMED]) + " and so on" * (len(found) > _MOST_NAMED)
