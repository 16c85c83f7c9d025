"""The spec of a `mean`."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from halfwidth.models import limits
from halfwidth.models.encoding import variables
from halfwidth.models.encoding.columns import UNNAMED, Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.language import formulas
from halfwidth.models.spec.common import BatchMeansOptions, Feature, LaserOptions, RolesSpec, feature_columns
from halfwidth.models.spec.fields import FormulaText, Tau, require_distinct


class MeanSpec(RolesSpec):
    """The mean of each feature. A categorical one gives the share of each level."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "mean", "features": ["mu", "tau"], "stop": {"relative_sd": 0.02}}]}
    )

    kind: Literal["mean"]
    features: Annotated[list[Feature], Field(min_length=1, max_length=limits.WIDE_FEATURES)] | None = Field(
        None, description="By default, the numeric and boolean columns of the first rows."
    )
    formula: FormulaText | None = Field(
        None, description="Each term is averaged, as in `~ x + I(x * y)`. `features` then only declares the levels."
    )
    quantiles: Annotated[list[Tau], Field(min_length=1, max_length=limits.QUANTILES)] | None = Field(
        None, description="Adds these quantiles of each numeric feature, with names such as `mu[q=0.05]`."
    )
    copies: int = Field(15, ge=0, le=limits.COPIES)
    laser: LaserOptions = Field(default_factory=LaserOptions)
    batch_means: BatchMeansOptions = Field(default_factory=BatchMeansOptions)

    @model_validator(mode="after")
    def _has_quantiles_to_give(self) -> Self:
        require_distinct("quantiles", self.quantiles or ())
        if self.quantiles and not self.numeric_features and (self.features or self.formula):
            raise ValueError("quantiles needs a numeric feature, and all of these are categorical")
        if self.parameters > limits.WIDE_PARAMETERS:
            raise ValueError(
                f"the model would have {self.parameters:,} parameters, and the limit is {limits.WIDE_PARAMETERS:,}. "
                "Use fewer features, levels or quantiles"
            )
        return self

    def intake(self) -> Intake:
        """Of the columns to average. Until the first rows name them, there is one that has no parameter."""
        columns = feature_columns(self.features or ())
        if self.formula:
            return variables.to_average(formulas.parse(self.formula, has_target=False), columns)
        return Intake.of(columns or [Column.learning(UNNAMED, (), 0)])

    @property
    def numeric_features(self) -> int:
        return sum(not column.levels for column in self.intake().columns)

    @property
    def parameters(self) -> int:
        return sum(map(self.parameters_of, self.intake().columns))

    def parameters_of(self, column: Column) -> int:
        return len(column.levels) or 1 + len(self.quantiles or ())
