"""Woodruff's interval for a quantile: that of its rank, mapped back through the distribution function.

On the scale of ranks, the error of a quantile q is that of the mean of the indicator x > q. So each indicator is one
more column of a mean, and no density is needed. Only a combination of several uses the quantile function's slope.
"""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.lazy import lazy
from halfwidth.stats.quantiles import exceedances
from halfwidth.stats.quantiles.summary import Summary
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.mean_scores import MeanScores

SLOPE_REACH = 2.0  # standard errors on each side
_STEEPEST, _FLATTEST = 1e100, 1e-300  # for the slope, where the ranks or the values have not varied
_TIED = 1.5  # times a row's mean mass
_FEWEST_TIED = 5  # rows on each side, for a warning
# Interpolation smooths the batches' sums a little, and chance moves them. So a ratio in this range counts as 1.
_AS_GOOD_AS_ONE = 0.8, 1.1


@dataclass(kw_only=True, eq=False)
class QuantileScores(MeanScores):
    """The last columns are the indicators, in order of their column and then of tau.

    An indicator was taken at the estimate of its day. `exceedances` knows the batches' sums at the present one.
    """

    summary: Summary
    above: Batches
    shared_above: Batches | None
    taus: Floats  # of one column
    weight_unit: float
    is_of_several_blocks: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        columns = len(self.summary.sizes)
        self.all_taus, self._columns = np.tile(self.taus, columns), np.repeat(np.arange(columns), len(self.taus))
        self.first = len(self.mean) - len(self.all_taus)  # the first indicator's place
        self.quantiles = self.summary.quantiles(self.taus, weighted=self.noise is not None).ravel()

    @lazy
    def batch_sums(self) -> Floats:
        return self._up_to_date(self.centred(self.batches.sums), self.above.sums)

    def shared_sums(self, rows: int) -> tuple[Floats, Floats]:
        assert self.shared_above is not None
        sums, masses = super().shared_sums(rows)
        return self._up_to_date(sums, self.shared_above.reaching(rows).slots), masses

    def _up_to_date(self, sums: Floats, counts: Floats) -> Floats:
        above, mass = exceedances.above_estimates(counts), counts[:, -1:]
        centred = (above - mass * (above.sum(axis=0) / mass.sum())) / self.weight_unit
        return np.hstack([sums[:, : self.first], np.nan_to_num(centred)])

    @lazy
    def column_means(self) -> Floats:
        sums, above = self.batches.sums, exceedances.above_estimates(self.above.sums)
        return np.hstack([sums[:, : self.first] / sums[:, -1:], above / self.above.sums[:, -1:]])

    def staleness(self, contrasts: Floats) -> Floats | float:
        """The batches' variance with the indicators as they would be now, over that with them as they were."""
        if not self.has_batches:
            return 1.0 if self.is_ordered else self._as_independent(contrasts)
        now, then = (
            ((sums @ contrasts.T) ** 2).sum(axis=0) for sums in (self.batch_sums, self.centred(self.batches.sums))
        )
        ratio, (low, high) = np.where((now > 0) & (then > 0), now / then, 1.0), _AS_GOOD_AS_ONE
        return np.where(ratio > high, ratio, np.minimum(ratio / low, 1.0))

    def _as_independent(self, contrasts: Floats) -> Floats:
        """A long table may be sorted, and its early thresholds far off. But an indicator's variance is known."""
        variances = known = self.meat.diagonal()
        if self.is_of_several_blocks:
            known = np.append(variances[: self.first], self.n * self.all_taus * (1 - self.all_taus))
        return np.nan_to_num(contrasts**2 @ known / (contrasts**2 @ variances), nan=1.0, posinf=1.0)

    def _values(self, which: Ints | slice, shares: Floats, *, upper: bool) -> Floats:
        mass = self.summary.mass
        return self.summary.bounds(self._columns[which], mass * shares, upper=upper, tied=_TIED * mass / self.n)

    @lazy
    def _rank_errors(self) -> Floats:
        """Rough ones, that need no method."""
        variance = self.meat.diagonal()
        if self.has_batches:
            variance = np.maximum(variance, (self.batch_sums**2).sum(axis=0))
        elif not self.is_ordered:
            variance = variance * self._as_independent(np.eye(len(variance)))
        return np.nan_to_num((np.sqrt(variance) * self.bread.diagonal())[self.first :])

    @lazy
    def slopes(self) -> Floats:
        """Of the quantile function, across about the interval."""
        reach = SLOPE_REACH * self._rank_errors
        low, high = np.maximum(self.all_taus - reach, 0.0), np.minimum(self.all_taus + reach, 1.0)
        rise = self._values(slice(None), high, upper=True) - self._values(slice(None), low, upper=False)
        return np.where(rise > 0, np.minimum(rise / (high - low), _STEEPEST), _FLATTEST)

    def bounds(self, which: Ints, linear: Floats) -> Floats:
        """The two lines of bounds along the slope go back to ranks, and from there through the summary."""
        estimates = self.quantiles[which]
        low, high = self.all_taus[which] + (linear - estimates) / self.slopes[which]
        lower = np.where(low < 0, -np.inf, np.minimum(self._values(which, low, upper=False), estimates))
        upper = np.where(high > 1, np.inf, np.maximum(self._values(which, high, upper=True), estimates))
        return np.array([lower, upper])

    def linearised(self, which: Ints, values: Floats) -> Floats:
        """The inverse of `bounds`."""
        mass, taus = self.summary.mass, self.all_taus[which]
        ranks = self.summary.nearest_ranks(self._columns[which], values, mass * taus)
        return self.quantiles[which] + self.slopes[which] * (ranks / mass - taus)

    def is_tied(self) -> Mask:
        """Where the ties, and not the number of rows, set the width."""
        summary, reach = self.summary, np.maximum(self._rank_errors, _FEWEST_TIED / self.n)
        low, high = (
            summary.points(summary.mass * (self.all_taus + side * reach).reshape(len(summary.sizes), -1)).values
            for side in (-1, 1)
        )
        return np.asarray((low == high).ravel() & (self.slopes > _FLATTEST))
