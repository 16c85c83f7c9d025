"""Plain quantiles, beside the means of the same columns or alone.

The estimate is the sample's own quantile q, from `stats.quantiles.summary`. On the scale of ranks, its error is that
of the mean of the indicator x > q. So each indicator is one more column of a `Mean`, and every method, with chains,
units and weights, applies to it as it is. The interval of ranks is then mapped back through the summary, as Woodruff
does, which needs no density. Only a combination of several parameters uses the quantile function's slope.

An indicator is taken at the estimate of its day. `stats.quantiles.exceedances` knows what the stretches' sums would be
at the present one, and the variance is scaled by the ratio of the two.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from halfwidth.models.columns import Column
from halfwidth.models.errors import listed
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Assessment, Fit, Remarks, Timeline
from halfwidth.models.kinds.mean import estimator as mean
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.roles import Roles
from halfwidth.models.safeguards.intervals import FEWEST_TAIL_ROWS
from halfwidth.models.spec import Spec, feature_columns
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.course.stretches import Stretches
from halfwidth.stats.lazy import lazy
from halfwidth.stats.quantiles import exceedances
from halfwidth.stats.quantiles.summary import Summary

_SLOPE_REACH = 2.0  # standard errors on each side
_STEEPEST, _FLATTEST = 1e100, 1e-300  # for the slope, where the ranks or the values have not varied
_SKEW_OF_A_RANK = 0.7  # the way back from ranks to values lengthens the far side as well
_TIED = 1.5  # times a row's mean mass
_FEWEST_TIED = 5  # rows on each side, for a warning
# Interpolation smooths the stretches' sums a little, and chance moves them. So a ratio in this range counts as 1.
_AS_GOOD_AS_ONE = 0.8, 1.1


class State(NamedTuple):
    summary: Summary
    above: Stretches
    mean: mean.State  # of the features, and then of the indicators


class Places(NamedTuple):
    """For each quantile, in order of column and then of tau."""

    parameters: Ints
    columns: Ints  # among the numeric ones
    taus: Floats


class WithQuantiles(Estimator[State]):
    spec: Spec

    def __init__(self, spec: MeanSpec, *, with_means: bool = True, among: int = 2) -> None:
        assert spec.quantiles is not None
        self.spec, self._roles, self.taus = spec, Roles(spec), np.array(spec.quantiles)
        features = feature_columns(spec.features)
        self.columns = (*features, *self._roles.columns)
        self._numeric = [at for at, feature in enumerate(features) if not feature.levels]
        own = {features[at].name: [f"{features[at].name}[q={tau!r}]" for tau in spec.quantiles] for at in self._numeric}
        indicators = [Column(name) for names in own.values() for name in names]
        self._mean = inner = mean.Mean(spec, [*features, *indicators], among)
        self._columns_in_all = max(among // (1 + len(self.taus)), 1)
        means, index = inner.names[: -len(indicators)], {name: at for at, name in enumerate(inner.names)}
        self.names = [name for each in means for name in (*[each] * with_means, *own.get(each, ()))]
        source = {name: each for each, names in own.items() for name in names}
        self._order = np.array([index[name] for name in self.names])
        self._sources = np.array([index[source.get(name, name)] for name in inner.names])
        self._places = Places(
            parameters=np.flatnonzero(self._order >= len(means)),
            columns=np.repeat(np.arange(len(own)), len(self.taus)),
            taus=np.tile(self.taus, len(own)),
        )
        self.methods, self.copies, self.batches, self.has_sd = inner.methods, inner.copies, inner.batches, with_means
        self.declare(spec)

    @property
    def reading_cost(self) -> int:
        return self._mean.reading_cost

    @property
    def shortest_window(self) -> int:
        return self._mean.shortest_window

    def init(self) -> State:
        return State(
            summary=Summary.empty(len(self._numeric), among=self._columns_in_all),
            above=exceedances.none(len(self._places.taus)),
            mean=self._mean.init(),
        )

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        columns, weights = np.ascontiguousarray(rows[:, self._numeric].T), self._roles.weights(rows)
        summary = state.summary.plus(columns, weights, seen + len(rows), self.taus)
        masses = np.ones(len(rows)) if weights is None else weights
        above, indicators = exceedances.plus(state.above, summary, self.taus, columns, masses)
        features = len(self.columns) - len(self._roles.columns)
        extended = np.hstack([rows[:, :features], indicators, rows[:, features:]])
        return State(summary=summary, above=above, mean=self._mean.fold(state.mean, extended, seen))

    def count_units(self, state: State) -> int | None:
        return self._mean.count_units(state.mean)

    def fit(self, state: State, n: int) -> Fit:
        inner, places = self._mean.fit(state.mean, n), self._places
        assert inner.scores is not None and inner.sd is not None
        sd = inner.sd
        reading = _Reading(state=state, inner=inner, places=places, order=self._order, names=self.names, n=n)
        is_mean = np.arange(len(inner.point)) < reading.first
        offset = np.zeros(len(self.names))
        offset[places.parameters] = reading.estimates
        return replace(
            inner,
            point=np.where(is_mean, inner.point, 0.0),
            readout=np.diag(np.append(np.ones(reading.first), reading.slopes))[self._order],
            offset=offset,
            assess=reading.assess,
            remarks=reading.remarks,
            scores=replace(inner.scores, timeline=reading.timeline),
            sd=lambda: sd()[self._sources[self._order]],
            sources=lambda contrasts: (
                np.where(is_mean, contrasts, contrasts != 0) @ np.eye(len(is_mean))[self._sources]
            ),
            confine=reading.confine,
            unconfine=reading.unconfine,
        )


@dataclass(frozen=True, kw_only=True)
class _Reading:
    state: State
    inner: Fit
    places: Places
    order: Ints  # of the parameters, among the inner model's
    names: list[str]
    n: int

    @property
    def first(self) -> int:
        """The first indicator's place in the inner model."""
        return len(self.inner.point) - len(self.places.taus)

    @lazy
    def estimates(self) -> Floats:
        taus = self.places.taus[self.places.columns == 0]
        return self.state.summary.quantiles(taus, weighted=self.state.mean.weighted is not None).ravel()

    @lazy
    def timeline(self) -> Timeline | None:
        """With the indicators as they would be at the present estimates."""
        assert self.inner.scores is not None
        if (of_its_day := self.inner.scores.timeline) is None:
            return None
        above, mass = exceedances.above_estimates(self.state.above), self.state.above.sums[:, -1:]
        unit = self.state.mean.weighted.unit if self.state.mean.weighted else 1.0
        centred = (above - mass * (above.sum(axis=0) / mass.sum())) / unit
        return replace(
            of_its_day,
            sums=np.hstack([of_its_day.sums[:, : self.first], np.nan_to_num(centred)]),
            means=np.hstack([of_its_day.means[:, : self.first], above / mass]),
        )

    def _values(self, which: Ints | slice, shares: Floats, *, upper: bool) -> Floats:
        summary = self.state.summary
        tied = _TIED * summary.mass / self.n
        return summary.bounds(self.places.columns[which], summary.mass * shares, upper=upper, tied=tied)

    @lazy
    def _rank_errors(self) -> Floats:
        """Rough ones, that need no method."""
        scores = self.inner.scores
        assert scores is not None
        variance = scores.meat.diagonal()
        if self.timeline:
            variance = np.maximum(variance, (self.timeline.sums**2).sum(axis=0))
        return np.nan_to_num((np.sqrt(variance) * scores.bread.diagonal())[self.first :])

    @lazy
    def slopes(self) -> Floats:
        """Of the quantile function, across about the interval."""
        reach = _SLOPE_REACH * self._rank_errors
        low, high = np.maximum(self.places.taus - reach, 0.0), np.minimum(self.places.taus + reach, 1.0)
        rise = self._values(slice(None), high, upper=True) - self._values(slice(None), low, upper=False)
        return np.where(rise > 0, np.minimum(rise / (high - low), _STEEPEST), _FLATTEST)

    def assess(self, contrasts: Floats) -> Assessment:
        inner, uses = self.inner.assess(contrasts), contrasts[:, self.first :] != 0
        tails = np.where(uses, np.minimum(self.places.taus, 1 - self.places.taus), np.inf).min(axis=1)
        # Weights may put many rows in a tail that has little mass, as importance sampling means to.
        tail_rows = np.where(
            uses.any(axis=1), inner.evidence.varied if self.state.mean.weighted else self.n * tails, np.inf
        )
        is_alone = (np.count_nonzero(contrasts, axis=1) == 1) & uses.any(axis=1)
        # A slope rests on the rows that it spans, and its square enters the variance.
        spanned = 2 * _SLOPE_REACH * np.sqrt(tail_rows)
        varied = np.where(
            tail_rows < FEWEST_TAIL_ROWS, np.inf, inner.evidence.varied
        )  # the other reason is the true one
        return inner._replace(
            evidence=inner.evidence._replace(tail_rows=tail_rows, varied=varied),
            inverse_dof=inner.inverse_dof + np.where(is_alone, 0.0, 2 / spanned),
            inflation=self._staleness(contrasts),
            skew_if_independent=1.0 * ~is_alone,  # the variance of a rank is then known, and cannot be too low
            skew_if_dependent=np.where(is_alone, _SKEW_OF_A_RANK, 1.0),
        )

    def _staleness(self, contrasts: Floats) -> Floats | float:
        assert self.inner.scores is not None
        if self.timeline is None or (of_its_day := self.inner.scores.timeline) is None:
            return 1.0
        now, then = (((timeline.sums @ contrasts.T) ** 2).sum(axis=0) for timeline in (self.timeline, of_its_day))
        ratio, (low, high) = np.where((now > 0) & (then > 0), now / then, 1.0), _AS_GOOD_AS_ONE
        return np.where(ratio > high, ratio, np.minimum(ratio / low, 1.0))

    def _single_quantiles(self, weights: Floats) -> tuple[Ints, Ints, Floats]:
        """The combinations that are a multiple of one quantile, which one, and what multiple."""
        on_quantiles = weights[:, self.places.parameters]
        (rows,) = (on_quantiles.any(axis=1) & (np.count_nonzero(weights, axis=1) == 1)).nonzero()
        which = (on_quantiles[rows] != 0).argmax(axis=1)
        return rows, which, on_quantiles[rows, which]

    def unconfine(self, weights: Floats, bounds: Floats) -> Floats:
        (rows, which, factors), bounds, summary = self._single_quantiles(weights), bounds.copy(), self.state.summary
        values, estimates = bounds[rows] / factors, self.estimates[which]
        ranks = summary.nearest_ranks(self.places.columns[which], values, summary.mass * self.places.taus[which])
        bounds[rows] = factors * (estimates + self.slopes[which] * (ranks / summary.mass - self.places.taus[which]))
        return bounds

    def confine(self, weights: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The bounds of a single quantile go back to ranks along the slope, and from there through the summary."""
        if self.inner.confine:
            has_quantile = weights[:, self.places.parameters].any(axis=1)
            shares = self.inner.confine(weights @ np.eye(len(self.inner.point))[self.order], lower, upper)
            lower, upper = np.where(has_quantile, (lower, upper), shares)
        (rows, which, factors), lower, upper = self._single_quantiles(weights), lower.copy(), upper.copy()
        moves = np.sort(np.array([lower[rows], upper[rows]]) / factors, axis=0) - self.estimates[which]
        low, high = self.places.taus[which] + moves / self.slopes[which]
        mapped = (
            np.where(low < 0, -np.inf, np.minimum(self._values(which, low, upper=False), self.estimates[which])),
            np.where(high > 1, np.inf, np.maximum(self._values(which, high, upper=True), self.estimates[which])),
        )
        lower[rows], upper[rows] = np.sort(factors * np.array(mapped), axis=0)
        return lower, upper

    def remarks(self) -> Remarks:
        remarks = self.inner.remarks() if len(self.names) > len(self.places.taus) else Remarks()
        if not (is_tied := self._is_tied()).any():
            return remarks
        names = [self.names[at] for at in compress(self.places.parameters.tolist(), is_tied)]
        warning = f"The values are tied at {listed(names)}. An interval always reaches half way to the next value."
        return replace(remarks, warnings=[*remarks.warnings, warning])

    def _is_tied(self) -> Mask:
        """Where the ties, and not the number of rows, set the width."""
        summary, reach = self.state.summary, np.maximum(self._rank_errors, _FEWEST_TIED / self.n)
        low, high = (
            summary.points(summary.mass * (self.places.taus + side * reach).reshape(len(summary.sizes), -1)).values
            for side in (-1, 1)
        )
        return np.asarray((low == high).ravel() & (self.slopes > _FLATTEST))
