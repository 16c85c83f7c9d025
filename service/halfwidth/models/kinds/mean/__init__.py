"""Kind `mean`, with or without quantiles."""

from halfwidth.models import limits
from halfwidth.models.kinds.mean.estimator import Mean
from halfwidth.models.kinds.mean.panels import WideMean
from halfwidth.models.kinds.mean.spec import MeanSpec

__all__ = ["MeanSpec", "build"]


def build(spec: MeanSpec) -> Mean:
    is_wide = (parameters := spec.parameters) > limits.PARAMETERS and not (spec.by or spec.formula)
    return WideMean(spec) if is_wide else Mean(spec, parameters)
