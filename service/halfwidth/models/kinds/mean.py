"""Kind `mean`: the means of MCMC draws, simulation output, metrics or an optimiser's iterates.

The estimate is the sample mean. Its error is 1/n times the sum of the centred rows, so every method runs on the rows
themselves. The multivariate effective sample size is Vats, Flegal and Jones's, n (det Lambda / det Sigma)^(1/d), for
the rows' covariance Lambda and their long-run covariance Sigma.
"""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from halfwidth.models import limits
from halfwidth.models.columns import Design
from halfwidth.models.errors import listed
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Assessment, AveragedPath, Copies, Fit, Remarks, Scores
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import DataEvidence
from halfwidth.models.spec import BatchMeansOptions, Count, Features, LaserOptions, Spec, feature_columns
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg, random
from halfwidth.stats.variance import laser, path_sums
from halfwidth.stats.variance.moments import NORMAL_KURTOSIS, PowerSums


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
    shift: Floats  # an early median of each column. All the sums are of the rows less this
    powers: PowerSums
    bootstrap_sums: Floats  # for each copy, the sums of weight * [x, 1]
    laser: laser.State
    path: path_sums.State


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
        return State(
            shift=np.zeros(width),
            powers=PowerSums.empty(width),
            bootstrap_sums=np.zeros((self.copies, width + 1)),
            laser=self._laser.init(width),
            path=self._path.init(width),
        )

    def fold(self, state: State, rows: Floats, seen: int) -> State:
        shift = state.shift if seen else self._design.centre(rows)
        series = laser.with_ones(self._design.matrix(rows, shift))
        return State(
            shift=shift,
            powers=state.powers.plus(series),
            bootstrap_sums=state.bootstrap_sums + random.weighted_sums(self.spec.seed, series, seen, self.copies),
            laser=self._laser.update(state.laser, series, seen),
            path=self._path.update(state.path, series, seen),
        )

    def fit(self, state: State, n: int) -> Fit:
        identity, totals = np.eye(len(self.names)), state.laser.totals
        meat = state.laser.squares - np.outer(totals, totals / n)
        scores = Scores(laser=self._laser, state=state.laser, n=n, bread=identity / n, meat=meat)
        weighted_totals, total_weights = state.bootstrap_sums[:, :-1], state.bootstrap_sums[:, -1]
        return Fit(
            # In this order the mean of whole numbers is their sum over n, to the last bit.
            point=(state.shift * n + totals) / n,
            readout=identity,
            offset=np.zeros(len(identity)),
            warming_up=warm_up.mean_is_warming_up(n),
            assess=partial(_assess, state.powers, scores),
            remarks=partial(self._remarks, state, scores),
            scores=scores,
            path=AveragedPath(summary=self._path, state=state.path, n=n, transform=identity),
            copies=Copies(deviations=lambda: (weighted_totals - np.outer(total_weights, totals / n)) / n),
        )

    def _remarks(self, state: State, scores: Scores) -> Remarks:
        warnings = []
        if unsettled := [self.names[j] for j in np.flatnonzero(self._path.start_disagrees(state.path, scores.n))]:
            warnings.append(
                f"The start of the series disagrees with the rest for {listed(unsettled)}, so the mean may be "
                "biased. Leave out the early rows with `burn_in`."
            )
        return Remarks(warnings=warnings, diagnostics={"multivariate_ess": _multivariate_ess(scores)})


def _multivariate_ess(scores: Scores) -> float | None:
    basis = linalg.independent_columns(scores.meat)
    if not 0 < 2 * len(basis) < scores.n:
        return None
    inner = np.ix_(basis, basis)
    own, long_run = (np.linalg.slogdet(matrix[inner]).logabsdet for matrix in (scores.meat, scores.long_run.total))
    return float(scores.n * np.exp((own - long_run) / len(basis)))


def _assess(powers: PowerSums, scores: Scores, contrasts: Floats) -> Assessment:
    n, terms = scores.n, contrasts**2 * scores.meat.diagonal()
    shares = np.nan_to_num(terms / terms.sum(axis=1, keepdims=True))
    excess_kurtosis = shares**2 @ np.maximum(powers.kurtosis(n) - NORMAL_KURTOSIS, 0.0)
    evidence = DataEvidence(
        varied=((contrasts != 0) * powers.varied(n)).max(axis=1),
        kurtosis_per_row=excess_kurtosis / n,
        variance=linalg.quadratic_forms(contrasts, scores.meat),
        variance_of_terms=terms.sum(axis=1),
    )
    # A sample variance has 2n / (kurtosis - 1) degrees of freedom: few when events are rare or tails heavy.
    return Assessment(evidence=evidence, inverse_dof=excess_kurtosis / (2 * n), leverage_bias=1 / (n - 1))
