"""The sandwich with LASER's long-run covariance Sigma inside, for dependent or independent rows: B (n Sigma) B'.

The effective sample size of a combination a is n a'BMB'a / a'B(n Sigma)B'a, where M is the meat of independent rows.
"""

import numpy as np

from halfwidth.models.fit import Fit, Jackknife, Scores
from halfwidth.models.methods import between_chains, crowded, sandwich
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards import warm_up
from halfwidth.models.safeguards.evidence import Measure, MethodEvidence
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.course import repeats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.variance.critical_values import Student

_FEWEST_BATCHES = 20  # for LASER to say anything of a jackknife's batches


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    if fit.jackknife:
        return _inflated(fit.jackknife)
    scores = fit.scores
    assert scores is not None
    if warm_up.too_short_for_lags(scores.n):
        return sandwich.spread(fit, contrasts, spec)
    long_run, loadings = scores.long_run, contrasts @ scores.bread
    shares = loadings**2 * long_run.total.diagonal()  # of each column of the scores in each contrast's variance
    shortfall = shares @ long_run.shortfall / shares.sum(axis=1)
    ess = scores.n * (linalg.quadratic_forms(loadings, scores.meat) / linalg.quadratic_forms(loadings, long_run.total))
    within = Spread(
        covariance=scores.bread @ long_run.total @ scores.bread.T,
        law=Student(long_run.dof),
        gap=scores.gap,
        shortfall=shortfall,
        ess=ess,
        evidence=MethodEvidence(
            rows=scores.n, effective_size=ess * (1 - shortfall), varied_stretches=_varied_stretches(scores, contrasts)
        ),
    )
    if scores.crowding:
        within = crowded.corrected(within, scores, loadings)
    return between_chains.widened(within, fit, contrasts) if fit.chains else within


def _varied_stretches(scores: Scores, contrasts: Floats) -> Measure:
    """An exactly periodic series has none, and is no burst. Nor can there be one within a stretch of one row."""
    if scores.timeline is None or scores.timeline.lengths[0] == 1:
        return np.inf
    (means,) = scores.timeline.levels(contrasts).means
    counts = repeats.unusual(means) if len(means) else np.zeros(1, np.int64)
    return np.where(counts > 0, counts, np.inf)


def _inflated(jackknife: Jackknife) -> Spread:
    """The groups are interleaved, so the jackknife misses what LASER finds between neighbouring batches."""
    inflation, inverse_dof = 1.0, 0.0
    if jackknife.batches >= _FEWEST_BATCHES:
        estimate = jackknife.laser.estimate(jackknife.residuals, jackknife.batches)
        ratios = np.abs(estimate.long_run.diagonal()) / (1 - estimate.shortfall) / estimate.variance.diagonal()
        ratios = np.nan_to_num(ratios, nan=1.0)
        # The largest of several noisy ratios is too large by about twice their relative standard error.
        inflation = max(1.0, ratios.mean(), ratios.max() / (1 + 2 * np.sqrt(2 / estimate.dof)))
        inverse_dof = 1 / estimate.dof
    return Spread(
        covariance=jackknife.covariance * inflation,
        law=Student(1 / (1 / jackknife.dof + inverse_dof)),
        gap=jackknife.gap,
        evidence=MethodEvidence(batches=jackknife.batches, effective_batches=jackknife.batches / inflation),
    )
