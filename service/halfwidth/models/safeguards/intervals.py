"""The checks that withhold an interval. Each is true where it does so, and the tables at the end give its flag."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from halfwidth.models.safeguards import lines
from halfwidth.models.safeguards.evidence import DataEvidence, MethodEvidence
from halfwidth.models.safeguards.flags import Flag, raise_flag
from halfwidth.stats.arrays import Floats, Ints, Mask

Verdict = Mask | bool
_Evidence = TypeVar("_Evidence")

FEWEST_VARIED = 5
FEWEST_EFFECTIVE_ROWS = 2.5
FEWEST_EFFECTIVE_EVENTS = 1.5
FEWEST_TAIL_ROWS, FEWEST_TAIL_EVENTS = 5, 4
SEPARATED_EVENTS = 0.01
NEARLY_PERFECT_FIT = 0.01  # the share of the outcome's variance that is left
LARGEST_VALUE_Z, LARGEST_IMBALANCE = 3, 4.5
LEAST_CONFIRMED_INFORMATION = 0.02
FEWEST_EFFECTIVE_SIZE, FEWEST_EFFECTIVE_BATCHES = 20, 10
FEWEST_UNITS, FEWEST_EFFECTIVE_UNITS = 6, 3
FEWEST_EFFECTIVE_CHAINS = 1.5
SHORT_STREAM_SHARE = 0.25  # a short stream need only be worth this share of its length

# What is no more than rounding. Each is a ratio of variances, but for the last.
CANCELLED = 1e-13  # a combination's, to its terms'
EXACT_IN_A_GROUP = 1e-11  # a group's residuals, to all residuals
EXACT_OVERALL = 1e-26  # the residuals, to the target
EXACT_QUANTILE = 1e-22  # the bandwidth, to the target
EXACT_NEAR_QUANTILE = 1e-16  # the bandwidth, to a large residual
EXACT_OUTCOMES = 1e-12  # the residuals, to what the family expects
SINGULAR = 1e-15  # an eigenvalue of a correlation matrix, for each dimension
LAST_DIGIT = 2e-16  # of a number
UNDERFLOW = 1e-300  # a variance below this has lost digits


def not_identified(data: DataEvidence) -> Verdict:
    """The rows fit equally well whatever the value."""
    return data.identified is not True and np.logical_not(data.identified)


def precision_is_lost(data: DataEvidence) -> Verdict:
    """A row that is enormous in several columns leaves the sums no digits for what tells those columns apart."""
    return data.lost_columns > 0


def no_weight(data: DataEvidence) -> Verdict:
    """Rows of weight 0 say nothing."""
    return not data.has_weight


def hardly_varied(data: DataEvidence) -> Verdict:
    """A variance from a handful of unusual values can be far too small, or 0."""
    return data.varied < min(FEWEST_VARIED, data.rows - 1)


def terms_cancel(data: DataEvidence) -> Verdict:
    """The combination is constant, as shares that sum to 1 are, or the one that a constraint fixes."""
    return data.variance <= data.variance_of_rounding + CANCELLED * data.variance_of_terms


def fit_is_exact(data: DataEvidence) -> Verdict:
    """An exact fit, of all rows or of one group, leaves residuals that are only rounding."""
    rounding = max(
        EXACT_IN_A_GROUP * data.mean_squared_residual,
        EXACT_OVERALL * data.target_mean_square,
        (LAST_DIGIT * data.target_level) ** 2,
    )
    return data.residual_variance <= rounding


def quantile_fit_is_exact(data: DataEvidence) -> Verdict:
    """The residuals near the quantile are all 0, so their density is unknown."""
    rounding = max(EXACT_QUANTILE * data.target_mean_square, EXACT_NEAR_QUANTILE * data.large_residual**2)
    return data.bandwidth**2 < rounding


def outcome_fit_is_exact(data: DataEvidence) -> Verdict:
    """Every count that bears on the combination equals its fitted mean."""
    return data.dispersion < EXACT_OUTCOMES


def too_few_rows(data: DataEvidence) -> Verdict:
    """One or two rows are fitted almost exactly, so their residuals say nothing of their noise."""
    return data.effective_rows < FEWEST_EFFECTIVE_ROWS


def too_few_tail_rows(data: DataEvidence) -> Verdict:
    """With few rows beyond it, a far quantile is only the sample's extreme."""
    return data.tail_rows < FEWEST_TAIL_ROWS


