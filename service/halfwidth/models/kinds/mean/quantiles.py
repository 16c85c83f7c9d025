"""Plain quantiles, beside the means of the same columns or alone.

The estimate is the sample's own quantile, from `stats.quantiles.summary`. The fit's point has the means, and then the
error of each quantile's rank. So every method, with chains, units and weights, applies to it as it is.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.covariance.fit import Assessment
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import warnings_of
from halfwidth.models.encoding.columns import Column
from halfwidth.models.errors import listed
from halfwidth.models.kinds.mean.fit import MeanFit, State
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.quantiles.woodruff import SLOPE_REACH, QuantileScores
from halfwidth.stats.variance.path_sums import Path

_SKEW_OF_A_RANK = 0.7  # the way back from ranks to values lengthens the far side as well
_TIED = "The values are tied at {}. An interval always reaches half way to the next value."


class Layout:
    """The columns that are summed are the means and then the indicators. Each mean's quantiles are shown after it."""

    def __init__(self, features: Sequence[Column], means: list[str], taus: list[float], *, with_means: bool) -> None:
        self.means = means if with_means else []
        self.taus, self.numeric = np.array(taus), [at for at, feature in enumerate(features) if not feature.levels]
        own = {features[at].name: [f"{features[at].name}[q={tau!r}]" for tau in taus] for at in self.numeric}
        source = {name: each for each, names in own.items() for name in names}
        self.indicators = [name for names in own.values() for name in names]
        self.names = [name for each in means for name in (*[each] * with_means, *own.get(each, ()))]
        summed = {name: at for at, name in enumerate([*means, *self.indicators])}
        self.order = np.array([summed[name] for name in self.names])  # each parameter's place among the sums
        self.sources = np.array([summed[source.get(name, name)] for name in (*means, *self.indicators)])
        self.quantiles = np.flatnonzero(self.order >= len(means))  # their places among the parameters


class QuantileFit(MeanFit):
    _scores: QuantileScores

    def __init__(
        self, model: Estimator[State], state: State, scores: QuantileScores, path: Path, layout: Layout
    ) -> None:
        super().__init__(model, state, scores, path)
        self._layout, self._names, self._is_mean = layout, model.names, np.arange(len(self.point)) < scores.first
        self.point, self.offset = np.where(self._is_mean, self.point, 0.0), np.zeros(len(layout.order))
        self.matrix = np.diag(np.append(np.ones(scores.first), scores.slopes))[layout.order]
        self.offset[layout.quantiles] = scores.quantiles
        self._is_share = (self._is_share & self._is_mean)[layout.order]

    def are_means(self, places: Sequence[int]) -> bool:
        return not np.isin(places, self._layout.quantiles).any()

    def assess(self, contrasts: Floats) -> Assessment:
        return self._assess(contrasts, np.count_nonzero(contrasts, axis=1) == 1)

    def assess_as_terms(self, contrasts: Floats) -> Assessment:
        return self._assess(contrasts, np.zeros(len(contrasts), dtype=bool))

    def _assess(self, contrasts: Floats, is_single: Mask) -> Assessment:
        of_means, scores = super().assess(contrasts), self._scores
        (varied, *checks), uses = of_means.checks, contrasts[:, scores.first :] != 0
        tails = np.where(uses, np.minimum(scores.all_taus, 1 - scores.all_taus), np.inf).min(axis=1)
        # Weights may put many rows in a tail that has little mass, as importance sampling means to.
        tail_rows = np.where(uses.any(axis=1), varied.value if self._state.weighted else self.n * tails, np.inf)
        is_alone, in_tail = is_single & uses.any(axis=1), table.TAIL_ROWS(tail_rows)
        # A slope rests on the rows that it spans, and its square enters the variance.
        spanned = 2 * SLOPE_REACH * np.sqrt(tail_rows)
        return of_means._replace(
            # Where the tail is too thin, that is the true reason.
            checks=[in_tail, varied._replace(where=varied.where & np.logical_not(in_tail.fails("withholds"))), *checks],
            tail_rows=tail_rows,
            inverse_dof=of_means.inverse_dof + np.where(is_alone, 0.0, 2 / spanned),
            inflation=scores.staleness(contrasts),
            skew_if_independent=1.0 * ~is_alone,  # the variance of a rank is then known, and cannot be too low
            skew_if_dependent=np.where(is_alone, _SKEW_OF_A_RANK, 1.0),
        )

    def _summed_names(self) -> list[str]:
        return self._layout.means

    def _single_quantiles(self, weights: Floats) -> tuple[Ints, Ints, Floats]:
        """The combinations that are a multiple of one quantile, which one, and what multiple."""
        on_quantiles = weights[:, self._layout.quantiles]
        (rows,) = (on_quantiles.any(axis=1) & (np.count_nonzero(weights, axis=1) == 1)).nonzero()
        which = (on_quantiles[rows] != 0).argmax(axis=1)
        return rows, which, on_quantiles[rows, which]

    def bounds(self, weights: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        rows, which, factors = self._single_quantiles(weights)
        both = np.array(super().bounds(weights, lower, upper) or (lower, upper))
        both[:, rows] = np.sort(factors * self._scores.bounds(which, np.sort(both[:, rows] / factors, axis=0)), axis=0)
        return both[0], both[1]

    def linearised(self, weights: Floats, values: Floats) -> Floats:
        (rows, which, factors), values = self._single_quantiles(weights), values.copy()
        values[rows] = factors * self._scores.linearised(which, values[rows] / factors)
        return values

    def sources(self, contrasts: Floats) -> Floats:
        return np.where(self._is_mean, contrasts, contrasts != 0) @ np.eye(len(self.point))[self._layout.sources]

    def sd(self) -> Floats:
        return super().sd()[self._layout.sources[self._layout.order]]

    def tied(self) -> list[int]:
        return list(compress(self._layout.quantiles.tolist(), self._scores.is_tied()))

    def warnings(self) -> list[str]:
        tied = [self._names[at] for at in self.tied()]
        return warnings_of([table.TIES(bool(tied), text=_TIED.format(listed(tied)))])

    def _weight_ess(self) -> dict[str, float | None]:
        return {"weight_ess": self._scores.kish_size} if self._state.weighted else {}

    def statistics(self) -> dict[str, float | None]:
        return super().statistics() if len(self._names) > len(self._layout.quantiles) else self._weight_ess()
