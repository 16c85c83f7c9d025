"""A model at one moment, and the intervals that follow from it.

A method gives the variance v of a combination, and a law. The standard error is sqrt(v), the method's own. Its
known biases widen only the interval. On each side, that reaches

    u * sqrt(v (1 + leverage_bias) (1 + borrowed) / (1 - shortfall) + gap^2) + slack

where u is the law's critical value, and more on the side to which the estimate is skewed (`stats.variance.skew`).
`Assessment` and `Spread` say what each term is. The safeguards then decide whether the interval is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from halfwidth.models import limits
from halfwidth.models.cautions import Inspection
from halfwidth.models.errors import InvalidError, listed, shown, suggestion
from halfwidth.models.estimates import Caution, Estimates
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Assessment, Fit, Remarks
from halfwidth.models.methods import METHODS, anytime
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import intervals, stops, warm_up
from halfwidth.models.safeguards.flags import Flag, has_noise, raise_flag
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.lazy import lazy, once
from halfwidth.stats.variance import skew
from halfwidth_client.results import ModelStatus

_AT_ONCE = limits.PARAMETERS  # combinations, each of which takes a few numbers for every sampled row
_STEADIEST = ("laser", "cluster", "anytime")


def check_method(estimator: Estimator[Any], method: str | None) -> str:
    if not method:
        return estimator.default_method
    if method not in estimator.methods:
        hint = " cofb needs all rows at once: use `halfwidth fit` or `halfwidth.cofb`." if method == "cofb" else ""
        if estimator.declared and method in (*METHODS, "cofb") and method not in ("cluster", "anytime"):
            hint = f" This one would ignore the dependence that `{estimator.declared}` declares."
        raise InvalidError(
            f"method {shown(method)} is not valid for this model. The valid ones are {listed(estimator.methods)}.{hint}"
        )
    return method


def positions(estimator: Estimator[Any], names: Sequence[str] | None) -> list[int]:
    """Where the named parameters stand; all of them for None."""
    index = estimator.positions
    for name in names or ():
        if name not in index:
            raise InvalidError(
                f"There is no parameter {shown(name)}. The model has {listed(estimator.names)}."
                + suggestion(name, index)
            )
    return [index[name] for name in dict.fromkeys(names or index)]


@dataclass(frozen=True)
class Reading:
    estimator: Estimator[Any]
    state: Any  # with every accepted row folded in
    n: int
    failure: str | None
    burnt: int  # rows that a burn-in has left out, or is still to
    chain_labels: Sequence[str] = ()
    _last: dict[tuple[str, float], Estimates] = field(default_factory=dict, init=False)  # of all the parameters

    @property
    def used(self) -> int:
        return max(self.n - self.burnt, 0)

    @lazy
    def fit(self) -> Fit | None:
        if self.failure or self.used < warm_up.FEWEST_TO_FIT:
            return None
        with np.errstate(all="ignore"):
            return self.estimator.fit(self.state, self.used)

    @property
    def status(self) -> ModelStatus:
        if self.failure:
            return "diverged"
        return "warming_up" if self.fit is None or self.fit.warming_up else "ok"

    def warnings(self) -> list[str]:
        if self.status == "warming_up":
            after = f", of which {self.used:,} came after the burn-in," if self.burnt and self.n else ""
            if (in_use := self.estimator.rows_in_use(self.used)) < self.used:
                return [f"The {in_use:,} rows in the window are too few for an interval. Use a longer `window`."]
            return [f"Still warming up: {self.n:,} rows{after} are too few for an interval."]
        return [f"The model diverged: {self.failure}."] if self.failure else []

    def estimate(self, method: str, level: float, weights: Floats) -> tuple[Estimates, Spread | None]:
        """Intervals for the combinations of the parameters that the rows of `weights` give."""
        fit = self.fit
        if fit is None:
            return Estimates.without_intervals(np.zeros(len(weights)), np.full(len(weights), Flag.UNKNOWN)), None
        if len(weights) > _AT_ONCE:
            parts = (weights[low : low + _AT_ONCE] for low in range(0, len(weights), _AT_ONCE))
            return Estimates.joined([self.estimate(method, level, part)[0] for part in parts]), None
        with np.errstate(all="ignore"):
            contrasts = weights @ fit.readout
            values = contrasts @ fit.point + weights @ fit.offset
            assessment = fit.assess(contrasts)
            flags = intervals.flags_from_data(assessment.evidence, len(contrasts))
            spread = None if fit.warming_up else METHODS[method](fit, contrasts, self.estimator.spec)
            if spread is None:
                return Estimates.without_intervals(values, raise_flag(flags, True, Flag.WARMING_UP)), None
            cautions = partial(self._cautions, method, spread, contrasts, assessment)
            return _with_intervals(fit, weights, contrasts, values, flags, assessment, spread, level, cautions), spread

    def _cautions(
        self, method: str, spread: Spread | None, contrasts: Floats, assessment: Assessment, flags: Ints
    ) -> list[Caution]:
        fit = self.fit
        assert fit is not None
        with np.errstate(all="ignore"):
            is_steadiest = method in _STEADIEST and (fit.scores or fit.jackknife)
            return Inspection(
                fit=fit,
                contrasts=contrasts,
                assessment=assessment,
                has_noise=has_noise(flags),
                method=method,
                assumes_independence=spread is None or spread.assumes_independence,
                steadiest=spread if is_steadiest else anytime.steadiest(fit, contrasts, self.estimator.spec),
                n=self.n,
                has_window=self.estimator.window is not None,
                chain_labels=self.chain_labels,
            ).cautions()

    def cautions_on_resampling(self, method: str, flags: Ints) -> list[Caution]:
        """For the parameters' intervals from a method that resamples single rows offline."""
        assert self.fit is not None
        with np.errstate(all="ignore"):
            return self._cautions(method, None, self.fit.readout, self.fit.assess(self.fit.readout), flags)

    def marginals(self, method: str, level: float, which: Sequence[int] | None = None) -> Estimates:
        """A rule, the history and a user often ask for the same ones."""
        everything = list(range(len(self.estimator.names)))
        if which is not None and which != everything:
            return self._marginals(method, level, which)
        if (known := self._last.get((method, level))) is None:
            self._last.clear()
            known = self._last[method, level] = self._marginals(method, level, everything)
        return known

    def _marginals(self, method: str, level: float, which: Sequence[int]) -> Estimates:
        identity = products.identity(len(self.estimator.names))
        return self.estimate(method, level, identity.take(which, axis=0))[0]

    def standard_deviations(self) -> Floats:
        """Of the rows, where the parameters are their means."""
        return self.fit.sd() if self.fit and self.fit.sd else np.full(len(self.estimator.names), np.nan)

    @lazy
    def remarks(self) -> Remarks:
        with np.errstate(all="ignore"):
            return self.fit.remarks() if self.fit and self.status == "ok" else Remarks()