def fit_was_misled(data: DataEvidence) -> Verdict:
    """A quantile's line has crossed many rows that are gone, and that still count on their old side."""
    # A line that is too high or too low throughout has no right slope either.
    return np.maximum(data.imbalance, data.overall_imbalance) > LARGEST_IMBALANCE


def fit_is_pinned(data: DataEvidence) -> Verdict:
    """Early rows that hardly varied got a narrow kernel, whose curvature holds a quantile's line where it was."""
    return data.confirmed_information < LEAST_CONFIRMED_INFORMATION


def too_few_events(data: DataEvidence) -> Verdict:
    """The logarithm of a rate is nowhere near normal at one event."""
    return data.effective_events < FEWEST_EFFECTIVE_EVENTS


def separated(data: DataEvidence) -> Verdict:
    """The likelihood keeps rising as the combination goes to infinity."""
    return data.effective_events < SEPARATED_EVENTS


def wholly_separated(data: DataEvidence) -> Verdict:
    """When a separated fit is all but perfect, nothing but the boundary holds any parameter in place."""
    is_nearly_perfect = data.mean_squared_residual < NEARLY_PERFECT_FIT * data.outcome_variance
    return is_nearly_perfect and data.fewest_events() < SEPARATED_EVENTS


def values_do_not_cancel(data: DataEvidence) -> Verdict:
    """At a root the values average out, and better than independent ones would."""
    return data.value_z_squared > LARGEST_VALUE_Z**2


def no_line(data: DataEvidence) -> Verdict:
    """The points near the iterate do not span every direction, or the gradient is flat along one."""
    return _any([use.used for use in data.lines if use.line is None])


def line_may_be_flat(data: DataEvidence) -> Verdict:
    """A line that may be flat may have its root anywhere."""
    return _any([use.used for use in data.lines if use.line and lines.slope_may_be_flat(use.line)])


def line_is_biased(data: DataEvidence) -> Verdict:
    """The cost bends enough to move the line's root, by an amount that is known only roughly."""
    return _any([use.used for use in data.lines if use.line and lines.is_biased(use.line)])


def too_few_bursts(method: MethodEvidence) -> Verdict:
    """Unusual values that all came in a few bursts are a few events, however many they are."""
    return method.varied_stretches < FEWEST_VARIED


def too_few_tail_events(method: MethodEvidence) -> Verdict:
    """One excursion of a queue gives many rows beyond a quantile, and one event."""
    return method.tail_events < FEWEST_TAIL_EVENTS


def run_too_short(method: MethodEvidence) -> Verdict:
    """A run of rows that is no longer than the noise's memory is one observation."""
    return method.own_effective_size < FEWEST_EFFECTIVE_ROWS


def too_dependent(method: MethodEvidence) -> Verdict:
    """Below this effective size, no estimator can tell how much memory it is missing."""
    is_small = method.effective_size < min(FEWEST_EFFECTIVE_SIZE, SHORT_STREAM_SHARE * method.rows)
    # The spread of independent chains' means needs no estimate of their memory.
    return is_small if method.from_chain_means is False else is_small & np.logical_not(method.from_chain_means)


def too_few_units(method: MethodEvidence) -> Verdict:
    """With a handful of units, or one that outweighs the rest, the jackknife rests on their being normal."""
    return method.units < FEWEST_UNITS or method.effective_units < FEWEST_EFFECTIVE_UNITS


