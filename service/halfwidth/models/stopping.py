"""Half-width stopping rules, judged at row counts that are fixed in advance, and then latched."""

import bisect
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halfwidth.models.errors import InvalidError
from halfwidth.models.estimator import Estimator
from halfwidth.models.methods import laser
from halfwidth.models.reading import Estimates, Reading, check_method, positions
from halfwidth.models.spec import Rule
from halfwidth.stats.arrays import Floats
from halfwidth_client.results import Parameter, StopStatus

NEVER = 2**53
DEFAULT_MIN_N = 100
FEWEST_REPLICATES = 10
# While a half-width is more than this many times its target, only every fifth checkpoint is looked at.
_FAR = 1.5


def _checkpoints() -> list[int]:
    counts = [1]
    while counts[-1] < NEVER:
        counts.append(counts[-1] + max(1, counts[-1] // 100))
    return counts


_CHECKPOINTS = _checkpoints()


def check_rule(estimator: Estimator[Any], rule: Rule) -> None:
    """A rule stops when the variance estimate happens to be low, so a noisy estimate would stop it early."""
    method = check_method(estimator, rule.method)
    positions(estimator, rule.parameters)
    if rule.relative_sd and not estimator.has_sd:
        raise InvalidError("relative_sd is for the kind mean. Use half_width or relative.")
    if method == "random_scaling":
        raise InvalidError("A rule cannot use random_scaling, whose scale stays random. Choose another method.")
    for name, what, count in (
        ("conb", "copies", estimator.copies),
        ("batch_means", "batches", estimator.batches),
    ):
        if method == name and count < FEWEST_REPLICATES:
            raise InvalidError(
                f"A rule on {name} needs at least {FEWEST_REPLICATES} {what}, and this model has {count}: with fewer "
                f"it stops early by chance. Use more {what}, or name another method in the rule."
            )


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
        return cls(rule, _next(rule, n, 1)) if rule else cls()

    def look(self, reading: Reading) -> "Watch":
        rule, n = self.rule, reading.n
        assert rule is not None
        names, estimates, excess = _measure(reading, rule)
        if n >= _min_n(rule) and (excess <= 1).all() and _is_settled(reading, rule, estimates):
            return Watch(rule, NEVER, Stop(n, rule.criterion, estimates.parameters(names)))
        if rule.max_n is not None and n >= rule.max_n:
            return Watch(rule, NEVER, Stop(n, "max_n", estimates.parameters(names)))
        return replace(self, due=_next(rule, n, 1 if (excess <= _FAR).all() else 5))

    def latched(self, n: int) -> StopStatus | None:
        if self.rule is None or self.stop is None:
            return None
        at, reason = self.stop.at, self.stop.reason
        warnings = ["The run reached max_n before it met its target."] if reason == "max_n" else []
        return StopStatus(True, reason, at, n, at, self.rule.to_dict(), self.stop.parameters, "ok", warnings)

    def live(self, reading: Reading) -> StopStatus:
        rule, n = self.rule, reading.n
        if rule is None:
            return StopStatus(False, None, None, n, None, None, [], reading.status, ["The model has no stopping rule."])
        names, estimates, excess = _measure(reading, rule)
        warnings, forecast = reading.warnings() + estimates.warnings(names), None
        if (worst := float(excess.max())) < 1e6:
            burn_in = reading.estimator.burn_in
            needed = max(burn_in + math.ceil((n - burn_in) * worst**2), self.due)
            forecast = min(needed, rule.max_n or NEVER)
            if worst <= 1 and n >= _min_n(rule) and not _is_settled(reading, rule, estimates):
                warnings.append("The intervals are narrow enough, but their width is not yet reliable enough to stop.")
        parameters = estimates.parameters(names)
        return StopStatus(False, None, None, n, forecast, rule.to_dict(), parameters, reading.status, warnings)


def _min_n(rule: Rule) -> int:
    return DEFAULT_MIN_N if rule.min_n is None else rule.min_n


def _next(rule: Rule, n: int, stride: int) -> int:
    if n < _min_n(rule):
        due = _min_n(rule)
    else:
        due = _CHECKPOINTS[(bisect.bisect_right(_CHECKPOINTS, n) + stride - 1) // stride * stride]
    return min(due, rule.max_n or NEVER)


def _measure(reading: Reading, rule: Rule) -> tuple[list[str], Estimates, Floats]:
    """The watched parameters, and each one's half-width over its target (NaN if unknown)."""
    estimator = reading.estimator
    which = positions(estimator, rule.parameters)
    estimates = reading.marginals(check_method(estimator, rule.method), rule.level, which)
    target: Floats | float = rule.half_width or np.nan
    with np.errstate(all="ignore"):
        if rule.relative:
            target = rule.relative * np.abs(estimates.values)
        elif rule.relative_sd and reading.fit and (scores := reading.fit.scores):
            target = rule.relative_sd * np.sqrt(scores.meat.diagonal()[which] / (scores.n - 1))
        return [estimator.names[j] for j in which], estimates, estimates.half_widths / target


def _is_settled(reading: Reading, rule: Rule, estimates: Estimates) -> bool:
    """Batches that are shorter than the series' memory look steady too, so LASER must vouch for them."""
    fit, estimator = reading.fit, reading.estimator
    if not estimates.settled.all() or fit is None:
        return False
    if check_method(estimator, rule.method) != "batch_means" or fit.scores is None:
        return True
    with np.errstate(all="ignore"):
        watched = fit.readout[positions(estimator, rule.parameters)]
        return bool(np.all(laser.spread(fit, watched, estimator.spec).settled))
