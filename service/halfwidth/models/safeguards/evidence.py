"""What kinds and methods measure for the checks.

A measure has an entry for each combination of parameters that was asked about, or one value for all. Its default
passes every check, so a kind or a method gives only the measures that apply to it.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.passive.line_diagnostics import Line

Measure = Floats | float


class LineUse(NamedTuple):
    line: Line | None  # None if the points do not determine one
    used: Mask  # which combinations rest on it


class DataEvidence(NamedTuple):
    """What the rows show, whatever the method."""

    identified: Mask | bool = True
    lost_columns: int = 0  # that rounding has made collinear
    has_weight: bool = True
    varied: Measure = inf  # how many values differ from the commonest
    effective_rows: Measure = inf  # see `newton_reading.Support`
    effective_events: Measure = inf
    rows: float = inf
    tail_rows: Measure = inf  # the effective ones that are expected beyond a quantile, on its nearer side

    # A combination's variance, the sum of its terms' own, and what rounding alone would give it.
    variance: Measure = inf
    variance_of_terms: Measure = 0.0
    variance_of_rounding: Measure = 0.0

    # Of a regression's target: its usual value, and its mean square about that.
    target_level: float = 0.0
    target_mean_square: float = 0.0
    mean_squared_residual: float = 0.0
    residual_variance: Measure = inf  # of a linear model, in the rows that bear on the combination
    bandwidth: float = inf  # of a quantile's smoothing
    large_residual: float = 0.0  # a size that few of a quantile's residuals exceed
    imbalance: Measure = 0.0  # the z-score of the sampled rows' gradient, at a quantile's fit
    overall_imbalance: float = 0.0  # the same, for the fit at the average row
    confirmed_information: Measure = 1.0  # see `newton_reading.Support`
    # Of a logistic or Poisson model.
    dispersion: Measure = inf
    outcome_variance: float = 0.0
    fewest_events: Callable[[], float] = lambda: inf  # of any parameter

    value_z_squared: Measure = 0.0  # of the sum of a root finder's values
    lines: Sequence[LineUse] = ()


class MethodEvidence(NamedTuple):
    """How well a method could estimate the variance."""

    rows: float = inf
    effective_size: Measure = inf  # the number of independent rows that these are worth, allowing for LASER's bias
    own_effective_size: Measure = inf  # the same, of a combination that rests on a few runs of rows
    varied_stretches: Measure = inf  # how many differ from the level that most have
    tail_events: Measure = inf  # the independent rows that those beyond a quantile are worth
    batches: float = inf  # of a passive model
    effective_batches: float = inf
    path_batches: float = inf  # of batch means
    missing_share: Measure = 0.0  # of the variance, because a path remembers for longer than a batch
    scale_is_random: bool = False
    # The groups into which units were put, and how many of them bear on the combination.
    units: float = inf
    effective_units: Measure = inf
    from_chain_means: Mask | bool = False  # whether the variance is the spread of those, and not LASER's
    effective_chains: Measure = inf
    chains_disagree: Mask | bool = False
    any_chains_disagree: Mask | bool = False  # on the combination, or on a regression's general level
