"""What a regression keeps under the `newton` solver."""

from typing import NamedTuple

from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers.basis import Basis
from halfwidth.stats.solvers.families import Smoothing
from halfwidth.stats.solvers.newton_groups import Grouping
from halfwidth.stats.variance import path_sums
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.moments import PowerSums
from halfwidth.stats.variance.pooled_noise import PooledNoise
from halfwidth.stats.variance.tails import Tails


class State(NamedTuple):
    shift: Floats  # an early median of each numeric column, if there is an intercept to absorb it
    basis: Basis
    usual_target: float  # an early median too
    target_powers: PowerSums  # of the target less that
    smoothing: Smoothing
    newton: newton.State
    weight_unit: float | None
    grouping: Grouping | None
    score_batches: Batches
    target_batches: Batches
    noise: PooledNoise  # of the Pearson residuals
    tails: Tails  # of the residuals, times any weights
    path: path_sums.State | None  # of the scores, if the model offers the methods that need one
    shared: Batches | None  # of a segment's scores and its rows, over the stream's batches
