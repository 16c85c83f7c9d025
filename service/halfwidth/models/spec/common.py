"""The parts that specs have in common."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from halfwidth.models import limits
from halfwidth.models.encoding.columns import OTHER, Column
from halfwidth.models.spec.fields import Count, Label, Name, Positive, Source, Strict, require_distinct
from halfwidth.models.spec.rule import Rule
from halfwidth.models.spec.span import BurnIn, Span, Window, refuse_bare_time
from halfwidth.stats.variance import laser, path_sums


class Categorical(Strict):
    """A feature with named levels. The first is the reference. With `max_levels` or no `levels`, more are learnt."""

    name: Name
    levels: list[Name | bool | Annotated[int, Field(ge=-(2**53), le=2**53)] | float] = Field(
        default_factory=list, max_length=limits.LEVELS
    )
    max_levels: Annotated[int, Field(ge=1, le=limits.LEVELS)] | None = Field(
        None, description="Counting those in `levels`. Any further ones share the level `(other)`."
    )

    @model_validator(mode="before")
    @classmethod
    def _learns_by_default(cls, given: Any) -> Any:
        is_open = isinstance(given, dict) and "levels" not in given and given.get("max_levels") is None
        return given | {"max_levels": limits.DEFAULT_LEVELS} if is_open else given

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

    @classmethod
    def as_stored(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """The fields that keep the meaning of those that a released format has."""
        return fields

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
    burn_in: BurnIn = Field(
        0,
        description="What to leave out at the start of each chain and segment: rows, time, or with `auto` the warm-up.",
    )
    chain: Name | None = Field(None, description="Rows with the same label in this column are one series.")
    cluster: Name | None = Field(None, description="Rows with the same label in this column may depend on each other.")
    weight: Name | None = Field(None, description="The column that has each row's weight, 0 or more.")
    frequency: Name | None = Field(None, description="The column that says how many identical rows each stands for.")
    time: Name | None = Field(None, description="The column that has each row's time: a number, or in ISO 8601.")
    window: Window | None = Field(
        None,
        description="Answers rest on at most this many of the latest rows, or this much time, and on at least half.",
    )

    _refuse_bare_time = field_validator("burn_in", "window", mode="before")(refuse_bare_time)

    @model_validator(mode="after")
    def _has_what_its_spans_need(self) -> Self:
        for field in ("window", "burn_in"):
            if isinstance(getattr(self, field), Span) and not self.time:
                raise ValueError(f'this {field} is a length of time. Name the column that has it, as in "time": "ts"')
        if self.time and self.time in (self.by, self.chain, self.cluster, self.weight, self.frequency):
            raise ValueError("time needs a column of its own")
        if self.burn_in != "auto":
            return self
        if self.kind not in ("mean", "quantile") or getattr(self, "step", None):
            raise ValueError("burn_in auto is for a mean, or a quantile with no step. Give a number of rows, or a time")
        if self.cluster:
            raise ValueError(
                "burn_in auto follows series, and not units. Use chain for up to 256 runs, or a burn_in by time"
            )
        if self.frequency:
            raise ValueError("a table with frequency has no order, and so no warm-up for burn_in auto to find")
        if self.window:
            raise ValueError("a window leaves the warm-up behind by itself. Give it or burn_in auto, and not both")
        return self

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