def _with_intervals(
    fit: Fit,
    weights: Floats,
    contrasts: Floats,
    values: Floats,
    flags: Ints,
    assessment: Assessment,
    spread: Spread,
    level: float,
    cautions: Callable[[Ints], list[Caution]],
) -> Estimates:
    if spread.evidence.units < np.inf:  # the jackknife over units has seen all that single rows could show of these
        assessment = assessment._replace(inverse_dof=0.0, leverage_bias=0.0)
    variance = linalg.quadratic_forms(contrasts, spread.covariance) * (spread.inflation * assessment.inflation)
    inverse_dof = assessment.inverse_dof + spread.inverse_dof
    mean_squared_error = variance * (
        (1 + assessment.leverage_bias) * (1 + assessment.borrowed) / (1 - spread.shortfall)
    )
    if spread.gap is not None:
        mean_squared_error += (contrasts @ spread.gap) ** 2
    ess = np.full(len(values), np.nan) if spread.ess is None else spread.ess / assessment.inflation
    worth = np.fmin(ess / fit.scores.n, 1.0) if fit.scores else 1.0  # a row's, in independent ones
    evidence = spread.evidence._replace(
        effective_size=spread.evidence.effective_size / assessment.inflation,
        tail_events=assessment.evidence.tail_rows * worth,
    )

    critical, error = spread.law.critical(1 - level, inverse_dof), np.sqrt(mean_squared_error)
    below = above = half_widths = critical * error + assessment.slack
    pieces = None if spread.is_of_a_path else fit.pieces(contrasts)
    if pieces and np.count_nonzero(skewness := skew.skewness(*pieces, variance)):
        allowed = worth * assessment.skew_if_independent + (1 - worth) * assessment.skew_if_dependent
        below, above = (reach * error + assessment.slack for reach in skew.reaches(critical, allowed * skewness))
        half_widths = (below + above) / 2
    lower, upper, is_degenerate = values - below, values + above, intervals.width_is_degenerate(variance, half_widths)
    if fit.confine:
        unconfined, (lower, upper) = (lower, upper), fit.confine(weights, lower, upper)
        half_widths = np.where((lower == unconfined[0]) & (upper == unconfined[1]), half_widths, (upper - lower) / 2)
        flags = raise_flag(flags, intervals.bound_is_beyond_the_rows(lower, upper), Flag.FEW_ROWS)

    flags = intervals.with_flags_from_method(flags, evidence)
    if np.count_nonzero(is_degenerate):
        flags = raise_flag(flags, is_degenerate & (flags != Flag.FEW_UNITS), Flag.NO_VARIATION)
    return Estimates(
        values=values,
        std_errors=np.sqrt(variance),
        lower=lower,
        upper=upper,
        half_widths=half_widths,
        dof=products.ones(len(values)) / (1 / spread.law.dof + inverse_dof),
        ess=ess,
        flags=flags,
        rhat=spread.comparison and spread.comparison.rhat,
        settled=lambda: (flags == Flag.OK) & stops.data_allow(assessment.evidence) & stops.method_allows(evidence),
        cautions=once(partial(cautions, flags)),
    ).withheld()
