"""A rule at one moment, as the ways in which it can be met. A way is some goals that must all be met at once.

`any` puts its members' ways side by side, and `all` takes one way of each. A plain rule has a way for its width and for
each kind of decision, and `ess` and `rhat` join every one of them. After a change, a decision has a second way, on the
rows since.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.segments.fitted import FittedSegments
from halfwidth.models.rules.best import Best
from halfwidth.models.rules.decisions import Decision, Equivalence
from halfwidth.models.rules.goals import Ask, Convergence, Goal, Width
from halfwidth.models.spec.rule import DECISIONS, Member, Rule
from halfwidth_client.results import Parameter

Way = tuple[Goal, ...]  # the first gives the reason


def _decisions(rule: Member) -> int:
    """Among how many an error rate is split. `all` errs only if each of its members does, so they need no split."""
    if rule.members:
        return (sum if rule.any else max)(map(_decisions, rule.members))
    return bool(rule.given(*DECISIONS)) + bool(rule.within) + bool(rule.best)


@dataclass(frozen=True)
class _Builder:
    fitted: Fitted
    recent: Fitted | None
    eliminated: Sequence[str]

    def ways(self, ask: Ask) -> list[Way]:
        rule, count = ask.rule, max(_decisions(ask.rule), 1)
        if rule.any:
            shares = ((member, ask.error_share * _decisions(member) / count) for member in rule.members)
            found = [way for member, share in shares for way in self.ways(Ask(member, ask.level, share, False))]
        elif rule.all:
            of_each = (self.ways(ask._replace(rule=member, is_alone=False)) for member in rule.members)
            found = [tuple(itertools.chain(*ways)) for ways in itertools.product(*of_each)]
        else:
            is_alone = ask.is_alone and not rule.width and count == 1
            found = [(goal,) for goal in self._goals(Ask(rule, ask.level, ask.error_share / count, is_alone))]
        if not (rule.ess or rule.rhat):
            return found
        if not found:
            return [(Convergence(self.fitted, ask, self.fitted.parameters.checked(rule.watched)),)]
        return [(*way, Convergence(way[0].fitted, ask, _watched_in(way))) for way in found]

    def _goals(self, ask: Ask) -> list[Goal]:
        rule, fitted = ask.rule, self.fitted
        if rule.best and isinstance(fitted, FittedSegments):
            return [Best(fitted, ask, self.eliminated)]
        kinds = [Decision] * bool(rule.given(*DECISIONS)) + [Equivalence] * bool(rule.within)
        decisions: list[Goal] = [kind(each, ask) for each in (fitted, self.recent) if each for kind in kinds]
        return [Width(fitted, ask), *decisions] if rule.width else decisions


def _watched_in(way: Way) -> list[str]:
    names = (goal.names_left() if isinstance(goal, Best) else goal.summary.names for goal in way)
    return list(dict.fromkeys(itertools.chain(*names)))


def ways_of(rule: Rule, fitted: Fitted, recent: Fitted | None, eliminated: Sequence[str]) -> list[Way]:
    """The first is the one that a status shows."""
    return _Builder(fitted, recent, eliminated).ways(Ask(rule, rule.level, is_alone=rule.max_n is None))


def goals_in(ways: Sequence[Way]) -> list[Goal]:
    return list(dict.fromkeys(itertools.chain(*ways)))


def race_in(ways: Sequence[Way]) -> Best | None:
    return next((goal for goal in goals_in(ways) if isinstance(goal, Best)), None)


class Basis(NamedTuple):
    """What an interval is by."""

    method: str
    level: float


def bases_of(goals: Sequence[Goal]) -> dict[str, Basis]:
    """Of those that `intervals_of` gives."""
    found: dict[str, Basis] = {}
    for goal in goals:
        found |= {name: Basis(goal.method, goal.shown.level) for name in goal.shown.names if name not in found}
    return found


def intervals_of(goals: Sequence[Goal]) -> list[Parameter]:
    """Each watched parameter once, as the first goal that watches it has it."""
    found: dict[str, Parameter] = {}
    for parameter in itertools.chain(*(goal.shown.parameters() for goal in goals)):
        found.setdefault(parameter.name, parameter)
    return list(found.values())
