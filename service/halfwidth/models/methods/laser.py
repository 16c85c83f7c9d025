"""The sandwich with LASER's long-run covariance inside, for dependent or independent rows."""

import numpy as np

from halfwidth.models.fit import Fit, Jackknife
from halfwidth.models.methods.spread import Spread
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.variance.critical_values import Student

# The effective sample sizes that an interval and a stop need. Below the first, no estimator can tell how
# much memory it is missing.
FEWEST_EFFECTIVE, EFFECTIVE_TO_STOP = 20, 50


def _inflated(jackknife: Jackknife) -> Spread:
    """The groups are interleaved, so the jackknife misses what LASER finds between neighbouring batches."""
    count, ratio, noise = jackknife.batches, 1.0, 0.0
    if count >= 20:
        estimate = jackknife.laser.estimate(jackknife.state, count)
        ratios = np.abs(estimate.long_run.diagonal()) / (1 - estimate.shortfall) / estimate.variance.diagonal()
        ratios = np.nan_to_num(ratios, nan=1.0)
        # The largest of several noisy ratios is too large by about twice their noise.
        ratio = max(1.0, ratios.mean(), ratios.max() / (1 + 2 * np.sqrt(2 / estimate.dof)))
        noise = 1 / estimate.dof
    law, effective = Student(1 / (1 / jackknife.dof + noise)), count / ratio
    return Spread(
        jackknife.covariance * ratio,
        law,
        jackknife.gap,
        unknown=effective < min(10, count / 4),
        settled=effective >= EFFECTIVE_TO_STOP,
    )


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    if fit.jackknife:
        return _inflated(fit.jackknife)
    scores = fit.scores
    assert scores is not None
    total, shortfall, dof = scores.long_run
    loadings = contrasts @ scores.bread
    shares = loadings**2 * total.diagonal()
    shortfall = shares @ shortfall / shares.sum(axis=1)
    ess = scores.n * (linalg.quadratic_forms(loadings, scores.meat) / linalg.quadratic_forms(loadings, total))
    sound = ess * (1 - shortfall)
    return Spread(
        scores.bread @ total @ scores.bread.T,
        Student(dof),
        scores.gap,
        shortfall,
        unknown=sound < np.minimum(FEWEST_EFFECTIVE, scores.n / 4),
        settled=sound >= EFFECTIVE_TO_STOP,
        ess=ess,
    )
