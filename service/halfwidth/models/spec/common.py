"""The parts that specs have in common."""

from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator
from pydantic_core import ErrorDetails

from halfwidth.models import limits
from halfwidth.models.encoding.columns import OTHER, Column
from halfwidth.models.encoding.spelling import MISSING, spelling
from halfwidth.models.errors import InvalidError, listed, shown, suggestion
from halfwidth.stats.variance import laser, path_sums

Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH)]
Source = Annotated[str, Field(min_length=1, max_length=limits.EXPRESSION_LENGTH)]
Positive = Annotated[float, Field(gt=0, le=limits.MAGNITUDE)]
Number = Annotated[float, Field(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Tau = Annotated[float, Field(ge=1e-6, le=1 - 1e-6)]
Count = Annotated[int, Field(ge=0, le=10**15)]
Vector = Annotated[list[Number], Field(max_length=limits.PARAMETERS)]


def _spelled(label: object) -> object:
    if isinstance(label, str) and label.strip().lower() in MISSING:
        raise ValueError(f"in a row, {shown(label)} stands for a missing value, so no segment can have that label")
    return spelling(label) if isinstance(label, str | Real) else label


Label = Annotated[Name, BeforeValidator(_spelled, json_schema_input_type=str | float | bool)]  # of a segment


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def require_distinct(what: str, values: Iterable[object]) -> None:
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise ValueError(f"{what} must be distinct, but {listed(repeated)} occurs more than once")


def check_level(level: float) -> float:
    if not 0 < level < 1:
        hint = f" Did you mean {level / 100:.10g}?" if 1 < level < 100 else " The usual one is 0.95."
        raise InvalidError(f"level is {level:g}, but must lie strictly between 0 and 1.{hint}")
    return level


class Categorical(Strict):
    """A feature with named levels. The first is the reference. With `max_levels`, more are learnt as they appear."""

    name: Name
    levels: list[Name | bool | Annotated[int, Field(ge=-(2**53), le=2**53)] | float] = Field(
        default_factory=list, max_length=limits.LEVELS
    )
    max_levels: Annotated[int, Field(ge=1, le=limits.LEVELS)] | None = Field(
        None, description="Counting those in `levels`. Any further ones share the level `(other)`."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct("levels", self.levels)
        require_distinct("levels", map(str, self.levels))
        if self.max_levels is None and len(self.levels) < 2:
            raise ValueError("levels should have at least 2 items. Or give max_levels, to have them learnt")
        if self.max_levels is not None and len(self.levels) > self.max_levels:
            raise ValueError(f"max_levels is {self.max_levels}, but {len(self.levels)} levels are declared")
        if self.max_levels is not None and OTHER in self.levels:
            raise ValueError(f"with max_levels, the level {OTHER} is kept for those that find no room")
        return self

    def column(self) -> Column:
        if self.max_levels is None:
            return Column(self.name, tuple(self.levels), is_feature=True)
        return Column.learning(self.name, self.levels, self.max_levels)


Feature = Annotated[
    Annotated[Name, Tag("(name)")] | Annotated[Categorical, Tag("(categorical)")],
    Discriminator(lambda value: "(categorical)" if isinstance(value, dict | Categorical) else "(name)"),
]
Features = Annotated[list[Feature], Field(max_length=limits.PARAMETERS)]


def feature_columns(features: Sequence[str | Categorical]) -> tuple[Column, ...]:
    return tuple(Column(f, is_feature=True) if isinstance(f, str) else f.column() for f in features)


class Step(Strict):
    """The step size `scale * t^-decay`."""

    scale: Positive = 0.5
    decay: float = Field(0.501, ge=0, le=1)


class LaserOptions(Strict):
    """The taper's exponent, and the memory: constant for phi = 2, of order n^(1/(2q+1)) for phi = 1."""

    q: int = Field(1, ge=1, le=8)
    phi: Literal[1, 2] = 2

    def build(self, *, cancels: bool = False) -> laser.Laser:
        return laser.Laser(q=self.q, phi=self.phi, cancels=cancels, sums_late_rows=True)


class BatchMeansOptions(Strict):
    """The number of batches (by default 20, or d + 10 from ten parameters on) and how their sizes run."""

    batches: int | None = Field(None, ge=2, le=limits.PARAMETERS + 10)
    sizes: path_sums.Sizes = "increasing"

    def build(self, width: int) -> path_sums.Path:
        return path_sums.Path(batches=self.batches or path_sums.default_batches(width), sizes=self.sizes)


class Rule(Strict):
    """Stop once all watched half-widths are within the target, one `excludes` a value, or the `best` is known."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"half_width": 0.005, "parameters": ["hour"]}]})

    half_width: Positive | None = None
    relative: Positive | None = Field(None, description="As a share of the estimate's size.")
    relative_sd: Positive | None = Field(None, description="As a share of the series' standard deviation.")
    excludes: Number | None = Field(None, description="A value that some `anytime` interval must leave out.")
    best: Name | None = Field(None, description="The parameter by which the segments are ranked.")
    goal: Literal["min", "max"] | None = Field(None, description="Whether the lowest is best, or the highest.")
    tolerance: Positive | None = Field(None, description="A segment that is this near to the best will do.")
    segments: list[Label] | None = Field(
        None, min_length=1, max_length=limits.SEGMENTS, description="The labels that `best` must wait for."
    )
    parameters: list[str] | None = Field(None, min_length=1, max_length=limits.WIDE_PARAMETERS)
    level: float = 0.95
    method: str | None = None
    min_n: Count | None = None
    max_n: Annotated[Count, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_level(self.level)
        widths = sum(target is not None for target in (self.half_width, self.relative, self.relative_sd))
        if self.best or self.goal or self.tolerance or self.segments:
            if lacking := [name for name in ("best", "goal", "tolerance") if not getattr(self, name)]:
                raise ValueError(
                    f"the rule lacks {listed(lacking)}. These three go together: "
                    '{"best": "wait", "goal": "min", "tolerance": 0.1}'
                )
            if widths or self.excludes is not None or self.parameters:
                raise ValueError("best is a rule of its own, and takes no half-width, excludes or parameters")
        elif widths > 1 or (not widths and self.excludes is None):
            raise ValueError(
                "a rule needs exactly one of half_width, relative and relative_sd, or excludes, or both, or else best"
            )
        elif not widths and self.method not in (None, "anytime"):
            raise ValueError("excludes always uses anytime: any other interval leaves the truth out sooner or later")
        if self.max_n is not None and (self.min_n or 0) > self.max_n:
            raise ValueError(f"min_n is {self.min_n}, which is above max_n, {self.max_n}")
        return self

    @property
    def criterion(self) -> str:
        """The width's, if there is one."""
        named = (name for name in ("half_width", "relative", "relative_sd", "best") if getattr(self, name))
        return next(named, "excludes")

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)


class Spec(Strict):
    kind: str
    stop: Rule | None = None
    missing: Literal["skip", "reject"] = "skip"
    seed: int = Field(0, ge=0, lt=2**63)
    horizon: Annotated[Count, Field(ge=1)] = Field(10_000, description="The n at which `anytime` is tightest.")
    derived: Annotated[dict[Name, Source], Field(min_length=1, max_length=limits.DERIVED)] | None = Field(
        None, description='Named functions of the parameters, such as {"per_order": "revenue / orders"}.'
    )

    def as_released(self) -> "Spec":
        """What the same words meant in an earlier release, if a default has changed since."""
        return self

    def to_dict(self) -> dict[str, Any]:
        resolved = self.model_dump(mode="json", exclude_none=True, exclude={"stop"})
        return resolved | {"stop": self.stop.to_dict()} if self.stop else resolved


class Compare(Strict):
    """Every other segment against the baseline: the difference `.diff`, and the ratio less one, `.lift`."""

    baseline: Label
    adjust: list[Name] | None = Field(
        None, min_length=1, max_length=limits.COVARIATES, description="Columns that no segment can affect (CUPED)."
    )
    split: dict[Label, Positive] | None = Field(
        None, min_length=2, max_length=limits.SEGMENTS, description="The planned shares. A mismatch holds the stop."
    )
    units: Name | None = Field(None, description="The column that is 1 in one row of each unit, and 0 in its others.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct("adjust", self.adjust or ())
        if self.split is not None and len(self.split) < 2:
            raise ValueError("split needs two labels that differ")
        return self


class RolesSpec(Spec):
    by: Name | None = Field(None, description="Each label of this column is a segment, which gets a fit of its own.")
    compare: Compare | None = None
    burn_in: Count = Field(0, description="Rows to leave out at the start of each chain and each segment.")
    chain: Name | None = Field(None, description="Rows with the same label in this column are one series.")
    cluster: Name | None = Field(None, description="Rows with the same label in this column may depend on each other.")
    weight: Name | None = Field(None, description="The column that has each row's weight, 0 or more.")
    frequency: Name | None = Field(None, description="The column that says how many identical rows each stands for.")
    window: Annotated[Count, Field(ge=limits.SHORTEST_WINDOW)] | None = Field(
        None, description="Answers rest on at most this many recent rows, and on at least half as many."
    )

    @model_validator(mode="after")
    def _one_label(self) -> Self:
        if self.chain and self.cluster:
            raise ValueError("give chain for a few long series or cluster for many units, and not both")
        if self.frequency and (self.weight or self.chain):
            raise ValueError("frequency counts independent rows, so it goes with neither weight nor chain")
        if self.by and self.by in (self.chain, self.cluster):
            raise ValueError("by needs a column of its own, and not that of chain or cluster")
        if self.compare and not self.by:
            raise ValueError('compare is for segments. Name their column too, as in "by": "arm"')
        if self.compare and self.compare.adjust and self.kind != "mean":
            raise ValueError("compare.adjust is for the kind mean. In a regression, make those columns features")
        return self


_Model = TypeVar("_Model", bound=BaseModel)


def validate(model: type[_Model], data: object) -> _Model:
    """Validate with pydantic, and word its complaints for the user."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        complaints = [describe(item, model.model_fields) for item in error.errors(include_url=False)[:5]]
        raise InvalidError(" ".join(complaints)) from None


def describe(error: ErrorDetails, fields: Iterable[str] = ()) -> str:
    parts = [str(part)[:60] for part in error["loc"] if not str(part).startswith("(")]
    where = ".".join(parts)
    if error["type"] == "extra_forbidden":
        return f"Unknown field {shown(where)}." + (suggestion(where, fields) if len(parts) == 1 else "")
    if error["type"] == "missing":
        return f"The field {shown(where)} is required."
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] not in ("value_error", "too_long"):
        message += f", not {shown(error['input'])}"
    return (f"{where}: {message}" if where else message) + ("" if message.endswith((".", "?")) else ".")
