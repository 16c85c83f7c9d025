"""Kinds `linear`, `logistic` and `poisson`, under each of the solvers."""

from typing import Any

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.kinds.regression.newton import NewtonRegression
from halfwidth.models.kinds.regression.plain import PlainRegression
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec, RegressionSpec
from halfwidth.models.kinds.regression.tuned import TunedRegression

__all__ = ["RegressionSpec", "build"]


def build(spec: BaseRegressionSpec) -> Estimator[Any]:
    if spec.step:
        return PlainRegression(spec)
    return TunedRegression(spec) if spec.solver == "sgd" else NewtonRegression(spec)
