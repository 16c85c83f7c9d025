"""Kind `mean`: the means of MCMC draws, simulation output, metrics or an optimiser's iterates."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from halfwidth.models import limits
from halfwidth.models.columns import Design
from halfwidth.models.errors import listed
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import (
    FEWEST_VARIED,
    VARIED_TO_STOP,
    Assessment,
    Fit,
    Flag,
    Scores,
    Trail,
)
from halfwidth.models.spec import BatchMeansOptions, Count, Features, LaserOptions, Spec, feature_columns
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels.random import weighted_sums
from halfwidth.stats.variance import laser, moments
from halfwidth.stats.variance import path_sums as path


class MeanSpec(Spec):
    """The mean of each feature. A categorical one gives the share of each level."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "mean", "features": ["mu", "tau"], "stop": {"relative_sd": 0.02}}]}
    )

    kind: Literal["mean"]
    features: Features = Field(min_length=1)
    copies: int = Field(15, ge=0, le=limits.COPIES)
    burn_in: Count = 0
    laser: LaserOptions = Field(default_factory=LaserOptions)
    batch_means: BatchMeansOptions = Field(default_factory=BatchMeansOptions)


class State(NamedTuple):
    shift: Floats
    shape: Floats
    weighted: Floats  # for each bootstrap copy, the sums of weight * [x, 1]
    laser: laser.State
    path: path.State


class Mean(Estimator[State]):
    spec: MeanSpec
    has_sd = True

    def __init__(self, spec: MeanSpec) -> None:
        self.spec = spec
        self.columns = feature_columns(spec.features)
        self._design = Design(self.columns, intercept=False, every_level=True)
        self.names = self._design.names
        self._laser = spec.laser.build()
        self._path = spec.batch_means.build(len(self.names))
        self.copies, self.batches, self.burn_in = spec.copies, self._path.batches, spec.burn_in
        bootstrap = ("conb",) if spec.copies else ()
        self.methods = ("laser", *bootstrap, "sandwich", "batch_means", "random_scaling", "anytime")

    def init(self) -> State:
        width = len(self.names)
        weighted = np.zeros((self.copies, width + 1))
        return State(np.zeros(width), moments.init(width), weighted, self._laser.init(width), self._path.init(width))

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        shift = state.shift if seen else self._design.centre(rows)
        series = laser.with_ones(self._design.matrix(rows, shift))
        return State(
            shift,
            moments.update(state.shape, series),
            state.weighted + weighted_sums(self.spec.seed, series, seen, self.copies),
            self._laser.update(state.laser, series, seen),
            self._path.update(state.path, series, seen),
        )

    def fit(self, state: State, n: int) -> Fit:
        identity, totals = np.eye(len(self.names)), laser.totals(state.laser)
        scores = Scores(
            state.laser,
            self._laser,
            n,
            identity / n,
            laser.squares(state.laser) - np.outer(totals, totals / n),
        )
        trail = Trail(self._path, state.path, n, identity)
        return Fit(
            # In this order the mean of whole numbers is their sum over n, to the last bit.
            (state.shift * n + totals) / n,
            identity,
            np.zeros(len(identity)),
            n < 10,
            partial(_assess, state, scores),
            scores,
            trail,
            lambda: (state.weighted[:, :-1] - np.outer(state.weighted[:, -1], totals / n)) / n,
            partial(self._remarks, scores, trail),
        )

    def _remarks(self, scores: Scores, trail: Trail) -> tuple[list[str], dict[str, float | None]]:
        basis = linalg.independent_columns(scores.meat)
        ess = None
        if len(basis) and scores.n > 2 * len(basis):
            inner = np.ix_(basis, basis)
            own, total = (np.linalg.slogdet(matrix[inner])[1] for matrix in (scores.meat, scores.long_run.total))
            ess = float(scores.n * np.exp((own - total) / len(basis)))
        warnings = []
        if unsettled := [self.names[j] for j in np.flatnonzero(trail.path.start_disagrees(trail.state, trail.n))]:
            warnings.append(
                f"The start of the series disagrees with the rest for {listed(unsettled)}, so the mean may be "
                "biased. Leave out the early rows with `burn_in`."
            )
        return warnings, {"multivariate_ess": ess}


def _assess(state: State, scores: Scores, contrasts: Floats) -> Assessment:
    n, used = scores.n, contrasts != 0
    varied = moments.varied(state.shape, n)
    most_varied = (used * varied).max(axis=1)
    parts = contrasts**2 * scores.meat.diagonal()
    cancels = linalg.quadratic_forms(contrasts, scores.meat) <= 1e-13 * parts.sum(axis=1)
    flags = ((most_varied < FEWEST_VARIED) | cancels) * int(Flag.NO_VARIATION)
    # A sample variance has 2n / (kurtosis - 1) degrees of freedom: few when events are rare or tails heavy.
    excess = np.maximum(moments.kurtosis(state.shape, n) - 3, 0.0)
    noise = np.nan_to_num(parts / parts.sum(axis=1, keepdims=True)) ** 2 @ excess / (2 * n)
    # Cochran's rule of 25 rows for each unit of squared skewness, with the kurtosis that bounds it.
    settled = (most_varied >= VARIED_TO_STOP) & (noise <= 1 / 50)
    return Assessment(flags, noise, np.full(len(flags), 1 / (n - 1)), settled)
