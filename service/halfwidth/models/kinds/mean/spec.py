"""The spec of a `mean`."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from halfwidth.models import limits
from halfwidth.models.spec.common import BatchMeansOptions, Categorical, Feature, LaserOptions, RolesSpec
from halfwidth.models.spec.fields import Tau, require_distinct


class MeanSpec(RolesSpec):
    """The mean of each feature. A categorical one gives the share of each level."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "mean", "features": ["mu", "tau"], "stop": {"relative_sd": 0.02}}]}
    )

    kind: Literal["mean"]
    features: list[Feature] = Field(min_length=1, max_length=limits.WIDE_FEATURES)
    quantiles: Annotated[list[Tau], Field(min_length=1, max_length=limits.QUANTILES)] | None = Field(
        None, description="Adds these quantiles of each numeric feature, with names such as `mu[q=0.05]`."
    )
    copies: int = Field(15, ge=0, le=limits.COPIES)
    laser: LaserOptions = Field(default_factory=LaserOptions)
    batch_means: BatchMeansOptions = Field(default_factory=BatchMeansOptions)

    @model_validator(mode="after")
    def _has_quantiles_to_give(self) -> Self:
        require_distinct("quantiles", self.quantiles or ())
        if self.quantiles and not self.numeric_features:
            raise ValueError("quantiles needs a numeric feature, and all of these are categorical")
        if self.parameters > limits.WIDE_PARAMETERS:
            raise ValueError(
                f"the model would have {self.parameters:,} parameters, and the limit is {limits.WIDE_PARAMETERS:,}. "
                "Use fewer features, levels or quantiles"
            )
        return self

    @property
    def numeric_features(self) -> int:
        return sum(isinstance(feature, str) for feature in self.features)

    @property
    def parameters(self) -> int:
        return sum(map(self.parameters_of, self.features))

    def parameters_of(self, feature: str | Categorical) -> int:
        return 1 + len(self.quantiles or ()) if isinstance(feature, str) else len(feature.column().levels)
