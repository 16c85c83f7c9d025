"""Half-width stopping rules, judged at row counts that are fixed in advance, and then latched.

This is the fixed-width rule n* = inf {n : half-width(n) + p(n) <= target}, as Leung and Chan state it. The penalty
p(n) for too small an n is infinite before `min_n`, and for as long as `safeguards.stops` holds the stop back.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from halfwidth.models import schedule
from halfwidth.models.errors import InvalidError, listed
from halfwidth.models.estimates import Estimates
from halfwidth.models.estimator import Estimator
from halfwidth.models.reading import Reading, check_method, positions
from halfwidth.models.safeguards import doubts, stops
from halfwidth.models.schedule import NEVER
from halfwidth.models.spec import Rule
from halfwidth.stats.arrays import Floats
from halfwidth_client.results import Parameter, StopStatus

_LONGEST_LEAP, _LEAP_WHEN_UNKNOWN = 3.4, 1.25  # by which the rows may multiply between two looks
_TOO_FAR_TO_FORECAST = 1e6
_SMALLEST_SHARE_APART = 0.25  # of the variance. An estimate such as a quantile does not move smoothly


def check_rule(estimator: Estimator[Any], rule: Rule) -> None:
    method = check_method(estimator, rule.method)
    positions(estimator, rule.parameters)
    if rule.relative_sd and not estimator.has_sd:
        raise InvalidError("relative_sd is for the kind mean. Use half_width or relative.")
    stops.refuse_unsteady_method(method, copies=estimator.copies, batches=estimator.batches)


@dataclass(frozen=True)
class Stop:
    at: int
    reason: str
    parameters: list[Parameter]


@dataclass(frozen=True)
class Watch:
    rule: Rule | None = None
    due: int = NEVER  # the next row count at which to look
    stop: Stop | None = None

    @classmethod
    def begin(cls, estimator: Estimator[Any], rule: Rule | None, n: int) -> "Watch":
        return cls(rule=rule, due=_next_look(estimator, rule, n, leap=0)) if rule else cls()

    def look(self, reading: Reading) -> "Watch":
        rule, n = self.rule, reading.n
        assert rule is not None
        watched = _Watched.of(reading, rule)
        if n >= _min_n(rule) and (watched.excess <= 1).all() and _is_settled(reading, rule, watched):
            return Watch(rule=rule, stop=Stop(at=n, reason=rule.criterion, parameters=watched.parameters()))
        if rule.max_n is not None and n >= rule.max_n:
            return Watch(rule=rule, stop=Stop(at=n, reason="max_n", parameters=watched.parameters()))
        # The rows must grow by the square of the excess, so growing by the excess itself is half way on a log scale.
        growth = min(np.where(np.isnan(watched.excess), _LEAP_WHEN_UNKNOWN, watched.excess).max(), _LONGEST_LEAP)
        leap = int(reading.estimator.rows_in_use(reading.used) * (growth - 1))
        return replace(self, due=_next_look(reading.estimator, rule, n, leap=leap))

    def status(self, reading: Reading) -> StopStatus:
        if self.rule is None or self.stop is None:
            return self._live(reading)
        watched, warnings = _Watched.of(reading, self.rule), reading.warnings()
        if self.stop.reason == "max_n":
            warnings.append("The run reached max_n before it met its target.")
        if contradicted := _contradicted(self.stop, self.rule, reading, watched):
            warnings.append(
                f"The rows since the stop contradict it for {listed(contradicted)}. The stop stays as it was, but see "
                "the present intervals before you rely on it."
            )
        return StopStatus(
            stopped=True,
            reason=self.stop.reason,
            stopped_at=self.stop.at,
            n=reading.n,
            estimated_n=self.stop.at,
            rule=self.rule.to_dict(),
            parameters=self.stop.parameters,
            warnings=warnings + watched.estimates.warnings(watched.names),
        )

    def _live(self, reading: Reading) -> StopStatus:
        rule, n = self.rule, reading.n
        running = StopStatus(
            stopped=False,
            reason=None,
            stopped_at=None,
            n=n,
            estimated_n=None,
            rule=None,
            parameters=[],
            status=reading.status,
        )
        if rule is None:
            return replace(running, warnings=["The model has no stopping rule."])
        watched = _Watched.of(reading, rule)
        warnings, forecast = reading.warnings() + watched.estimates.warnings(watched.names), None
        if (worst := float(watched.excess.max())) < _TOO_FAR_TO_FORECAST:
            window, in_use = reading.estimator.window, reading.estimator.rows_in_use(reading.used)
            needed = math.ceil(in_use * worst**2)  # a half-width falls as n^(-1/2)
            if window and needed > window:
                warnings.append(f"The target needs about {needed:,} rows, and `window` allows only {window:,}.")
                forecast = rule.max_n
            else:
                forecast = min(max(reading.burnt + reading.used - in_use + needed, self.due), rule.max_n or NEVER)
            if (
                worst <= 1
                and n >= _min_n(rule)
                and not watched.is_doubted()
                and not _is_settled(reading, rule, watched)
            ):
                warnings.append("The intervals are narrow enough, but their width is not yet reliable enough to stop.")
        return replace(
            running, estimated_n=forecast, rule=rule.to_dict(), parameters=watched.parameters(), warnings=warnings
        )


class _Watched(NamedTuple):
    """The parameters that a rule watches."""

    names: list[str]
    estimates: Estimates
    excess: Floats  # each one's half-width over its target; NaN if unknown

    @classmethod
    def of(cls, reading: Reading, rule: Rule) -> "_Watched":
        estimator = reading.estimator
        which = positions(estimator, rule.parameters)
        estimates = reading.marginals(check_method(estimator, rule.method), rule.level, which)
        target: Floats | float = rule.half_width or np.nan
        with np.errstate(all="ignore"):
            if rule.relative:
                target = rule.relative * np.abs(estimates.values)
            elif rule.relative_sd:
                target = rule.relative_sd * reading.standard_deviations()[which]
            excess = estimates.half_widths / target
        return cls(names=[estimator.names[j] for j in which], estimates=estimates, excess=excess)

    def parameters(self) -> list[Parameter]:
        return self.estimates.parameters(self.names)

    def is_doubted(self) -> bool:
        return bool(self.estimates.cautions())


def _contradicted(stop: Stop, rule: Rule, reading: Reading, watched: _Watched) -> list[str]:
    """Two estimates share the variance of the rows that they have in common, so only the rest can part them."""
    estimator, used_then = reading.estimator, stop.at - reading.burnt
    if reading.n <= stop.at or used_then <= 0 or len(stop.parameters) != len(watched.names):
        return []
    then, now = estimator.rows_in_use(used_then), estimator.rows_in_use(reading.used)
    common = max(now - (reading.n - stop.at), 0)
    estimates, half_widths = np.array([(p.estimate, p.half_width) for p in stop.parameters], float).T
    apart = max(1 + (then - 2 * common) / now, _SMALLEST_SHARE_APART)
    errors = half_widths / special.ndtri((1 + rule.level) / 2) * math.sqrt(apart)
    with np.errstate(all="ignore"):
        return list(
            compress(watched.names, doubts.stop_is_contradicted((watched.estimates.values - estimates) / errors))
        )


def _min_n(rule: Rule) -> int:
    return stops.DEFAULT_MIN_N if rule.min_n is None else rule.min_n


def _next_look(estimator: Estimator[Any], rule: Rule, n: int, *, leap: int) -> int:
    due = schedule.next_checkpoint(n, estimator.reading_cost, least=_min_n(rule), leap=leap)
    return min(due, rule.max_n or NEVER)


def _is_settled(reading: Reading, rule: Rule, watched: _Watched) -> bool:
    fit, estimator = reading.fit, reading.estimator
    if not watched.estimates.settled().all() or fit is None:
        return False
    if watched.is_doubted():
        return False
    if stops.window_may_be_lucky(watched.excess, watched.estimates.dof, fit.share_of_errors):
        return False
    if not estimator.declared and stops.rests_on_antithesis(watched.excess, watched.estimates.ess, reading.used):
        return False
    method = check_method(estimator, rule.method)
    if "laser" not in estimator.methods or not stops.needs_laser_to_agree(method):
        return True
    return bool(reading.marginals("laser", rule.level, positions(estimator, rule.parameters)).settled().all())
