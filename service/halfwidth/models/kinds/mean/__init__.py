"""Kind `mean`, with or without quantiles."""

from functools import partial
from typing import Any

from halfwidth.models import limits
from halfwidth.models.estimator import Estimator
from halfwidth.models.kinds.mean.estimator import Mean
from halfwidth.models.kinds.mean.panels import Panelled
from halfwidth.models.kinds.mean.quantiles import WithQuantiles
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.kinds.windowed import windowed
from halfwidth.models.spec import feature_columns

__all__ = ["MeanSpec", "build"]


def build(spec: MeanSpec) -> Estimator[Any]:
    if spec.parameters <= limits.PARAMETERS:
        return _joint(spec, among=spec.parameters)
    return Panelled(spec, partial(_joint, among=spec.parameters))


def _joint(spec: MeanSpec, among: int) -> Estimator[Any]:
    has_quantiles = spec.quantiles and spec.numeric_features
    return windowed(
        WithQuantiles(spec, among=among) if has_quantiles else Mean(spec, feature_columns(spec.features), among)
    )
