"""A model at one moment, and the intervals that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models import derived, limits
from halfwidth.models.catalogue import Catalogue
from halfwidth.models.cautions import Inspection
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.estimates import Caution, Estimates
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Assessment, Fit, Remarks
from halfwidth.models.language.expressions import Expression, Name
from halfwidth.models.methods import METHODS, anytime
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import intervals, warm_up
from halfwidth.models.safeguards.flags import Flag, has_noise, raise_flag
from halfwidth.models.widening import with_intervals
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import products
from halfwidth.stats.lazy import lazy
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


class _Inspector(NamedTuple):
    """Apart from the reading, which keeps estimates that refer to this. A cycle would keep old states in memory."""

    fit: Fit
    catalogue: Catalogue
    n: int
    chain_labels: Sequence[str]

    def cautions(
        self, method: str, spread: Spread | None, contrasts: Floats, assessment: Assessment, flags: Ints
    ) -> list[Caution]:
        fit, estimator = self.fit, self.catalogue.estimator
        with np.errstate(all="ignore"):
            is_steadiest = method in _STEADIEST and (fit.scores or fit.jackknife)
            return Inspection(
                fit=fit,
                contrasts=contrasts,
                assessment=assessment,
                has_noise=has_noise(flags),
                method=method,
                assumes_independence=spread is None or spread.assumes_independence,
                steadiest=spread if is_steadiest else anytime.steadiest(fit, contrasts, estimator.spec),
                n=self.n,
                parameters=max(fit.among, len(self.catalogue.names)),
                has_window=estimator.window is not None,
                chain_labels=self.chain_labels,
            ).cautions()


@dataclass(frozen=True)
class Reading:
    catalogue: Catalogue
    state: Any  # with every accepted row folded in
    n: int
    failure: str | None
    burnt: int  # rows that a burn-in has left out, or is still to
    chain_labels: Sequence[str] = ()
    _last: dict[tuple[str, float], Estimates] = field(default_factory=dict, init=False)  # of all the parameters

    @property
    def estimator(self) -> Estimator[Any]:
        return self.catalogue.estimator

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
            return Estimates.withholding(len(weights), Flag.UNKNOWN), None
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
            cautions = partial(self._inspector(fit).cautions, method, spread, contrasts, assessment)
            return with_intervals(fit, weights, contrasts, values, flags, assessment, spread, level, cautions), spread

    def _inspector(self, fit: Fit) -> _Inspector:
        return _Inspector(fit=fit, catalogue=self.catalogue, n=self.n, chain_labels=self.chain_labels)

    def cautions_on_resampling(self, method: str, flags: Ints) -> list[Caution]:
        """For the parameters' intervals from a method that resamples single rows offline."""
        fit = self.fit
        assert fit is not None
        with np.errstate(all="ignore"):
            return self._inspector(fit).cautions(method, None, fit.readout, fit.assess(fit.readout), flags)

    def marginals(self, method: str, level: float, names: Sequence[str] | None = None) -> Estimates:
        """Of all the parameters by default. A rule, the history and a user often ask for just those."""
        if names is not None and names != self.catalogue.names:
            return self._named(method, level, names)
        if (known := self._last.get((method, level))) is None:
            self._last.clear()
            known = self._last[method, level] = self._named(method, level, self.catalogue.names)
        return known

    def _named(self, method: str, level: float, names: Sequence[str]) -> Estimates:
        places = self.catalogue.places
        own = [places[name] for name in names if name in places]
        parts = [self.at_places(method, level, own)] if own else []
        if len(own) == len(names):
            return parts[0] if parts else Estimates.withholding(0, Flag.UNKNOWN)
        is_other = [name not in places for name in names]
        # A name that is neither has a level that has not appeared, or that came in another spelling.
        parts += [
            self.of_expression(method, level, self.catalogue.derived.get(name, Name(name)))
            for name in compress(names, is_other)
        ]
        return Estimates.joined(parts).picked(np.argsort(np.argsort(is_other, kind="stable")))

    def at_places(self, method: str, level: float, places: Sequence[int]) -> Estimates:
        return self.estimate(method, level, products.identity(len(self.estimator.names)).take(places, axis=0))[0]

    def of_expression(self, method: str, level: float, expression: Expression) -> Estimates:
        with np.errstate(all="ignore"):
            return derived.estimate(expression, self.catalogue.place, self.fit, partial(self.estimate, method, level))

    def standard_deviations(self, names: Sequence[str], estimates: Estimates) -> Floats:
        """Of the rows, where the parameters are their means. For any other, that of its influence."""
        places, of_rows = self.catalogue.places, self._deviations()
        of_influence = estimates.std_errors * np.sqrt(np.where(estimates.ess > 0, estimates.ess, self.used))
        return np.array(
            [
                of_rows[places[name]] if name in places else other
                for name, other in zip(names, of_influence, strict=True)
            ]
        )

    def _deviations(self) -> Floats:
        return self.fit.sd() if self.fit and self.fit.sd else np.full(len(self.estimator.names), np.nan)

    @lazy
    def remarks(self) -> Remarks:
        with np.errstate(all="ignore"):
            return self.fit.remarks() if self.fit and self.status == "ok" else Remarks()
