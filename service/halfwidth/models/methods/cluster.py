"""Cluster-robust intervals: the delete-a-group jackknife of `stats.variance.groups`.

Student's t has one degree of freedom less than the effective number of groups. That is their count when they are
alike, and falls when a few of them hold most of the information on a parameter.
"""

import numpy as np

from halfwidth.models.fit import Fit
from halfwidth.models.methods.spread import Spread
from halfwidth.models.safeguards.evidence import MethodEvidence
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.variance.critical_values import Student

_FEWEST_DOF = 0.1  # only so that the arithmetic holds; the safeguards withhold such an interval


def spread(fit: Fit, contrasts: Floats, spec: Spec) -> Spread:
    assert fit.groups is not None and fit.scores is not None
    jackknife, scores = fit.groups(), fit.scores
    effective, dof = jackknife.effective_groups(contrasts), max(jackknife.count - 1, 1)
    if_independent = linalg.quadratic_forms(contrasts @ scores.bread, scores.meat)
    return Spread(
        covariance=jackknife.covariance,
        law=Student(dof),
        gap=scores.gap,
        inverse_dof=np.maximum(1 / np.maximum(effective - 1, _FEWEST_DOF) - 1 / dof, 0.0),
        ess=scores.n * if_independent / linalg.quadratic_forms(contrasts, jackknife.covariance),
        evidence=MethodEvidence(units=jackknife.count, effective_units=effective),
    )
