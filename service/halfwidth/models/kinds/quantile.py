"""Kind `quantile`: quantile regression by averaged SGD, or with no features a plain quantile."""

from typing import ClassVar, Literal

from pydantic import ConfigDict, Field

from halfwidth.models.columns import Domain
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec
from halfwidth.stats.solvers.check_loss import CheckLoss
from halfwidth.stats.solvers.families import Family


class QuantileSpec(BaseRegressionSpec):
    """The `tau` quantile of `target`, as a linear function of the features."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"kind": "quantile", "target": "latency", "tau": 0.9}]})
    default_solver: ClassVar[str] = "sgd"

    kind: Literal["quantile"]
    solver: Literal["sgd"] = "sgd"
    tau: float = Field(0.5, ge=1e-6, le=1 - 1e-6)

    def family(self) -> tuple[Family, Domain]:
        return CheckLoss(self.tau), "real"
