"""A regression's spec, and what follows from it under any solver."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from halfwidth.models import limits
from halfwidth.models.cells.estimator import BLOCK, Estimator, Predictor, State
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.encoding import variables
from halfwidth.models.encoding.columns import Column, Domain
from halfwidth.models.errors import InvalidError
from halfwidth.models.language import formulas
from halfwidth.models.spec.common import (
    BatchMeansOptions,
    Features,
    LaserOptions,
    RolesSpec,
    Spec,
    Step,
    feature_columns,
)
from halfwidth.models.spec.fields import FormulaText, Name, Vector
from halfwidth.stats.arrays import Floats
from halfwidth.stats.solvers import families, newton, row_sample
from halfwidth.stats.variance import groups
from halfwidth.stats.variance.bootstrap import Bootstrap
from halfwidth.stats.variance.scores import FEWEST_ROWS

_SPARE_ROWS = 5  # beyond the number of parameters
_WARM_START_ROWS, _MOST_WARM_START_BLOCKS = 100, 10  # the rows are for each parameter
_FAMILIES: dict[str, tuple[families.Family, Domain]] = {
    "linear": (families.Linear(), "real"),
    "logistic": (families.Logistic(), "binary"),
    "poisson": (families.Poisson(), "count"),
}
_EXAMPLE: dict[str, Any] = {
    "kind": "logistic",
    "target": "late",
    "features": ["distance", "hour", {"name": "origin", "levels": ["EWR", "JFK", "LGA"]}],
    "stop": {"half_width": 0.005, "parameters": ["hour"]},
}


class BaseRegressionSpec(RolesSpec):
    target: Name | None = None
    formula: FormulaText | None = Field(
        None, description="In place of `target`. `features` then only declares the categorical columns."
    )
    strict_formula: Literal[False] | None = Field(
        None, description="False in a model whose formula keeps the meaning that an earlier release gave it."
    )
    features: Features = Field(default_factory=list)
    intercept: bool = True
    exposure: Name | None = Field(None, description="For `poisson`: the column that multiplies each row's mean.")
    offset: Name | None = Field(None, description="The column that is added to each row's linear predictor.")
    solver: Literal["newton", "sgd"] = "newton"
    copies: int = Field(15, ge=0, le=limits.COPIES)
    laser: LaserOptions | None = Field(None, description="With `step`, giving it turns on `laser` and `sandwich`.")
    step: Step | None = Field(None, description="Selects the papers' plain recursion. Leave it out to self-tune.")
    start: Vector | None = None
    batch_size: int | None = Field(None, ge=1, le=10_000)
    batch_means: BatchMeansOptions | None = None

    @classmethod
    def default_solver(cls, given: dict[str, Any]) -> str:
        return "sgd" if "step" in given else "newton"

    @classmethod
    def has_path(cls, solver: object) -> bool:
        """Whether the model offers `batch_means` and `random_scaling`."""
        return solver == "sgd"

    @model_validator(mode="before")
    @classmethod
    def _resolve(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = {name: value for name, value in data.items() if value is not None or name not in cls.model_fields}
        data.setdefault("solver", cls.default_solver(data))
        defaults: dict[str, Any] = {} if "step" in data else {"laser": {}}
        if data["solver"] == "sgd":
            defaults["batch_size"] = 1
        formula = data.get("formula")
        is_formula = isinstance(formula, str) and len(formula) <= limits.FORMULA_LENGTH
        if is_formula and not formulas.parse(formula, strict=data.get("strict_formula") is not False).intercept:
            data["intercept"] = False
        if cls.has_path(data["solver"]):
            defaults["batch_means"] = {}
        return defaults | data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.target is None) == (self.formula is None):
            raise ValueError("the field 'target' is required, or else a formula, and not both")
        if not (self.intercept or (formulas.parse(self.formula).terms if self.formula else self.features)):
            raise ValueError("a model with no features needs its intercept")
        if self.exposure and self.kind != "poisson":
            raise ValueError("exposure is for the kind poisson. Other regressions take an offset, or a weight")
        if self.offset and self.kind == "quantile":
            raise ValueError('quantile takes no offset. Take it from the target, as in "formula": "I(y - z) ~ x"')
        if self.frequency and self.solver == "sgd":
            raise ValueError("frequency needs the solver newton, since SGD would take one step for many rows")
        if isinstance(self.window, int) and self.window // 2 % (self.batch_size or 1):
            raise ValueError(f"half of the window must be whole batches, and batch_size is {self.batch_size}")
        for name in ("step", "start", "batch_size", *(() if self.has_path(self.solver) else ("batch_means",))):
            if self.solver != "sgd" and getattr(self, name) is not None:
                raise ValueError(f'{name} is an option of "solver": "sgd"; the {self.solver} solver has none')
        return self

    @classmethod
    def as_stored(cls, fields: dict[str, Any]) -> dict[str, Any]:
        has_changed = isinstance(text := fields.get("formula"), str) and formulas.has_changed(text)
        return fields | {"strict_formula": False} if has_changed else fields

    def as_released(self) -> Spec:
        return self.model_validate(self.as_stored(self.to_dict()))

    def family(self) -> tuple[families.Family, Domain]:
        family, domain = _FAMILIES[self.kind]
        return family, "share" if domain == "binary" and self.weight else domain


class RegressionSpec(BaseRegressionSpec):
    """A generalised linear model of `target`, with its canonical link."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    kind: Literal["linear", "logistic", "poisson"]