def rests_on_one_chain(method: MethodEvidence) -> Verdict:
    """Where chains differ by more than their noise, one of them cannot show how far off it is itself."""
    return method.any_chains_disagree is not False and method.any_chains_disagree & (
        method.effective_chains < FEWEST_EFFECTIVE_CHAINS
    )


def batches_too_dependent(method: MethodEvidence) -> Verdict:
    """The same, where the independent units are a passive model's batches."""
    return method.effective_batches < min(FEWEST_EFFECTIVE_BATCHES, SHORT_STREAM_SHARE * method.batches)


def width_is_degenerate(variance: Floats, half_width: Floats) -> Mask:
    """The last line of defence: no interval is ever NaN, infinite or of zero width."""
    return ~((variance > UNDERFLOW) & (half_width > 0) & np.isfinite(half_width))


def bound_is_beyond_the_rows(lower: Floats, upper: Floats) -> Mask:
    """A quantile's interval would have to reach past the smallest or the largest value that has been seen."""
    return np.isinf(lower) | np.isinf(upper)


def may_reach_an_edge(lower: float, upper: float, edge: float) -> bool:
    """A ratio whose denominator may be 0 may be anything. A logarithm or a root near 0 is no better."""
    return not (edge < lower or upper < edge)


def turns_back(lower: float, estimate: float, upper: float) -> bool:
    """A function that peaks or dips within its parameters' intervals, as a square does near 0, is far from normal."""
    return not -np.inf < lower <= estimate <= upper < np.inf


def region_is_flat(correlation: Floats) -> bool:
    """Parameters that move together exactly have no ellipsoid."""
    return bool(np.linalg.eigvalsh(correlation).min() < SINGULAR * len(correlation))


DATA_CHECKS: dict[Callable[[DataEvidence], Verdict], Flag] = {
    not_identified: Flag.NOT_IDENTIFIED,
    precision_is_lost: Flag.PRECISION_LOST,
    no_weight: Flag.NO_WEIGHT,
    hardly_varied: Flag.NO_VARIATION,
    terms_cancel: Flag.NO_VARIATION,
    fit_is_exact: Flag.NO_VARIATION,
    quantile_fit_is_exact: Flag.NO_VARIATION,
    outcome_fit_is_exact: Flag.NO_VARIATION,
    too_few_rows: Flag.FEW_ROWS,
    too_few_tail_rows: Flag.FEW_ROWS,
    fit_was_misled: Flag.ORDERED,
    fit_is_pinned: Flag.ORDERED,
    too_few_events: Flag.FEW_EVENTS,
    separated: Flag.SEPARATED,
    wholly_separated: Flag.SEPARATED,
    values_do_not_cancel: Flag.NO_ROOT_YET,
    no_line: Flag.NOT_IDENTIFIED,
    line_may_be_flat: Flag.UNSUPPORTED,
    line_is_biased: Flag.BIASED,
}
METHOD_CHECKS: dict[Callable[[MethodEvidence], Verdict], Flag] = {
    too_dependent: Flag.DEPENDENT,
    too_few_bursts: Flag.FEW_BURSTS,
    too_few_tail_events: Flag.FEW_BURSTS,
    run_too_short: Flag.DEPENDENT,
    too_few_units: Flag.FEW_UNITS,
    rests_on_one_chain: Flag.FEW_CHAINS,
    batches_too_dependent: Flag.DEPENDENT,
}


def _any(masks: list[Mask]) -> Verdict:
    return np.logical_or.reduce(masks) if masks else False


def _apply(checks: Mapping[Callable[[_Evidence], Verdict], Flag], evidence: _Evidence, flags: Ints) -> Ints:
    for check, flag in checks.items():
        if (verdict := check(evidence)) is not False:
            flags = raise_flag(flags, verdict, flag)
    return flags


def flags_from_data(data: DataEvidence, count: int) -> Ints:
    return _apply(DATA_CHECKS, data, np.zeros(count, np.int64))


def with_flags_from_method(flags: Ints, method: MethodEvidence) -> Ints:
    return _apply(METHOD_CHECKS, method, flags)
