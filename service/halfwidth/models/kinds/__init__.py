"""The kinds of model. A new one is a module here and a line in `KINDS`."""

from collections.abc import Callable
from typing import Any

from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.kinds import mean, passive, quantile, regression
from halfwidth.models.kinds.paths import iterates, root
from halfwidth.models.spec.common import Spec

KINDS: dict[str, tuple[type[Spec], Callable[[Any], Estimator[Any]]]] = {
    "mean": (mean.MeanSpec, mean.build),
    "linear": (regression.RegressionSpec, regression.build),
    "logistic": (regression.RegressionSpec, regression.build),
    "poisson": (regression.RegressionSpec, regression.build),
    "quantile": (quantile.QuantileSpec, quantile.build),
    "root": (root.RootSpec, root.Root),
    "iterates": (iterates.IteratesSpec, iterates.Iterates),
    "passive": (passive.PassiveSpec, passive.Passive),
}
