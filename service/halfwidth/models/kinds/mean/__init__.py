"""Kind `mean`, with or without quantiles."""

from halfwidth.models import limits
from halfwidth.models.kinds.mean.estimator import Mean
from halfwidth.models.kinds.mean.panels import WideMean
from halfwidth.models.kinds.mean.spec import MeanSpec

__all__ = ["MeanSpec", "build"]


def build(spec: MeanSpec) -> Mean:
    return Mean(spec, spec.parameters) if spec.parameters <= limits.PARAMETERS or spec.by else WideMean(spec)
