"""A passive model's spec."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from halfwidth.models.errors import shown
from halfwidth.models.kinds.paths.root import PointSpec
from halfwidth.models.spec.common import LaserOptions
from halfwidth.models.spec.fields import Name, Number, Positive, Strict, Vector, require_distinct
from halfwidth.stats.passive.multi_kernel import Target

_SPELLINGS = {"multi": "multi_kernel", "multikernel": "multi_kernel", "batch_wise": "batch", "batchwise": "batch"}


class Constraint(Strict):
    """With `f`, the minimum subject to a'theta = f. With `multiplier`, the zero of gradient + multiplier * a."""

    name: Name
    a: Vector
    f: Number | None = None
    multiplier: Number | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.f is None) == (self.multiplier is None):
            raise ValueError("a constraint needs exactly one of f and multiplier")
        if not any(self.a):
            raise ValueError("a constraint needs an `a` that is not all 0")
        return self

    def target(self) -> Target:
        a = np.array(self.a)
        return Target(push=a * (self.multiplier or 0.0), normal=a * (self.f is not None), bound=self.f or 0.0)


class PassiveSpec(PointSpec):
    """Post `theta` and the noisy `gradient` there. With `bandwidth` and `step` left out, the first rows set them."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"kind": "passive", "dimension": 2, "constraints": [{"name": "sum", "a": [1, 1], "f": 1}]}]
        }
    )

    kind: Literal["passive"]
    dimension: int = Field(ge=1, le=128)
    step: Positive | None = None
    bandwidth: Positive | None = Field(None, ge=1e-60)
    batch_size: int = Field(100, ge=1, le=100_000)
    kernel: Literal["laplace", "euclidean", "gaussian"] = "laplace"
    algorithm: Literal["multi_kernel", "classical", "batch"] = "multi_kernel"
    constraints: list[Constraint] = Field(default_factory=list, max_length=64)
    forgetting: float = Field(
        1.0, ge=0.9, le=1, description="What a batch's weight in the estimate keeps at each new one."
    )
    laser: LaserOptions = Field(default_factory=LaserOptions)

    @field_validator("algorithm", mode="before")
    @classmethod
    def _usual_spelling(cls, name: Any) -> Any:
        return _SPELLINGS.get(plain := name.replace("-", "_"), plain) if isinstance(name, str) else name

    @model_validator(mode="after")
    def _constraints_fit(self) -> Self:
        require_distinct("constraints' names", (constraint.name for constraint in self.constraints))
        for constraint in self.constraints:
            if len(constraint.a) != self.dimension:
                name, count = shown(constraint.name), len(constraint.a)
                raise ValueError(f"constraint {name} has {count} values in a, but dimension is {self.dimension}")
        return self
