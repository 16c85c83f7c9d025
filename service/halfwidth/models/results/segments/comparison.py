"""The result of a combination of several segments' parameters.

It is a sum of terms, one for each segment, and each term has a result of its own. If they are independent, their
variances add and their degrees of freedom combine as in Welch's test. Shared units show how far from independent they
are. Without units the stream's batches do, and where much cancels, the variance is read from those alone.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from halfwidth.models.covariance import slow_components
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Assessment
from halfwidth.models.covariance.methods import Context
from halfwidth.models.covariance.shared_batches import SHARED, STEADIER, SharedBatches
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.results import assumptions
from halfwidth.models.results.result import Result
from halfwidth.models.results.segments.joint import Joint, Member, Term
from halfwidth.stats.arrays import Floats
from halfwidth.stats.stationarity import common_component
from halfwidth.stats.variance import moments, skew
from halfwidth.stats.variance.critical_values import Anytime, Distribution, Student
from halfwidth.stats.variance.scores import Influence

_PARTLY_SHARED = 0.75  # a `cancellation`, which counts if the variance is also clearly lower than the terms' sum
_CLEARLY_LOWER = 0.005  # the level of that chi-square test
_CLEARLY_OPPOSED = 2.0  # standard errors, of the terms' correlation
_LONG_SERIES = 256  # rows
AS_GOOD_AS_INDEPENDENT = 0.75  # the effective sample size over n. 20 rows of any series show at least 0.3
_UNSEEN_PAIRS = 4  # that might have differed, where none has. It gives about the rule of three
_OF_A_TERMS_MEMORY = (table.ESS, table.LOCAL_ESS)
_OF_A_TERMS_LEVEL = (table.DRIFT, table.SLOW_COMPONENT)


class _Line(NamedTuple):
    """Of one combination."""

    terms: Sequence[Result]
    variance: float
    widening: float  # the mean squared error over that
    dof: float
    skewness: float
    if_independent: float  # the variance, if all rows were
    bias_bound: float
    checks: list[Check]
    is_by_batches: bool = False

    def with_variance_of(self, parts: Influence, variance: float, dof: float) -> "_Line":
        """Terms that have never differed may still do so in the next part."""
        if not variance > moments.CANCELLED * self.variance:
            variance = self.variance * min(_UNSEEN_PAIRS * float((parts.shares**2).sum()), 1.0)
            return self._replace(variance=variance, skewness=0.0)
        return self._replace(variance=variance, dof=dof, skewness=skew.skewness(*parts, np.array([variance])).item())


class Comparison(Result):
    fit: Joint

    def find(self) -> None:
        fit, context, count = self.fit, self.context, len(self.weights)
        lines = [self._line(weights) for weights in self.weights]
        for at, line in enumerate(lines):
            self.require(_placed(check, at, count) for check in line.checks)
        numbers = [(x.variance, x.widening, x.dof, x.skewness, x.if_independent, x.bias_bound) for x in lines]
        variance, widening, self.dof, self.skewness, if_independent, bias_bound = np.array(numbers).T
        self.std_error, self.error = np.sqrt(variance), np.sqrt(variance * widening + (self.weights @ fit.gap) ** 2)
        self.ess = if_independent / variance * [sum(term.fit.n for term in line.terms) for line in lines]
        self.to_confirm = np.array([max(term.to_confirm[0] for term in line.terms) for line in lines])
        self.assessment = Assessment(checks=(), bias_bound=bias_bound)

        most = float(np.fmax.reduce(self.dof, initial=1.0))
        distribution: Distribution = Student(most)
        if context.method == "anytime":
            distribution = Anytime(distribution, fit.n, context.horizon, context.error_share)
        self.covariance, self.inverse_dof = Covariance(self._matrix(lines), distribution), 1 / self.dof - 1 / most
        if fit.batches and not fit.groups and len(lines[0].terms) > 1 and not _assumes_independence(lines[0]):
            self._allow_for_a_slow_one(fit.batches, lines[0])
        self.reach(distribution)
        for at, line in enumerate(lines):
            if len(line.terms) == 1:  # which may have a quantile's bounds, or a rare event's
                (own,), shift = line.terms, self.weights[at] @ fit.shift
                self.lower[at], self.upper[at] = own.lower[0] + shift, own.upper[0] + shift
                self.half_width[at] = own.half_width[0]
        self.require_width()
        self.terms, self.tests = lines[0].terms, partial(_failed_checks, fit, self.weights, lines, context)

    def _line(self, weights: Floats) -> _Line:
        fit = self.fit
        own = [weights[fit.segment_of == at] for at in range(len(fit.members))]
        used = [at for at, each in enumerate(own) if each.any()] or [0]
        terms = [fit.members[at].term(own[at], is_alone=len(used) == 1, is_steady=bool(fit.batches)) for at in used]
        line = _apart(terms, fit.loss[used])
        if len(terms) == 1 or not line.variance > 0:
            return line
        if fit.groups:
            return _by_units(line, fit, weights)
        return _by_batches(line, fit.batches, weights) if fit.batches and not _assumes_independence(line) else line

    def _matrix(self, lines: list[_Line]) -> Floats:
        """Only its correlations matter: `cov` and `derived` scale it to the standard errors."""
        fit = self.fit
        if fit.groups:
            return _squares(fit.groups.moves)
        if fit.batches and (lines[0].is_by_batches or (len(lines[0].terms) == 1 and fit.batches.are_correlated())):
            return _squares(fit.batches.sums)
        found = {id(term.fit): term for line in lines for term in line.terms}
        blocks = (_own_matrix(member, found.get(id(member.fit))) for member in fit.members)
        return np.asarray(linalg.block_diag(*blocks))

    def _allow_for_a_slow_one(self, batches: SharedBatches, line: _Line) -> None:
        """In the first combination, which is the one that was asked for."""
        ess = np.inf if line.is_by_batches else min(term.ess[0] for term in line.terms)
        found = slow_components.at_largest_scales(
            batches.influence(self.weights[0]), np.array([ess]), self.context.family_size
        )
        if found.variances is not None:
            is_first = np.arange(len(self.weights)) == 0
            self.widen(_placed(found.check, 0, len(is_first)), found.variances * is_first)


def _placed(check: Check, at: int, count: int) -> Check:
    """A check of one combination, as one of the `at`-th among `count`."""
    return check if count == 1 else check._replace(where=(np.arange(count) == at) & check.where)


def _squares(parts: Floats) -> Floats:
    """A little is added to the diagonal, for terms that cancel exactly."""
    return parts.T @ parts + moments.CANCELLED * np.diag((parts**2).sum(axis=0))


def _own_matrix(member: Member, term: Result | None) -> Floats:
    contrasts = member.contrasts
    return contrasts @ term.covariance.matrix @ contrasts.T if term and term.covariance else np.eye(len(contrasts))


def _assumes_independence(line: _Line) -> bool:
    return any(term.covariance is None or term.covariance.assumes_independence for term in line.terms)


def _apart(terms: Sequence[Term], loss: Floats) -> _Line:
    factors, results = np.array([term.factor for term in terms]), [term.result for term in terms]
    columns = [(each.std_error, each.error, each.dof, each.skewness, each.ess / each.fit.n) for each in results]
    numbers = [[0.0 if column is None else column[0] for column in each] for each in columns]
    std_errors, errors, dof, skewness, worth = np.array(numbers).T
    variances = (factors * std_errors) ** 2 * loss
    shares = variances / variances.sum()
    return _Line(
        results,
        variance=variances.sum(),
        widening=(factors * errors) ** 2 @ loss / variances.sum(),
        dof=1 / (shares**2 / dof).sum(),
        skewness=np.sign(factors) * skewness @ shares**1.5,
        if_independent=float((factors * std_errors) ** 2 @ worth),
        bias_bound=sum(abs(factor) * np.sum(each.assessment.bias_bound) for factor, each in terms),
        checks=[check for each in results for check in each.checks],
    )


def _by_units(line: _Line, fit: Joint, weights: Floats) -> _Line:
    assert fit.groups is not None
    terms = fit.unit_terms(weights)
    sums, squares = terms.sum(axis=1), (terms**2).sum(axis=0)
    shares = fit.groups.shares @ (squares / squares.sum())
    dof = min(line.dof, max(common_component.effective_parts(sums, shares) - 1, 1.0))
    parts = Influence(sums[:, None], shares[:, None])
    return line.with_variance_of(parts, line.variance * (sums @ sums) / squares.sum(), dof)


def _shows_in_batches(term: Result) -> bool:
    """Short dependent series often wander together by chance. And no batch shows how far chains keep apart."""
    is_long_enough = term.fit.n >= _LONG_SERIES or term.ess[0] >= AS_GOOD_AS_INDEPENDENT * term.fit.n
    return bool(is_long_enough and term.covariance and not term.covariance.is_by_chains.any())


def _by_batches(line: _Line, batches: SharedBatches, weights: Floats) -> _Line:
    """The terms' own variances are the steadier, so they are kept unless the batches clearly contradict them."""
    parts = batches.influence(weights)
    sums, shares = parts.sums[:, 0], parts.shares[:, 0]
    left = common_component.cancellation(batches.terms(weights), shares)
    if left.overall > 1 + _CLEARLY_OPPOSED * (shares @ shares) ** 0.5:
        return line._replace(variance=line.variance * left.overall, dof=1 / (1 / line.dof + float(shares @ shares)))
    if min(left) >= _PARTLY_SHARED or not all(map(_shows_in_batches, line.terms)):
        return line
    found = common_component.batch_variance(sums, shares)
    is_lower = special.chdtr(found.dof, found.dof * found.variance / line.variance) < _CLEARLY_LOWER
    if not (is_lower or (min(left) < SHARED and found.dof > STEADIER * line.dof)):
        return line
    checks = [check for check in line.checks if check.diagnostic not in _OF_A_TERMS_MEMORY]
    line = line._replace(widening=1.0, checks=[*checks, table.SHARED_BATCHES(found.worth)], is_by_batches=True)
    return line.with_variance_of(parts, found.variance, found.dof)


def _failed_checks(fit: Joint, weights: Floats, lines: list[_Line], context: Context, shown: int) -> list[Check]:
    """Of the first combinations, which are `shown`."""
    found = (
        _placed(check, at, len(lines))
        for at, line in enumerate(lines[:shown])
        for check in _tested(fit, weights[at], line, context)
    )
    return [check for check in found if check.fails("holds") is not False or check.fails("warns") is not False]


def _tested(fit: Joint, weights: Floats, line: _Line, context: Context) -> Iterator[Check]:
    """Drift is looked for in the combination itself, wherever the batches can show it."""
    own = [check for term in line.terms for check in assumptions.failed_checks(term)]
    yield from fit.checks
    if not fit.batches or len(line.terms) == 1 or not line.variance > 0:
        yield from own
        return
    parts = fit.batches.influence(weights)
    moot = _OF_A_TERMS_LEVEL if assumptions.has_odd_start(parts).all() else (*_OF_A_TERMS_LEVEL, table.START)
    yield from (check for check in own if check.diagnostic not in moot)
    variance, dof = np.array([line.variance * line.widening]), np.array([line.dof])
    yield from assumptions.of_shared_batches(
        parts, variance, dof, fit.batches.lengths, context, by_units=bool(fit.groups)
    )
