"""Some parameters of several segments, as one fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from halfwidth.models.covariance.dependence import Units
from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.covariance.methods import Context
from halfwidth.models.covariance.shared_batches import CLEAR_GAP, SharedBatches
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.results.result import Result
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance.scores import Influence, Scores

_PAIRED = 0.8  # of the smallest segment
_REWEIGHTED = "compares rows that came at the same time, and is not quite what the overall estimates would give"
_CONFOUNDED = "may be confounded with time"
_WIDENED = f"{_CONFOUNDED}, and the interval is wider by as much. More rows will not take that away"
_MOST_RESULTS = 4  # that a member remembers


class _Term(Result):
    """To be added to other segments' terms."""

    def assess(self) -> Assessment:
        return self.fit.assess_as_terms(self.contrasts)


class _SteadyTerm(_Term):
    """A slow component is looked for in the whole combination instead."""

    def slow_component(self, scores: Scores) -> None:
        return None


class Term(NamedTuple):
    """One segment's part of a combination: a multiple of a result, which other combinations may share."""

    factor: float
    result: Result


@dataclass(frozen=True)
class Member:
    """Some of one segment's parameters. A baseline, or a leader, is a member of many joint fits."""

    fit: Fit
    context: Context
    places: list[int]
    _results: dict[tuple[type, bytes], Result] = field(default_factory=dict, init=False)
    _influence: dict[int, Influence] = field(default_factory=dict, init=False)

    @lazy
    def contrasts(self) -> Floats:
        return self.fit.matrix[self.places]

    def term(self, weights: Floats, *, is_alone: bool, is_steady: bool) -> Term:
        kind = Result if is_alone else _SteadyTerm if is_steady else _Term
        factor = 1.0 if is_alone else float(weights[np.abs(weights).argmax()])
        line = np.zeros((1, len(self.fit.matrix)))
        line[0, self.places] = weights / factor
        if (key := (kind, line.tobytes())) not in self._results:
            found = kind(self.fit, line, self.context)
            return Term(factor, self._results.setdefault(key, found) if len(self._results) < _MOST_RESULTS else found)
        return Term(factor, self._results[key])

    def shared_influence(self, scores: Scores, rows: int) -> Influence:
        if rows not in self._influence:
            self._influence[rows] = scores.shared_influence(scores.loadings(self.contrasts), rows)
        return self._influence[rows]

    @lazy
    def groups(self) -> "Groups | None":
        if not isinstance(self.fit.dependence, Units):
            return None
        jackknife = self.fit.dependence.scores.jackknife
        moves, shares = np.zeros((len(jackknife.is_used), len(self.places))), np.zeros((len(jackknife.is_used), 1))
        moves[jackknife.is_used] = jackknife.moves @ self.contrasts.T
        shares[jackknife.is_used, 0] = jackknife.shares(self.contrasts).mean(axis=1)
        return Groups(moves, shares)


class Groups(NamedTuple):
    """Of units, which are the same in every segment. Each has a line for every group."""

    moves: Floats  # the jackknife's, of each parameter
    shares: Floats  # of each segment


class Joint(Fit):
    """The point has each member's parameters in turn.

    `gradient` gives any one combination that matters, at a point. That decides whether to compare within batches.
    Where one unit has several rows, which `are_events`, those of one batch need not belong together.
    """

    def __init__(
        self, members: Sequence[Member], gradient: Callable[[Floats], Floats] | None, *, are_events: bool = False
    ) -> None:
        point = np.concatenate([member.fit.parameters[member.places] for member in members])
        super().__init__(point, sum(member.fit.n for member in members), [])
        self.members, self.checks = members, list[Check]()
        self.segment_of = np.repeat(np.arange(len(members)), [len(member.places) for member in members])
        self.shift, self.gap, self.loss = np.zeros(len(point)), np.zeros(len(point)), np.ones(len(members))
        batches = self.batches = self._shared_batches()
        if batches and not all(member.fit.dependence and member.fit.dependence.scores.is_ordered for member in members):
            are_shares = all(member.fit.are_shares(member.places) for member in members)
            self.checks, self.batches = [table.TABLE_ORDER(are_shares and batches.have_moved_apart())], None
        elif batches and gradient and batches.overlap and not self._are_paired():
            self._allow_for_time(batches, gradient(point), are_events=are_events or bool(self.groups))
        if self.batches and (self.has_rare_events(()) or not self.batches.can_be_tested):
            self.batches = None

    def _shared_batches(self) -> SharedBatches | None:
        scores = [member.fit.dependence.scores for member in self.members if member.fit.dependence]
        grids = [each.shared for each in scores if each.shared]
        if len(grids) < len(self.members):
            return None
        longest = max(grids, key=lambda grid: grid.rows)
        found = [member.shared_influence(each, longest.rows) for each, member in zip(scores, self.members, strict=True)]
        sums, shares = map(np.hstack, zip(*found, strict=True))
        return SharedBatches(
            sums, shares, self.segment_of, np.array([float(each.n) for each in scores]), longest.lengths
        )

    def _are_paired(self) -> bool:
        """Whether most units have as many rows in each segment. Then it does not matter when those came."""
        if not self.groups:
            return False
        rows = self.groups.shares * [member.fit.n for member in self.members]
        are_equal = np.isclose(rows.min(axis=1), rows.max(axis=1))
        return bool(self.groups.shares[are_equal].sum(axis=0).max() >= _PAIRED)

    def _allow_for_time(self, batches: SharedBatches, weights: Floats, *, are_events: bool) -> None:
        """Only a mean of whole rows can be reweighted. For any other, the shift only shows how far off it may be."""
        is_exact = all(member.fit.are_means(member.places) for member in self.members)
        is_exact = is_exact and batches.common > 1 and not (are_events or self.has_rare_events(()))
        is_confounded = batches.is_confounded(weights) if batches.common > 1 else self._is_far(batches, weights)
        if is_exact and (is_confounded or batches.is_narrower_within(weights)):
            self.shift, self.loss, self.batches = batches.shift, batches.loss, batches.within
            self.point, self.gap = self.point + batches.shift, batches.shift_left * is_confounded
            self.checks.append(table.CHANGING_SHARES(is_confounded, effect=_REWEIGHTED))
        elif is_confounded:
            self.gap, self.batches = batches.shift, None
            self.checks.append(
                table.CHANGING_SHARES(True, effect=_CONFOUNDED if self.has_rare_events(()) else _WIDENED)
            )

    def _is_far(self, batches: SharedBatches, weights: Floats) -> bool:
        """One common batch may be a new arm's first, or only where one scenario's rows end and another's begin."""
        own = (weights[self.segment_of == at] @ member.contrasts for at, member in enumerate(self.members))
        variances = [each @ member.fit.sandwich().matrix @ each for each, member in zip(own, self.members, strict=True)]
        return bool((batches.shift @ weights) ** 2 > CLEAR_GAP**2 * (batches.loss @ variances))

    @lazy
    def groups(self) -> Groups | None:
        found = [member.groups for member in self.members if member.groups]
        return Groups._make(map(np.hstack, zip(*found, strict=True))) if found else None

    def unit_terms(self, weights: Floats) -> Floats:
        """Of a combination: a line for each group, and a column for each segment."""
        assert self.groups is not None
        return (self.groups.moves * weights) @ (self.segment_of[:, None] == np.arange(len(self.members)))

    def assess(self, contrasts: Floats) -> Assessment:
        return Assessment(checks=())

    def has_rare_events(self, places: Sequence[int]) -> bool:
        return any(member.fit.has_rare_events(member.places) for member in self.members)
