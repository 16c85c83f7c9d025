"""Functions of the segments' parameters. `.diff`, `.lift` and derived ones are written out in the estimators' own."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.errors import shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.results import derived
from halfwidth.models.results.result import Result
from halfwidth.models.results.segments import adjustment
from halfwidth.models.results.segments.comparison import Comparison
from halfwidth.models.results.segments.joint import Joint, Member
from halfwidth.models.results.segments.own import OwnFits
from halfwidth.models.results.segments.parameters import DIFF, OfSegment, SegmentParameters

_MOST_MEMBERS = 32  # that are remembered


@dataclass
class _Draft:
    """What is found out while one expression is written out."""

    leaves: dict[str, OfSegment] = field(default_factory=dict)  # under names that cannot clash
    checks: list[Check] = field(default_factory=list)
    are_events: bool = False

    def within(self, own: Expression, label: str) -> Expression:
        def leaf(name: str) -> Name:
            self.leaves[key := repr((name, label))] = OfSegment(name, label)
            return Name(key)

        return expressions.with_names(own, leaf)


@dataclass(frozen=True)
class Functions:
    parameters: SegmentParameters
    segments: OwnFits
    _members: dict[Hashable, Member] = field(default_factory=dict, init=False)
    _balances: dict[tuple[str, str], Check] = field(default_factory=dict, init=False)

    def result(self, expression: Expression, context: Context) -> Result:
        draft, compare = _Draft(), self.parameters.estimator.roles.compare

        def meaning(name: str) -> Expression:
            found = self.parameters.split(name)
            assert found is not None
            if not (found.suffix and compare):
                return draft.within(self._own(found.name), found.label)
            pair = self._pair(found.name, found.label, compare.baseline, draft, context)
            return Call("-", pair if found.suffix == DIFF else (Call("/", pair), Constant(1.0)))

        with np.errstate(all="ignore"):
            return self._evaluated(expressions.with_names(expression, meaning), draft, context)

    def difference(self, name: str, label: str, baseline: str, context: Context) -> Result:
        """As `.diff`, but from any segment."""
        draft = _Draft()
        with np.errstate(all="ignore"):
            return self._evaluated(Call("-", self._pair(name, label, baseline, draft, context)), draft, context)

    def estimate(self, name: str, label: str) -> float:
        """Sooner than a result would give it. NaN if there is none."""
        own = self._own(name)
        places = {each: self.parameters.own.place(each) for each in expressions.names(own)}
        with np.errstate(all="ignore"):
            found = self.segments[label].fit().parameters
            values = {each: np.nan if at is None else found[at] for each, at in places.items()}
            return float(expressions.evaluate(own, values))

    def _own(self, name: str) -> Expression:
        return self.parameters.derived.get(name, Name(name))

    def _pair(self, name: str, label: str, baseline: str, draft: _Draft, context: Context) -> tuple[Expression, ...]:
        """A parameter in two segments, adjusted if that is asked for and can be done."""
        own, segments = self._own(name), [self.segments[label], self.segments[baseline]]
        pair = draft.within(own, label), draft.within(own, baseline)
        covariates, compare = self.parameters.estimator.covariates, self.parameters.estimator.roles.compare
        is_known = set(expressions.names(own)) <= self.parameters.own.places.keys()
        if not is_known or any(each.status != "ok" for each in segments):
            return pair
        mark = adjustment.mark_of_events(own, segments[1])
        draft.are_events |= bool(mark)
        if not (compare and covariates) or name in covariates:
            return pair
        if mark and not compare.units:
            draft.checks.append(table.UNMARKED_UNITS(True, column=shown(mark)))
            return pair
        if not (found := adjustment.coefficients(own, segments, list(covariates.values()))):
            return pair
        draft.checks.append(self._balance(label, baseline, context))
        (beta, share), gaps = found, self._gaps(label, baseline, draft)
        factors = beta * (share - 1), beta * share
        return tuple(adjustment.plus_multiples(*each, gaps) for each in zip(pair, factors, strict=True))

    def _gaps(self, label: str, baseline: str, draft: _Draft) -> list[Expression]:
        """Between two segments, in each covariate."""
        covariates = self.parameters.estimator.covariates.values()
        return [Call("-", (draft.within(each, label), draft.within(each, baseline))) for each in covariates]

    def _balance(self, label: str, baseline: str, context: Context) -> Check:
        if (label, baseline) not in self._balances:
            estimator, draft = self.parameters.estimator, _Draft()
            usual = context._replace(method=estimator.default_method)
            results = (self._evaluated(gap, draft, usual) for gap in self._gaps(label, baseline, draft))
            p_values = [1.0 if each.reasons[0] else float(each.p_values()[0]) for each in results]
            column = shown(list(estimator.covariates)[int(np.argmin(p_values))])
            self._balances[label, baseline] = table.BALANCE(min(p_values), column=column)
        return self._balances[label, baseline]

    def _evaluated(self, expression: Expression, draft: _Draft, context: Context) -> Result:
        leaves, by_label = draft.leaves, defaultdict[str, list[str]](list)
        for name in expressions.names(expression):
            by_label[leaves[name].label].append(name)
        if len(by_label) == 1:
            (label,), own = by_label, expressions.with_names(expression, lambda name: Name(leaves[name].name))
            return self.segments[label].function(own, self.segments.context(label, context))
        own_names = {label: [leaves[name].name for name in each] for label, each in by_label.items()}
        if isinstance(members := self.members(own_names, context), Check):
            return derived.unknown(members, context)
        names, compare = [name for each in by_label.values() for name in each], self.parameters.estimator.roles.compare
        joint = Joint(
            members,
            lambda point: expressions.value_and_gradient(expression, names, point)[1],
            are_events=draft.are_events or bool(compare and compare.units),
        )
        joint.checks += draft.checks
        return derived.result(expression, names.index, joint, context, Comparison)

    def members(self, names: Mapping[str, Sequence[str]], context: Context) -> list[Member] | Check:
        """For these parameters of each label. Or else the check that one of the segments fails."""
        members = [self._member(label, tuple(own), context) for label, own in names.items()]
        failed = next((member for member in members if isinstance(member, Check)), None)
        return failed or [member for member in members if isinstance(member, Member)]

    def _member(self, label: str, names: tuple[str, ...], context: Context) -> Member | Check:
        if (member := self._members.get(key := (label, names, context.method, context.level))) is None:
            fit = self.segments[label].fit(0, context.method)
            places = [at for at in map(self.parameters.own.place, names) if at is not None]
            checks = [*fit.warm_up, table.IDENTIFIED(len(places) == len(names))]
            if failed := next((check for check in checks if check.fails("withholds")), None):
                return failed
            if len(self._members) >= _MOST_MEMBERS:
                self._members.clear()
            member = self._members[key] = Member(fit, self.segments.context(label, context), places)
        return member
