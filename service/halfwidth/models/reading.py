"""A model at one moment, and the intervals that follow from it.

A method gives the variance v of a combination, and a law. The standard error is sqrt(v), the method's own. Its
known biases widen only the interval:

    half-width = critical(law, inverse_dof) * sqrt(v (1 + leverage_bias) / (1 - shortfall) + gap^2) + slack

`Assessment` and `Spread` say what each term is. The safeguards then decide whether the interval is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from halfwidth.models.errors import InvalidError, listed, shown, suggestion
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Assessment, Comparison, Fit
from halfwidth.models.methods import METHODS
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import intervals, stops, warm_up
from halfwidth.models.safeguards.flags import EXPLANATIONS, Flag, has_effective_size, has_estimate, raise_flag
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth_client.results import ModelStatus, Parameter, ParameterStatus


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
    index = {name: at for at, name in enumerate(estimator.names)}
    for name in names or ():
        if name not in index:
            raise InvalidError(
                f"There is no parameter {shown(name)}. The model has {listed(estimator.names)}."
                + suggestion(name, index)
            )
    return [index[name] for name in dict.fromkeys(names or index)]


def _known(value: float) -> float | None:
    return value if abs(value) < np.inf else None


def _status(flag: int) -> ParameterStatus:
    return "ok" if flag == Flag.OK else "not_identified" if flag == Flag.NOT_IDENTIFIED else "low_information"


@dataclass(frozen=True)
class Estimates:
    """Intervals for some linear combinations, as arrays. NaN stands for unknown, here and no further."""

    values: Floats
    std_errors: Floats
    half_widths: Floats
    dof: Floats
    ess: Floats
    flags: Ints
    settled: Mask  # whether the width is steady enough to stop on
    comparison: Comparison | None = None
    chain_labels: Sequence[str] = ()

    @classmethod
    def without_intervals(cls, values: Floats, flags: Ints) -> "Estimates":
        unknown = np.full(len(values), np.nan)
        return cls(
            values=np.where(has_estimate(flags), values, np.nan),
            std_errors=unknown,
            half_widths=unknown,
            dof=unknown,
            ess=unknown,
            flags=flags,
            settled=np.zeros(len(values), dtype=bool),
        )

    def parameters(self, names: Sequence[str], bounds: tuple[Floats, Floats] | None = None) -> list[Parameter]:
        """`bounds` are for intervals that are not symmetric."""
        values, half = self.values, self.half_widths
        lower, upper = bounds or (values - half, values + half)
        # Even a width below the estimate's last digit must not give an interval of one point.
        lower = np.minimum(lower, np.nextafter(values, -np.inf))
        upper = np.maximum(upper, np.nextafter(values, np.inf))
        columns = {
            "estimate": values,
            "std_error": self.std_errors,
            "lower": lower,
            "upper": upper,
            "half_width": (upper - lower) / 2 if bounds else half,
            "ess": self.ess,
            **({"rhat": self.comparison.rhat} if self.comparison else {}),
        }
        table = np.column_stack(list(columns.values())).tolist()
        return [
            Parameter(name=name, status=_status(flag), **dict(zip(columns, map(_known, row), strict=True)))
            for name, row, flag in zip(names, table, self.flags.tolist(), strict=True)
        ]

    def warnings(self, names: Sequence[str]) -> list[str]:
        found = set(self.flags.tolist())
        flagged = {flag: list(compress(names, self.flags == flag)) for flag in EXPLANATIONS if flag in found}
        withheld = [f"No interval for {listed(which)}: {EXPLANATIONS[flag]}." for flag, which in flagged.items()]
        return withheld + self._disagreement(names)

    def _disagreement(self, names: Sequence[str]) -> list[str]:
        if self.comparison is None or not (dissenters := self.comparison.dissenters).any():
            return []
        parameters = [names[j] for j in np.flatnonzero(dissenters.any(axis=0)).tolist()]
        chains = [self.chain_labels[c] for c in np.flatnonzero(dissenters.any(axis=1)).tolist()]
        who = f"chain {listed(chains)} is" if len(chains) == 1 else f"chains {listed(chains)} are"
        return [
            f"The chains disagree on {listed(parameters)}: {who} far from the median chain. The intervals allow for "
            "that, and no rule will stop on them. Look for a chain that is stuck, or use a longer `burn_in`."
        ]


@dataclass(frozen=True)
class Reading:
    estimator: Estimator[Any]
    state: Any  # with every accepted row folded in
    n: int
    failure: str | None
    burnt: int  # rows that a burn-in has left out, or is still to
    chain_labels: Sequence[str] = ()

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
            return [f"Still warming up: {self.n:,} rows{after} are too few for an interval."]
        return [f"The model diverged: {self.failure}."] if self.failure else []

    def estimate(self, method: str, level: float, weights: Floats) -> tuple[Estimates, Spread | None]:
        """Intervals for the combinations of the parameters that the rows of `weights` give."""
        fit = self.fit
        if fit is None:
            return Estimates.without_intervals(np.zeros(len(weights)), np.full(len(weights), Flag.UNKNOWN)), None
        with np.errstate(all="ignore"):
            contrasts = weights @ fit.readout
            values = contrasts @ fit.point + weights @ fit.offset
            assessment = fit.assess(contrasts)
            flags = intervals.flags_from_data(assessment.evidence, len(contrasts))
            spread = None if fit.warming_up else METHODS[method](fit, contrasts, self.estimator.spec)
            if spread is None:
                return Estimates.without_intervals(values, raise_flag(flags, True, Flag.WARMING_UP)), None
            estimates = _with_intervals(values, flags, contrasts, assessment, spread, level)
        if spread.comparison:
            # Without variation R-hat is only rounding.
            rhat = np.where(estimates.flags < Flag.NO_VARIATION, spread.comparison.rhat, np.nan)
            dissenters = spread.comparison.dissenters & has_estimate(estimates.flags)
            comparison = Comparison(rhat=rhat, dissenters=dissenters)
            estimates = replace(estimates, comparison=comparison, chain_labels=self.chain_labels)
        return estimates, spread

    def marginals(self, method: str, level: float, which: Sequence[int] | None = None) -> Estimates:
        identity = np.eye(len(self.estimator.names))
        estimates, _ = self.estimate(method, level, identity if which is None else identity[which])
        return estimates


def _with_intervals(
    values: Floats, flags: Ints, contrasts: Floats, assessment: Assessment, spread: Spread, level: float
) -> Estimates:
    if spread.evidence.units < np.inf:  # the jackknife over units has seen all that single rows could show of these
        assessment = assessment._replace(inverse_dof=0.0, leverage_bias=0.0)
    variance = linalg.quadratic_forms(contrasts, spread.covariance) * spread.inflation
    inverse_dof = assessment.inverse_dof + spread.inverse_dof
    mean_squared_error = variance * (1 + assessment.leverage_bias) / (1 - spread.shortfall)
    if spread.gap is not None:
        mean_squared_error += (contrasts @ spread.gap) ** 2
    critical = spread.law.critical(1 - level, inverse_dof)
    half_widths = np.sqrt(mean_squared_error) * critical + assessment.slack

    flags = intervals.with_flags_from_method(flags, spread.evidence)
    is_unexplained = intervals.width_is_degenerate(variance, half_widths) & (flags != Flag.FEW_UNITS)
    flags = raise_flag(flags, is_unexplained, Flag.NO_VARIATION)
    is_given = flags == Flag.OK
    known = np.where(is_given, 1.0, np.nan)
    return Estimates(
        values=np.where(has_estimate(flags), values, np.nan),
        std_errors=np.sqrt(variance) * known,
        half_widths=half_widths * known,
        dof=known / (1 / spread.law.dof + inverse_dof),
        ess=np.where(has_effective_size(flags), np.nan if spread.ess is None else spread.ess, np.nan),
        flags=flags,
        settled=is_given & stops.data_allow(assessment.evidence) & stops.method_allows(spread.evidence),
    )
