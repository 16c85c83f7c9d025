"""Warnings that the stream is not what an interval assumes. `safeguards.doubts` has the thresholds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from halfwidth.models.errors import listed
from halfwidth.models.estimates import Caution
from halfwidth.models.fit import Assessment, Fit, Timeline
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import doubts, warm_up
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.course import drift, repeats
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.lazy import lazy

# A sample's noise is mostly in the first stretches, and so is all in the running sum. A bridge has a quarter at most.
_NOISE_AT_THE_START = 4
_LONGEST_START = 0.15  # of the stream. A change after that is no case for `burn_in`
_NO_STOP = "No rule will stop on"
_FEW_ROWS = "So few rows cannot show whether they depend on each other. They were taken for independent."
_SORTED = (
    "The rows seem to be sorted by the target. That makes the intervals far too wide, can bias the estimates, and "
    "holds back any stop. Shuffle the rows, and send them to a new model."
)


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """Of the combinations in one answer."""

    fit: Fit
    contrasts: Floats
    assessment: Assessment
    has_noise: Mask  # where there is an estimate, and more than rounding to judge it by
    method: str
    assumes_independence: bool
    steadiest: Spread | None  # by the method that allows for dependence, if the model has one
    n: int  # all rows, also those that the fit does not rest on
    parameters: int  # the model's, which share a test's false alarms
    has_window: bool
    chain_labels: Sequence[str]

    def cautions(self) -> list[Caution]:
        found = [*self._chains(), *self._dependence(), *self._course()]
        found = [caution._replace(where=caution.where & self.has_noise) for caution in found]
        return [caution for caution in found if caution.where.any()]

    @lazy
    def _variance(self) -> Floats:
        assert self.steadiest is not None
        return linalg.quadratic_forms(self.contrasts, self.steadiest.covariance) * self.steadiest.inflation

    @lazy
    def _dof(self) -> Floats:
        assert self.steadiest is not None
        inverse_dof = 1 / self.steadiest.law.dof + self.steadiest.inverse_dof + self.assessment.inverse_dof
        return products.ones(len(self.contrasts)) / inverse_dof

    def _named_chains(self, which: Mask) -> str:
        chains = [self.chain_labels[c] for c in np.flatnonzero((which & self.has_noise).any(axis=1)).tolist()]
        return f"chain {listed(chains)} is" if len(chains) == 1 else f"chains {listed(chains)} are"

    def _chains(self) -> Iterator[Caution]:
        if comparison := self.steadiest and self.steadiest.comparison:
            yield Caution(
                "chains",
                np.asarray(comparison.dissenters.any(axis=0)),
                lambda names: (
                    f"The chains disagree on {names}: {self._named_chains(comparison.dissenters)} far from the median "
                    "chain. The intervals allow for that, and no rule will stop on them. Look for a chain that is "
                    "stuck, or use a longer `burn_in`."
                ),
            )

    def _dependence(self) -> Iterator[Caution]:
        scores = self.fit.scores
        if scores and warm_up.too_short_for_lags(scores.n):
            yield Caution("few rows", self.has_noise, lambda names: _FEW_ROWS)
        if not self.assumes_independence:
            return
        if scores and self.steadiest and self.steadiest.ess is not None:
            inflation, dof = scores.n / self.steadiest.ess, self._dof
        elif self.fit.jackknife and self.steadiest:
            if_independent = linalg.quadratic_forms(self.contrasts, self.fit.jackknife.covariance)
            inflation, dof = self._variance / if_independent, self._dof
        elif self.fit.memory:
            inflation, dof = (np.full(len(self.contrasts), value) for value in self.fit.memory)
        else:
            return
        where = doubts.rows_are_dependent(inflation, dof, self.parameters)
        remedy = "Use the method `laser`." if self.steadiest else 'Give the spec `"laser": {}`, and use that method.'
        yield Caution(
            "dependence",
            where,
            lambda names: (
                f"The rows are not independent, as `{self.method}` assumes, so its intervals for {names} are too "
                f"narrow, by a factor of {np.sqrt(inflation[where].min()):.1f} or more. {_NO_STOP} them. {remedy}"
            ),
        )

    def _course(self) -> Iterator[Caution]:
        """One cause can trip several of these, so only the most telling is given."""
        scores, unexplained = self.fit.scores, self.has_noise
        found = start = list(self._start())
        if scores and (timeline := scores.timeline) and self.steadiest:
            found = [*self._stuck(timeline), *self._drift(timeline, self.contrasts @ scores.bread, start), *start]
            if timeline.targets and self._is_odd(found) and doubts.is_sorted(timeline.targets()):
                found = [Caution("sorted", unexplained, lambda names: _SORTED)]
        for caution in found:
            yield caution._replace(where=caution.where & unexplained)
            unexplained = unexplained & ~caution.where

    def _is_odd(self, found: list[Caution]) -> bool:
        return any((caution.where & self.has_noise).any() for caution in found) or self._is_very_dependent()

    def _is_very_dependent(self) -> bool:
        assert self.steadiest is not None and self.fit.scores is not None
        ess = self.steadiest.ess
        return ess is not None and bool((ess < self.fit.scores.n / doubts.VERY_DEPENDENT).any())

    def _start(self) -> Iterator[Caution]:
        if (where := self.fit.unsettled_start(self.fit.sources(self.contrasts))) is False:
            return
        yield Caution(
            "start",
            self.has_noise & where,
            lambda names: (
                f"The start of the series disagrees with the rest for {names}, so the mean may be biased. "
                "Leave out the early rows with `burn_in`."
            ),
        )

    def _stuck(self, timeline: Timeline) -> Iterator[Caution]:
        chains = None if timeline.targets else self.fit.chains
        if self.fit.groups and not self.fit.chains:  # one unit's rows may well be equal
            return
        found = repeats.repeats((chains or timeline).levels(self.fit.sources(self.contrasts)))
        if not np.count_nonzero(stuck := doubts.is_stuck(found)):
            return
        stuck, rows = np.broadcast_to(stuck, (len(stuck), len(self.contrasts))), found.trailing[stuck].min()
        what = self._named_chains(stuck) if chains else "the target is" if timeline.targets else "the series is"
        yield Caution(
            "stuck",
            np.asarray(stuck.any(axis=0)),
            lambda names: (
                f"For {names}, {what} stuck: the last {rows:,} rows or more have one value. That makes an interval "
                f"too narrow. {_NO_STOP} it. Look at the producer."
            ),
        )

    def _drift(self, timeline: Timeline, loadings: Floats, start: list[Caution]) -> Iterator[Caution]:
        assert self.steadiest is not None
        found = drift.examine(*timeline.pieces(loadings))
        widening = self.assessment.inflation * (1 + self.assessment.borrowed) / (1 - self.steadiest.shortfall)
        variance = self._variance * widening + _NOISE_AT_THE_START * timeline.noise(loadings)
        where = doubts.drifts(found, variance, self._dof, self.parameters) & self.has_noise
        for caution in start:
            where &= ~caution.where | (found.stretches_before > _LONGEST_START * len(timeline.lengths))
        if not np.count_nonzero(where):
            return
        clearest = np.argmax(np.where(where, found.peak**2 / found.variance_left, -1.0))
        row = float(f"{self.n - timeline.lengths[found.stretches_before[clearest] :].sum():.2g}")
        window = "a shorter `window`" if self.has_window else "`window`"
        yield Caution(
            "drift",
            where,
            lambda names: (
                f"Drift in {names}: the rows before and after about row {row:,.0f} disagree, so an estimate from "
                f"all of them describes neither. {_NO_STOP} it. To follow recent rows, create a model with {window}."
            ),
            row=row,
        )
