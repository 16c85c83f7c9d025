"""Half-width stopping rules, judged at row counts that are fixed in advance, and then latched.

This is the fixed-width rule n* = inf {n : half-width(n) + p(n) <= target}, as Leung and Chan state it. The penalty
p(n) for too small an n is infinite before `min_n`, and for as long as `safeguards.stops` holds the stop back.
"""

import bisect
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.errors import InvalidError
from halfwidth.models.estimator import Estimator
from halfwidth.models.methods import laser
from halfwidth.models.reading import Estimates, Reading, check_method, positions
from halfwidth.models.safeguards import stops
from halfwidth.models.spec import Rule
from halfwidth.stats.arrays import Floats
from halfwidth_client.results import Parameter, StopStatus

NEVER = 2**53
_CHECKPOINTS_PER_E_FOLD = 100  # so they are 1% apart
# While a half-width is more than this many times its target, only every few checkpoints are looked at.
_FAR, _STRIDE_WHEN_FAR = 1.5, 5
_TOO_FAR_TO_FORECAST = 1e6


def _checkpoints() -> list[int]:
    counts = [1]
    while counts[-1] < NEVER:
        counts.append(counts[-1] + max(1, counts[-1] // _CHECKPOINTS_PER_E_FOLD))
    return counts


_CHECKPOINTS = _checkpoints()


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
    def begin(cls, rule: Rule | None, n: int) -> "Watch":
        return cls(rule=rule, due=_next_look(rule, n, stride=1)) if rule else cls()

    def look(self, reading: Reading) -> "Watch":
        rule, n = self.rule, reading.n
        assert rule is not None
        watched = _Watched.of(reading, rule)
        if n >= _min_n(rule) and (watched.excess <= 1).all() and _is_settled(reading, rule, watched):
            return Watch(rule=rule, stop=Stop(at=n, reason=rule.criterion, parameters=watched.parameters()))
        if rule.max_n is not None and n >= rule.max_n:
            return Watch(rule=rule, stop=Stop(at=n, reason="max_n", parameters=watched.parameters()))
        return replace(self, due=_next_look(rule, n, stride=1 if (watched.excess <= _FAR).all() else _STRIDE_WHEN_FAR))

    def latched(self, n: int) -> StopStatus | None:
        if self.rule is None or self.stop is None:
            return None
        return StopStatus(
            stopped=True,
            reason=self.stop.reason,
            stopped_at=self.stop.at,
            n=n,
            estimated_n=self.stop.at,
            rule=self.rule.to_dict(),
            parameters=self.stop.parameters,
            warnings=["The run reached max_n before it met its target."] if self.stop.reason == "max_n" else [],
        )

    def live(self, reading: Reading) -> StopStatus:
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
            needed = reading.burnt + math.ceil(reading.used * worst**2)  # a half-width falls as n^(-1/2)
            forecast = min(max(needed, self.due), rule.max_n or NEVER)
            if worst <= 1 and n >= _min_n(rule) and not _is_settled(reading, rule, watched):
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
            elif rule.relative_sd and reading.fit and reading.fit.sd:
                target = rule.relative_sd * reading.fit.sd()[which]
            excess = estimates.half_widths / target
        return cls(names=[estimator.names[j] for j in which], estimates=estimates, excess=excess)

    def parameters(self) -> list[Parameter]:
        return self.estimates.parameters(self.names)


def _min_n(rule: Rule) -> int:
    return stops.DEFAULT_MIN_N if rule.min_n is None else rule.min_n


def _next_look(rule: Rule, n: int, *, stride: int) -> int:
    if n < _min_n(rule):
        due = _min_n(rule)
    else:
        due = _CHECKPOINTS[(bisect.bisect_right(_CHECKPOINTS, n) + stride - 1) // stride * stride]
    return min(due, rule.max_n or NEVER)


def _is_settled(reading: Reading, rule: Rule, watched: _Watched) -> bool:
    fit, estimator = reading.fit, reading.estimator
    if not watched.estimates.settled.all() or fit is None:
        return False
    if not estimator.declared and stops.rests_on_antithesis(watched.excess, watched.estimates.ess, reading.used):
        return False
    if fit.scores is None or not stops.needs_laser_to_agree(check_method(estimator, rule.method)):
        return True
    with np.errstate(all="ignore"):
        contrasts = fit.readout[positions(estimator, rule.parameters)]
        return bool(np.all(stops.method_allows(laser.spread(fit, contrasts, estimator.spec).evidence)))
