"""What the batches of the stream say of a combination of several segments' parameters, or of several columns.

Batch b has the share p_sb of segment s, and moves its estimate by S_sb. If the shares change while the level does too,
a difference of overall means is confounded with time. So the segments may be compared within batches instead, as Mantel
and Haenszel do: each batch gets the one weight w_b, in proportion to 1 / sum_s (1 / n_sb), and each estimate moves by

    sum_b w_b S_sb / p_sb
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.diagnostics import table
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels import linalg
from halfwidth.stats.lazy import lazy
from halfwidth.stats.stationarity import common_component, drift
from halfwidth.stats.variance.batches import SLOTS
from halfwidth.stats.variance.scores import Influence, Scores

_LEAST_INFORMATION = 0.25  # that comparing within batches must keep. Segments that are sent in blocks keep next to none
_ROWS_OF_A_ROUND, _FEWEST_ROUNDS = 2, 4  # of a share's table: a segment has its events and its other trials
_CHANGED = 1.63  # Kolmogorov's 1% point
_MEDIAN_TO_SD = 1.48
_CORRELATED = 0.01  # the level of that test
CLEAR_GAP, _HARMLESS_GAP = 3.0, 0.2  # in standard errors: its own, and the comparison's
_CLEARLY_NARROWER = 0.85  # a ratio of variances
SHARED = 0.5  # a `cancellation` that independent terms seldom show
_SLOW_AND_SHARED = 0.3  # of that at all scales, which columns that are only correlated have at the largest too
STEADIER = 2.0  # the factor on the degrees of freedom that is then worth a change of variance


@dataclass(frozen=True)
class SharedBatches:
    sums: Floats  # S: a line for each batch, and a column for each parameter
    shares: Floats  # p: a column for each segment
    segment_of: Ints  # each parameter
    rows: Floats  # of each segment
    lengths: Ints  # of the batches that have begun, in rows of the stream

    def terms(self, weights: Floats) -> Floats:
        """Of a combination: a column for each segment."""
        return (self.sums * weights) @ (self.segment_of[:, None] == np.arange(len(self.rows)))

    def influence(self, weights: Floats) -> Influence:
        """Each segment's share counts by its part in the variance."""
        terms = self.terms(weights)
        parts = (terms**2).sum(axis=0) + np.finfo(float).tiny
        return Influence(terms.sum(axis=1, keepdims=True), (self.shares @ (parts / parts.sum()))[:, None])

    @lazy
    def _information(self) -> Floats:
        """Each batch's on a comparison within it, over that of all rows on one of the overall estimates."""
        return (1 / self.rows).sum() / (1 / (self.shares * self.rows)).sum(axis=1)

    @lazy
    def overlap(self) -> bool:
        return bool(self._information.sum() >= _LEAST_INFORMATION)

    @property
    def common(self) -> int:
        """The batches that hold every segment."""
        return int(np.count_nonzero(self._information))

    @lazy
    def can_be_tested(self) -> bool:
        """Whether enough batches hold every segment to show a covariance, or a drift in the combination."""
        common = self._information
        return self.overlap and common.sum() ** 2 / (common @ common) >= drift.FEWEST_BATCHES

    @lazy
    def _weights(self) -> Floats:
        return self._information[:, None] / self._information.sum()

    @lazy
    def _factors(self) -> Floats:
        """w_b / p_sb."""
        return np.divide(self._weights, self.shares, out=np.zeros(self.shares.shape), where=self.shares > 0)

    @lazy
    def shift(self) -> Floats:
        """Of each estimate."""
        return (self.sums * self._factors[:, self.segment_of]).sum(axis=0)

    @property
    def loss(self) -> Floats:
        """The factor on each segment's variance."""
        return (self._weights * self._factors).sum(axis=0)

    @lazy
    def within(self) -> "SharedBatches":
        sums = self.sums * self._factors[:, self.segment_of] - self._weights * self.shift
        return replace(self, sums=sums, shares=np.repeat(self._weights, len(self.rows), axis=1))

    @property
    def shift_left(self) -> Floats:
        """What changes within batches may still hide: as much as halving the batches' length has shown."""
        sums, shares = (each[::2] + each[1::2] for each in (self.sums, self.shares))
        return self.shift - replace(self, sums=sums, shares=shares).shift

    def have_moved_apart(self) -> bool:
        """For a table, whose rows are too coarse for a CUSUM test.

        Segments that take turns at steady shares are level again after each round, so their lead keeps no one sign.
        """
        if len(used := self.shares[self.shares.any(axis=1)]) <= _ROWS_OF_A_ROUND * len(self.rows):
            return False
        turns, middle = np.count_nonzero(np.diff(used.argmax(axis=1))), slice(len(used) // 4, -len(used) // 4)
        leads = (used - used.mean(axis=1, keepdims=True)).cumsum(axis=0)[middle]
        least = np.maximum(leads.min(axis=0), -leads.max(axis=0)).max()
        takes_turns = turns > len(self.rows) or self.common >= _FEWEST_ROUNDS
        return bool(takes_turns and least > (1 / self.rows).sum() ** 0.5)

    def are_correlated(self) -> bool:
        """Whether any two parameters of different segments clearly are."""
        of_two = self.segment_of[:, None] < self.segment_of
        z = np.abs(linalg.correlation(self.sums.T @ self.sums)[0][of_two]).max() / np.linalg.norm(self._weights)
        return bool(2 * special.ndtr(-z) * np.count_nonzero(of_two) < _CORRELATED)

    def is_confounded(self, weights: Floats) -> bool:
        """Whether the shares have changed, or the two ways to compare disagree, as in Hausman's test."""
        overall = self.sums @ weights
        apart = self.within.sums @ weights - overall
        least = max(CLEAR_GAP**2 * (apart @ apart), _HARMLESS_GAP**2 * (overall @ overall))
        return bool((self.shift @ weights) ** 2 > least > 0) or self._have_shares_changed

    @lazy
    def _have_shares_changed(self) -> bool:
        """A CUSUM test. Segments that take turns have uneven batches throughout, which the median allows for."""
        time = self.shares @ self.rows / self.rows.sum()
        excess = (self.shares - time[:, None])[time > 0]
        by_chance = 1 / self.rows - 1 / self.rows.sum()
        usual = len(excess) * (_MEDIAN_TO_SD * np.median(np.abs(excess), axis=0)) ** 2
        peaks = np.abs(excess.cumsum(axis=0)).max(axis=0)
        return bool((peaks > _CHANGED * np.sqrt(np.maximum(by_chance, usual))).any())

    def is_narrower_within(self, weights: Floats) -> bool:
        """As it is under a shared cycle, of which each segment's random share of a batch lets some through."""
        within, overall = self.within.sums @ weights, self.sums @ weights
        if not (self.can_be_tested and within @ within < _CLEARLY_NARROWER * (overall @ overall)):
            return False
        return min(common_component.cancellation(self.within.terms(weights), self._weights[:, 0])) < SHARED


def among_columns(laser: Covariance, scores: Scores, contrasts: Floats) -> Covariance:
    """A mean's columns share LASER's window. A drift that they share makes that vast, even where the drift cancels."""
    dof = laser.distribution.dof
    if STEADIER * dof > SLOTS or not (scores.has_batches and laser.ess is not None and laser.ess_check):
        return laser
    if not len(combinations := np.flatnonzero(np.count_nonzero(contrasts, axis=1) > 1)):
        return laser
    columns, shares = scores.batch_influence(scores.bread)
    is_taken, (variances, own_dof, worth) = np.zeros(len(contrasts), dtype=bool), np.ones((3, len(contrasts)))
    for at in combinations.tolist():
        terms = (columns * contrasts[at])[:, contrasts[at] != 0]
        variances[at], own_dof[at], worth[at] = common_component.batch_variance(terms.sum(axis=1), shares[:, 0])
        if own_dof[at] > STEADIER * dof and variances[at] > 0:
            left = common_component.cancellation(terms, shares[:, 0])
            is_taken[at] = left.at_largest_scales < _SLOW_AND_SHARED * min(left.overall, 1.0)
    if not is_taken.any():
        return laser
    taken = laser.inflated(np.where(is_taken, variances / laser.variances(contrasts), 1.0))
    return taken._replace(
        downward_bias=np.where(is_taken, 0.0, laser.downward_bias),
        inverse_dof=np.where(is_taken, 1 / own_dof - 1 / dof, laser.inverse_dof),
        ess_check=laser.ess_check._replace(where=~is_taken),
        checks=(*laser.checks, table.SHARED_BATCHES(worth, where=is_taken)),
        is_by_batches=is_taken,
    )
