"""Kind `quantile`: quantile regression, or with no features a plain quantile."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from halfwidth.models import limits
from halfwidth.models.cells.estimator import Estimator, Predictor
from halfwidth.models.encoding.columns import Domain
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.kinds import regression
from halfwidth.models.kinds.mean.estimator import Mean
from halfwidth.models.kinds.mean.spec import MeanSpec
from halfwidth.models.kinds.regression.spec import BaseRegressionSpec
from halfwidth.models.language import formulas
from halfwidth.models.language.expressions import Name
from halfwidth.models.spec.common import Spec
from halfwidth.models.spec.fields import Tau
from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers.check_loss import CheckLoss
from halfwidth.stats.solvers.families import Family, Linear, Response
from halfwidth.stats.solvers.local_check_loss import LocalCheckLoss


def _plain_target(target: object, formula: object) -> object:
    """The column whose own quantile is asked for, unless a formula asks for more."""
    if not isinstance(formula, str) or len(formula) > limits.FORMULA_LENGTH:
        return target
    parsed = formulas.parse(formula)
    expression = parsed.target and parsed.target.expression
    return expression.name if isinstance(expression, Name) and not parsed.terms else None


class QuantileSpec(BaseRegressionSpec):
    """The `tau` quantile of `target`, as a linear function of the features."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"kind": "quantile", "target": "latency", "tau": 0.9}]})

    kind: Literal["quantile"]
    solver: Literal["summary", "newton", "sgd"] = Field(  # type: ignore[assignment]
        "newton", description="By default `summary` with no features, and `sgd` if any of its options is given."
    )
    tau: Tau = 0.5

    @classmethod
    def default_solver(cls, given: dict[str, Any]) -> str:
        if given.keys() & {"step", "start", "batch_size"}:
            return "sgd"
        return (
            "newton"
            if given.get("features") or _plain_target(given.get("target"), given.get("formula")) is None
            else "summary"
        )

    @classmethod
    def has_path(cls, solver: object) -> bool:
        return True

    @model_validator(mode="after")
    def _summary_is_plain(self) -> Self:
        if self.solver == "summary" and (self.features or _plain_target(self.target, self.formula) is None):
            raise ValueError("the solver summary gives a plain quantile, and takes no features")
        return self

    def as_released(self) -> Spec:
        """Format 1's only solver for this kind was `sgd`."""
        fields = self.to_dict()
        if self.solver != self.default_solver(fields) or self.formula:
            return super().as_released()
        return QuantileSpec.model_validate(fields | {"solver": "sgd"})

    def family(self) -> tuple[Family, Domain]:
        return (CheckLoss if self.solver == "sgd" else LocalCheckLoss)(self.tau), "real"


class PlainQuantile(Mean, Predictor):
    """It is named, and predicts, as a regression on a constant does."""

    factors = Intake.of(())

    def __init__(self, spec: QuantileSpec) -> None:
        shared = spec.model_dump(include=MeanSpec.model_fields.keys() - {"formula"}, exclude_none=True)
        features = [_plain_target(spec.target, spec.formula)]
        as_mean = MeanSpec.model_validate(shared | {"kind": "mean", "features": features, "quantiles": [spec.tau]})
        super().__init__(as_mean, family_size=2, with_means=False)
        self.spec, self.names = spec, ["Intercept"]

    def predictor(self) -> Predictor:
        return self

    def contrasts(self, rows: Floats) -> Floats:
        return np.ones((len(rows), 1))

    def response(self, eta: Floats) -> Response:
        return Linear().response(eta)


def build(spec: QuantileSpec) -> Estimator[Any]:
    return PlainQuantile(spec) if spec.solver == "summary" else regression.build(spec)