class Regression(Estimator[State], Predictor):
    """`variables` says what a stored row has."""

    spec: BaseRegressionSpec

    def __init__(self, spec: BaseRegressionSpec) -> None:
        (self.family, domain), features = spec.family(), feature_columns(spec.features)
        if spec.formula:
            found = variables.of_formula(
                formulas.parse(spec.formula, strict=spec.strict_formula is None),
                features,
                domain,
                intercept=spec.intercept,
            )
        else:
            found = variables.of_features(features, Column(str(spec.target), domain=domain), intercept=spec.intercept)
        offset = variables.offset(spec.exposure, spec.offset)
        super().__init__(spec, found.design.names, found.factors + found.target + offset)
        self.design, self.factors = found.design, found.factors + offset
        self.references = found.design.references
        self._target, self.has_offset = len(found.factors.steps), bool(offset.steps)
        self.copies, self.unit_groups = self.roles.copies(spec.copies), groups.regression_groups(len(self.names))
        self.bootstrap = Bootstrap(seed=spec.seed, copies=self.copies, by_label=self.roles.clustered)
        self.batch, self.centres_target = spec.batch_size or 1, spec.intercept and self.family.identity_link
        if spec.start is not None and len(spec.start) != len(self.names):
            raise InvalidError(f"start has {len(spec.start)} values, but the model has {len(self.names)} parameters.")

    @property
    def growth(self) -> int:
        width, sampled = len(self.names), len(row_sample.Rows._fields) + len(self.names)
        return super().growth + newton.sample_size(width) * sampled + self.unit_groups * width**2 * self.roles.chained

    def offer(self, *methods: str) -> None:
        """Those of these that the model can serve."""
        can_serve = {"conb": self.copies > 0, "model": not self.family.identity_link}
        self.methods = self.roles.dependence.methods(tuple(name for name in methods if can_serve.get(name, True)))
        if "model" in self.methods and self.family.code == families.POISSON:
            self.for_few_rows = "If they are large counts, the method `model` needs no more."

    def warm_up(self, n: int, rank: int) -> Check:
        """The residuals need some degrees of freedom."""
        return table.WARM_UP(n, max(FEWEST_ROWS, max(self.known_width, rank) + _SPARE_ROWS))

    def block_size(self, seen: int) -> int:
        """The first block is fitted exactly, and is the warm start. A block holds whole batches."""
        blocks = 1 if seen else min(-(-_WARM_START_ROWS * max(self.known_width, 1) // BLOCK), _MOST_WARM_START_BLOCKS)
        return -(-blocks * BLOCK // self.batch) * self.batch

    def data(self, rows: Floats, shift: Floats | None = None) -> families.Data:
        y, offset = np.ascontiguousarray(rows[:, self._target]), None
        if self.has_offset:
            offset = np.ascontiguousarray(rows[:, self._target + 1])
            y, offset = (y - offset, None) if self.family.identity_link else (y, offset)
        return families.Data(
            x=self.design.matrix(rows, self.design.no_shift if shift is None else shift),
            y=y,
            offset=offset,
            weights=self.roles.weights(rows),
            labels=self.roles.labels(rows),
        )

    def predictor(self) -> Predictor:
        return self

    def contrasts(self, rows: Floats) -> Floats:
        return self.design.matrix(rows, self.design.no_shift)

    def offsets(self, rows: Floats) -> Floats | float:
        return rows[:, -1] if self.has_offset else 0.0

    def response(self, eta: Floats) -> families.Response:
        return self.family.response(eta)
