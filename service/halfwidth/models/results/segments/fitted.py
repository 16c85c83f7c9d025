"""A model with `by` at one moment. Each segment is fitted as a model of its own, when it is first asked about."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cells.cells import Cell, Cells
from halfwidth.models.covariance.fit import Fit
from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.results import derived
from halfwidth.models.results.fitted import MOST_WARNINGS, Fitted, require_plain
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.results.result import Result
from halfwidth.models.results.segments import adjustment
from halfwidth.models.results.segments.comparison import Comparison
from halfwidth.models.results.segments.joint import Joint, Member
from halfwidth.models.results.segments.parameters import DIFF, OfSegment, SegmentParameters
from halfwidth.models.results.summary import Summary
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance import sample_ratio

_MOST_NAMED = 10  # labels in a warning
_MOST_MEMBERS = 32  # that are remembered


class _Leaves(dict[str, OfSegment]):
    """The estimators' own parameters that an expression comes down to, under names that cannot clash."""

    are_events = False  # as a ratio's rows have shown

    def within(self, own: Expression, label: str) -> Expression:
        def leaf(name: str) -> Name:
            self[key := repr((name, label))] = OfSegment(name, label)
            return Name(key)

        return expressions.with_names(own, leaf)


@dataclass(frozen=True)
class FittedSegments(Fitted):
    parameters: SegmentParameters
    _segments: dict[str, Fitted] = field(default_factory=dict, init=False)
    _last_members: dict[Hashable, Member] = field(default_factory=dict, init=False)
    _balances: dict[tuple[str, str], Check] = field(default_factory=dict, init=False)

    def segment(self, label: str) -> Fitted:
        if label not in self._segments:
            assert self.cells.tally is not None
            estimator, labels, failure = self.estimator, self.parameters.labels.segments, self.failure
            cell = self.cells.segments.get(labels.get(label, -1)) or Cell.empty(estimator)
            try:
                with np.errstate(all="ignore"):
                    cell = cell.settled(estimator, wholly=True)
            except (DivergedError, np.linalg.LinAlgError) as error:
                failure = failure or str(error)
            burnt = self.cells.tally.burnt_of(labels[label]) if label in labels else 0
            own = Cells(estimator, (), {(): cell})
            self._segments[label] = Fitted(self.parameters.own, own, cell.rows + burnt, failure, burnt, len(labels))
        return self._segments[label]

    def _context_of(self, label: str, context: Context) -> Context:
        assert self.cells.tally is not None
        code = self.parameters.labels.segments.get(label)
        chains = [] if code is None else [context.chain_labels[at] for at in self.cells.tally.chains_of(code)]
        return context._replace(n=self.segment(label).n, chain_labels=chains)

    @lazy
    def sizes(self) -> dict[str, int]:
        cells = ((label, self.cells.segments.get(code)) for label, code in self.parameters.labels.segments.items())
        return {label: cell.size_with_waiting(self.estimator) if cell else 0 for label, cell in cells}

    @property
    def size(self) -> int:
        return sum(self.sizes.values()) if self.estimator.roles.counted else self.n

    def fit(self, panel: int = 0, method: str = "") -> Fit:
        """The largest segment's, which is the model's status."""
        return self.segment(max(self.sizes, key=self.sizes.__getitem__, default="")).fit(panel, method)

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
            segment = self.segment(label)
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
        elif roles.burn_in or roles.window:
            found["rows_used"] = sum(self.sizes.values())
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
            rows, summary = (
                list(own),
                self.segment(label).summary_in(self._context_of(label, context), list(own.values())),
            )
            parts += [(result, [rows[at] for at in places]) for result, places in summary.parts]
        return Summary(names, context.level, parts, self.checks)

    def function(self, expression: Expression, context: Context) -> Result:
        leaves, checks = _Leaves(), list[Check]()

        def meaning(name: str) -> Expression:
            found, compare = self.parameters.split(name), self.estimator.roles.compare
            assert found is not None
            if not (found.suffix and compare):
                return leaves.within(self._own(found.name), found.label)
            other, baseline = self._compared(found.name, found.label, compare.baseline, leaves, checks, context)
            if found.suffix == DIFF:
                return Call("-", (other, baseline))
            return Call("-", (Call("/", (other, baseline)), Constant(1.0)))

        with np.errstate(all="ignore"):
            return self._evaluated(expressions.with_names(expression, meaning), leaves, checks, context)

    def difference(self, name: str, label: str, baseline: str, context: Context) -> Result:
        """As `.diff`, but from any segment."""
        leaves, checks = _Leaves(), list[Check]()
        with np.errstate(all="ignore"):
            expression = Call("-", self._compared(name, label, baseline, leaves, checks, context))
            return self._evaluated(expression, leaves, checks, context)

    def _own(self, name: str) -> Expression:
        return self.parameters.derived.get(name, Name(name))

    def _compared(
        self, name: str, label: str, baseline: str, leaves: _Leaves, checks: list[Check], context: Context
    ) -> tuple[Expression, Expression]:
        """A parameter in two segments, adjusted if that is asked for and can be done. That adds to `checks`."""
        own, segments = self._own(name), [self.segment(label), self.segment(baseline)]
        plain = leaves.within(own, label), leaves.within(own, baseline)
        covariates, compare = self.estimator.covariates, self.estimator.roles.compare
        is_known = set(expressions.names(own)) <= self.parameters.own.places.keys()
        if not is_known or any(each.status != "ok" for each in segments):
            return plain
        mark = adjustment.mark_of_events(own, segments[1])
        leaves.are_events |= bool(mark)
        if not (compare and covariates) or name in covariates:
            return plain
        if mark and not compare.units:
            checks.append(table.UNMARKED_UNITS(True, column=shown(mark)))
            return plain
        if not (found := adjustment.adjusted(own, segments, list(covariates.values()))):
            return plain
        gaps = [Call("-", (leaves.within(x, label), leaves.within(x, baseline))) for x in covariates.values()]
        if (label, baseline) not in self._balances:
            usual = context._replace(method=self.estimator.default_method)
            p_values = [self._p_value(gap, leaves, usual) for gap in gaps]
            column = shown(list(covariates)[int(np.argmin(p_values))])
            self._balances[label, baseline] = table.BALANCE(min(p_values), column=column)
        checks.append(self._balances[label, baseline])
        beta, share = found
        return adjustment.plus_multiples(plain[0], beta * (share - 1), gaps), adjustment.plus_multiples(
            plain[1], beta * share, gaps
        )

    def _p_value(self, expression: Expression, leaves: _Leaves, context: Context) -> float:
        result = self._evaluated(expression, leaves, [], context)
        return 1.0 if result.reasons[0] else float(result.p_values()[0])

    def _evaluated(self, expression: Expression, leaves: _Leaves, checks: list[Check], context: Context) -> Result:
        by_label: dict[str, list[str]] = defaultdict(list)
        for name in expressions.names(expression):
            by_label[leaves[name].label].append(name)
        if len(by_label) == 1:
            (label,), own = by_label, expressions.with_names(expression, lambda name: Name(leaves[name].name))
            return self.segment(label).function(own, self._context_of(label, context))
        members = self._members(
            {label: [leaves[name].name for name in each] for label, each in by_label.items()}, context
        )
        if isinstance(members, Check):
            return derived.unknown(members, context)
        names = [name for each in by_label.values() for name in each]
        compare = self.estimator.roles.compare
        joint = Joint(
            members,
            lambda point: expressions.value_and_gradient(expression, names, point)[1],
            are_events=leaves.are_events or bool(compare and compare.units),
        )
        result = derived.result(expression, names.index, joint, context, Comparison)
        if checks and (tests := result.tests):
            result.tests = lambda count: [*tests(count), *checks]
        return result

    def _members(self, names: Mapping[str, Sequence[str]], context: Context) -> list[Member] | Check:
        """Or else the check that one of these segments fails."""
        members = [self._member(label, tuple(own), context) for label, own in names.items()]
        failed = next((member for member in members if isinstance(member, Check)), None)
        return failed or [member for member in members if isinstance(member, Member)]

    def _member(self, label: str, names: tuple[str, ...], context: Context) -> Member | Check:
        if (member := self._last_members.get(key := (label, names, context.method, context.level))) is None:
            fit = self.segment(label).fit(0, context.method)
            places = [at for at in map(self.parameters.own.place, names) if at is not None]
            checks = [*fit.warm_up, table.IDENTIFIED(len(places) == len(names))]
            if failed := next((check for check in checks if check.fails("withholds")), None):
                return failed
            if len(self._last_members) >= _MOST_MEMBERS:
                self._last_members.clear()
            member = self._last_members[key] = Member(fit, self._context_of(label, context), places)
        return member

    def estimate(self, name: str, label: str) -> float:
        """Sooner than a result would give it. NaN if there is none."""
        own, segment = self._own(name), self.segment(label)
        places = {each: self.parameters.own.place(each) for each in expressions.names(own)}
        with np.errstate(all="ignore"):
            found = segment.fit().parameters
            return float(
                expressions.evaluate(own, {each: np.nan if at is None else found[at] for each, at in places.items()})
            )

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
            if len(by_label) == 1 or isinstance(members := self._members(by_label, context), Check):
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
                own = self.segment(label).predictions(rows[places, :-1], self._context_of(label, context))
                parts += [(result, places[list(among)].tolist()) for result, among in own]
        return parts

    def is_tied(self, name: str) -> bool:
        return any(self.segment(each.label).is_tied(each.name) for each in self._named_in(name))

    def standard_deviations(self, summary: Summary) -> Floats:
        found = summary.table.std_error * np.sqrt(np.where(summary.table.ess > 0, summary.table.ess, summary.rows))
        for row, each in enumerate(map(self.parameters.split, summary.names)):
            if each and not each.suffix and (place := self.parameters.own.places.get(each.name)) is not None:
                found[row] = self.segment(each.label).fit().sd()[place]
        return found


def fitted_of(parameters: Parameters, cells: Cells, n: int, failure: str | None, burnt: int) -> Fitted:
    if isinstance(parameters, SegmentParameters):
        return FittedSegments(parameters, cells, n, failure, burnt)
    return Fitted(parameters, cells, n, failure, burnt)


def _as_percentages(labels: Iterable[str], amounts: Floats) -> str:
    shares = (amounts / max(amounts.sum(), np.finfo(float).tiny)).tolist()
    found = [f"{share:.1%} to {shown(label)}" for label, share in zip(labels, shares, strict=True)]
    return ", ".join(found[:_MOST_NAMED]) + " and so on" * (len(found) > _MOST_NAMED)
