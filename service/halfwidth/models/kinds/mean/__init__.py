"""Kind `mean`, with or without quantiles."""

from typing import Any

from halfwidth.models.estimator import Estimator
from halfwidth.models.kinds.mean.estimator import Mean
from halfwidth.models.kinds.mean.quantiles import WithQuantiles
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.spec import feature_columns

__all__ = ["MeanSpec", "build"]


def build(spec: MeanSpec) -> Estimator[Any]:
    return WithQuantiles(spec) if spec.quantiles else Mean(spec, feature_columns(spec.features))
