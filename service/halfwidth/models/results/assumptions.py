"""Tests that the stream is what an interval assumes. They are costly, so they run only for a reader or for a stop.

A test's level is for one result on a steady stream, over all of a model's parameters together.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from halfwidth import turns
from halfwidth.models.covariance.dependence import Units
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, Reason
from halfwidth.models.errors import listed
from halfwidth.models.results.result import Result
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import products
from halfwidth.stats.lazy import lazy
from halfwidth.stats.stationarity import common_component, drift, repeats
from halfwidth.stats.variance.scores import Influence, Scores

_ROBUST_METHODS, _PATH_METHODS = ("laser", "cluster", "anytime"), ("batch_means", "random_scaling")
_DEPENDENCE_LEVEL, _PEARSONS_LEVEL = 0.001, 0.01
_SHORTEST_RUN = 5  # rows, that an earlier run of equal values counts as
_RESIDUAL_TEST_PENALTY = 10  # on the p-value that takes its variance from what a fitted change leaves
# A sample's noise is mostly in the first batches, and so is all in the running sum. A bridge has a quarter at most.
_NOISE_AT_THE_START = 4
_LONGEST_START = 0.15  # of the stream. A change after that is no case for `burn_in`
_ODD_START = 2.5  # a z-score
_CANCELLING = 2  # the effective sample size over n
_VERY_DEPENDENT = 10  # n over the effective sample size, from which an order by the target is worth a warning
_FIND_THE_WARM_UP = 'Leave out the early rows with `burn_in`. A model with `"burn_in": "auto"` finds how many.'
_NOT_SETTLED = "The series has not settled yet. If this is a warm-up, it will be left out once more rows have come."


@dataclass(frozen=True)
class Tested:
    result: Result
    has_noise: Mask  # elsewhere a test would judge only rounding

    @lazy
    def robust(self) -> Covariance | None:
        result = self.result
        if result.context.method in _ROBUST_METHODS and result.covariance and not result.covariance.is_symmetric:
            return result.covariance
        return result.fit.robust(result.contrasts)

    @lazy
    def dof(self) -> Floats:
        """Of the robust variance."""
        assert self.robust is not None
        inverse_dof = 1 / self.robust.distribution.dof + self.robust.inverse_dof + self.result.assessment.inverse_dof
        return products.ones(len(self.has_noise)) / inverse_dof

    def failing(self, check: Check) -> Mask:
        return self.has_noise & check.fails("warns")

    def chains_are(self, failing: Mask) -> str:
        """That has a line for each chain."""
        labels = self.result.context.chain_labels
        chains = [labels[c] for c in np.flatnonzero((failing & self.has_noise).any(axis=1)).tolist()]
        return f"chain {listed(chains)} is" if len(chains) == 1 else f"chains {listed(chains)} are"


def chains_agree(tested: Tested) -> Iterator[Check]:
    """In their means, or else in their ranks or their spreads."""
    if not tested.robust or (distances := tested.robust.chain_distances) is None:
        return
    how, ranks = "", tested.result.ranks
    if ranks:
        bulk, folded = ranks.distances(tested.result.context.family_size)
        # A chain whose mean is off widens the others' folded ranks too, so those speak only where the means agree.
        is_open = np.logical_not(table.CHAINS(distances.max(axis=0)).fails("warns"))
        how = " in spread" if np.all(is_open) and table.CHAINS(bulk).fails("warns") is False else ""
        distances = np.where(is_open, np.maximum(bulk, folded), distances)
    if (are_far := table.CHAINS(distances).fails("warns")) is not False:
        yield table.CHAINS(distances.max(axis=0), subject=tested.chains_are(np.asarray(are_far)), how=how)


def independence(tested: Tested) -> Iterator[Check]:
    result, fit = tested.result, tested.result.fit
    is_of_the_model = result.context.method == "model"
    if fit.dependence and not is_of_the_model and fit.dependence.scores.is_ordered:
        yield table.FEW_ROWS(fit.n)
    if not (result.covariance and result.covariance.assumes_independence):
        return
    if tested.robust:
        assumed = result.covariance if is_of_the_model else fit.sandwich()
        inflation = tested.robust.variances(result.contrasts) / assumed.variances(result.contrasts)
        dof, remedy = tested.dof, "Use the method `laser`."
    elif fit.variance_ratio and fit.variance_ratio.dof:
        inflation = np.full(len(result.contrasts), fit.variance_ratio.inflation())
        dof, remedy = np.array(float(fit.variance_ratio.dof)), 'Give the spec `"laser": {}`, and use that method.'
    else:
        return
    is_significant = special.chdtrc(dof, dof * inflation) < _DEPENDENCE_LEVEL / result.context.family_size
    # A few rows give the robust variance too few degrees of freedom to show anything.
    pearson = fit.pearson() if is_of_the_model else None
    if pearson and special.chdtrc(pearson.dof, pearson.dof * pearson.ratio) < _PEARSONS_LEVEL:
        inflation, is_significant = np.where(is_significant, inflation, pearson.ratio), np.True_
    least = inflation[table.DEPENDENCE(inflation, where=is_significant).fails("warns")].min(initial=np.inf)
    yield (table.DISPERSION if is_of_the_model else table.DEPENDENCE)(
        inflation, where=is_significant, method=result.context.method, factor=np.sqrt(least), remedy=remedy
    )


def batches_outlast_the_memory(tested: Tested) -> Iterator[Check]:
    result, dependence = tested.result, tested.result.fit.dependence
    is_a_mean = dependence is not None and dependence.scores.are_the_rows
    if (
        is_a_mean
        and result.context.method in _PATH_METHODS
        and tested.robust
        and (ess := tested.robust.ess) is not None
    ):
        yield table.SHORT_BATCHES(ess, where=ess < result.fit.n / _VERY_DEPENDENT, method=result.context.method)


def stationarity(tested: Tested) -> Iterator[Check]:
    """One cause can trip several of these, so each combination gets only the most telling."""
    fit, unexplained = tested.result.fit, tested.has_noise
    start = fit.start_check(fit.sources(tested.result.contrasts))
    if start and start.fails("holds") is not False and (batches := tested.result.batch_influence):
        # It is read from the columns, whose start a combination need not share.
        start = start._replace(where=(np.count_nonzero(tested.result.contrasts, axis=1) == 1) | has_odd_start(batches))
    remedy = _NOT_SETTLED if tested.result.context.finds_warm_up else _FIND_THE_WARM_UP
    start = start._replace(details={"remedy": remedy}) if start and start.fails("holds") is not False else None
    found = [start]
    if fit.dependence and (scores := fit.dependence.scores).has_batches:
        drifts = _drift(tested, scores, start)  # which looks like a slow component in every other combination
        if drifts and drifts.diagnostic is table.TREND_LEFT:
            yield drifts
            drifts = None
        found = [_stuck(tested), drifts, start, None if drifts else _slow_component(tested.result)]
        if _is_sorted(tested, scores, found):
            found = [table.SORTED(True)]
    for check in filter(None, found):
        yield check._replace(where=check.where & unexplained)
        unexplained = unexplained & ~tested.failing(check)


def has_odd_start(batches: Influence) -> Mask:
    """A mild test, which only confirms that a combination has what a strict one has found in its terms."""
    shares = np.broadcast_to(batches.shares, batches.sums.shape)
    return np.array(list(map(common_component.start_distance, batches.sums.T, shares.T))) > _ODD_START


def _stuck(tested: Tested) -> Check | None:
    """A series that has held one value for far longer than ever before shrinks its variance and adds nothing."""
    fit = tested.result.fit
    if not (fit.dependence and (batches := fit.dependence.batch_means(fit.sources(tested.result.contrasts)))):
        return None
    found = repeats.repeats(batches.lengths, batches.means)
    ratios = found.trailing / np.maximum(found.longest_ended, _SHORTEST_RUN) * (found.longest_ended > 0)
    if (stuck := table.STUCK(ratios).fails("warns")) is False:
        return None
    subject = "the series is" if fit.dependence.scores.are_the_rows else "the target is"
    subject = tested.chains_are(np.asarray(stuck)) if batches.are_by_chain else subject
    return table.STUCK(ratios.max(axis=0), subject=subject, rows=found.trailing[stuck].min())


def _slow_component(result: Result) -> Check | None:
    """The result has measured it, and holds the stop by it. Here it only warns."""
    check = next((check for check in result.checks if check.diagnostic is table.SLOW_COMPONENT), None)
    is_slow = check is not None and check.fails("warns")
    return check._replace(where=is_slow) if check and is_slow is not False else None


def _drift(tested: Tested, scores: Scores, start: Check | None) -> Check | None:
    """No one value describes a parameter that has changed, and more rows do not bring the estimate nearer to any."""
    result, robust, rows = tested.result, tested.robust, tested.result.assessment
    assert robust is not None
    loadings, lengths = scores.loadings(result.contrasts), scores.batches.lengths
    found = drift.examine(*(result.batch_influence or scores.batch_influence(loadings)))
    widening = (1.0 if rows.inflation is None else rows.inflation) * (1 + rows.unseen_events)
    variance = robust.variances(result.contrasts) * widening / (1 - robust.downward_bias)
    variance += _NOISE_AT_THE_START * scores.sampling_variance(loadings)
    if isinstance(result.fit.dependence, Units) and robust.ess is not None:
        # Rows that cancel within their unit, as strata do, swing far more on the way than the whole units' sums show.
        variance = np.where(robust.ess > _CANCELLING * scores.n, np.maximum(variance, found.variance_left), variance)
    is_late = start is None or ~tested.failing(start) | (found.batches_before > _LONGEST_START * len(lengths))
    return _drifting(found, variance, tested.dof, lengths, result.context, where=tested.has_noise & is_late)


def of_shared_batches(
    batches: Influence, variance: Floats, dof: Floats, lengths: Ints, context: Context, *, by_units: bool
) -> Iterator[Check]:
    """Drift in a combination of segments. Units that pair them may well have come at different times."""
    found = drift.examine(*batches)
    variance = np.maximum(variance, found.variance_left) if by_units else variance
    if check := _drifting(found, variance, dof, lengths, context, where=True):
        yield check


def _drifting(
    found: drift.Drift, variance: Floats, dof: Floats, lengths: Ints, context: Context, *, where: Mask | bool
) -> Check | None:
    p_values = np.fmin(
        drift.tail_probability(found.peak, variance, dof),
        drift.tail_probability(found.peak, found.variance_left, found.dof_left) * _RESIDUAL_TEST_PENALTY,
    )
    check = table.DRIFT(p_values * context.family_size, where=where)
    if (drifts := check.fails("warns")) is False:
        return table.TREND_LEFT(check.value, where=where) if context.has_just_settled(lengths.sum()) else None
    clearest = np.argmax(np.where(drifts, found.peak**2 / found.variance_left, -1.0))
    row = float(f"{context.n - lengths[found.batches_before[clearest] :].sum():.2g}")
    window = "a shorter `window`" if context.has_window else "`window`"
    remedy = f"To follow recent rows, create a model with {window}."
    details = {"row": row, "whose": " of the segment" if context.is_of_a_segment else ""}
    return check._replace(details=details | {"remedy": _NOT_SETTLED if context.finds_warm_up else remedy})


def _is_sorted(tested: Tested, scores: Scores, others: list[Check | None]) -> bool:
    """Rows in order of their target are neither steady nor independent, and only a shuffle helps."""
    ess = tested.robust.ess if tested.robust else None
    if scores.are_the_rows:
        return False
    is_odd = any(others) or (ess is not None and (ess < scores.n / _VERY_DEPENDENT).any())
    if not is_odd or (targets := scores.targets()) is None:
        return False
    steps = np.diff(targets)
    return bool((steps >= 0).all() != (steps <= 0).all()) and len(targets) >= drift.FEWEST_BATCHES


def heavy_tail(tested: Tested) -> Iterator[Check]:
    """It has been measured, of the rows and of any units. Where it withholds the interval, that says it all."""
    is_unsaid = tested.result.reasons == 0
    for check in tested.result.checks:
        if check.diagnostic is table.HEAVY_TAIL:
            yield check._replace(where=is_unsaid)
            is_unsaid = is_unsaid & np.logical_not(check.fails("warns"))


def steady_state(tested: Tested) -> Iterator[Check]:
    """A random walk has no start that stands out, and only its small effective sample size shows what it is."""
    if tested.result.context.finds_warm_up:
        yield table.NO_STEADY_STATE(tested.result.reasons == Reason.DEPENDENT.value)


TESTS: list[Callable[[Tested], Iterator[Check]]] = [
    chains_agree,
    independence,
    batches_outlast_the_memory,
    stationarity,
    heavy_tail,
    steady_state,
]


def failed_checks(result: Result, shown: int = 1) -> list[Check]:
    """At least of the first combinations, which are `shown`."""
    turns.give_way()
    if result.covariance is None:
        return []
    if result.tests:
        own, slow = result.tests(shown), _slow_component(result)
        is_explained = any(check.diagnostic in (table.DRIFT, table.SLOW_COMPONENT) for check in own)
        return own if is_explained or not slow else [*own, slow]
    if result.tested is None:  # a baseline's term is in many comparisons
        result.tested = _failed_in_one_cell(result)
    return result.tested


def _failed_in_one_cell(result: Result) -> list[Check]:
    has_noise, rare, untested = result.reasons < Reason.NO_VARIATION.value, result.assessment.rare, []
    if rare and (are_too_few := rare.are_too_few_to_show_dependence).any():
        has_noise, dependence = has_noise & ~are_too_few, result.fit.dependence
        trials = {"chain": "chains", "cluster": "units"}.get((dependence and dependence.field) or "", "rows")
        if result.covariance and not result.covariance.assumes_independence:
            untested = [table.FEW_EVENTS(0, where=are_too_few & (result.reasons == 0), trials=trials)]
    tested = Tested(result, has_noise)
    found = (check for test in TESTS for check in test(tested)) if np.count_nonzero(has_noise) else ()
    failed = (check for check in found if check.fails("holds") is not False or check.fails("warns") is not False)
    return untested + [check._replace(where=check.where & has_noise) for check in failed]
