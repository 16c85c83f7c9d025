"""A stopping rule, as users write it."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, WithJsonSchema, model_validator

from halfwidth.models import limits
from halfwidth.models.errors import listed
from halfwidth.models.spec.fields import Count, Label, Name, Number, Positive, Strict, check_level

WIDTHS, DECISIONS = ("half_width", "relative", "relative_sd"), ("excludes", "above", "below")
_OF_A_RACE, _AT_THE_TOP = ("best", "goal", "tolerance", "segments"), ("level", "min_n", "max_n")

Target = Annotated[
    Annotated[Positive, Tag("(one)")]
    | Annotated[dict[str, Positive], Field(min_length=1, max_length=limits.WIDE_PARAMETERS), Tag("(by parameter)")],
    Discriminator(lambda value: "(by parameter)" if isinstance(value, dict) else "(one)"),
]
Members = Annotated[list["Member"], Field(min_length=1, max_length=limits.MEMBERS)]
# Tools that read the OpenAPI document often fail on a schema that contains itself.
InnerMembers = Annotated[Members, WithJsonSchema({"type": "array", "items": {"type": "object"}, "minItems": 1})]


class Member(Strict):
    """What a rule waits for. It may stand in another rule's `any` or `all`."""

    half_width: Target | None = Field(None, description="One for all watched parameters, or one for each by its name.")
    relative: Target | None = Field(None, description="As a share of the estimate's size.")
    relative_sd: Target | None = Field(None, description="As a share of the series' standard deviation.")
    excludes: Number | None = Field(None, description="A value that some `anytime` interval must leave out.")
    above: Number | None = Field(None, description="A value that some one-sided `anytime` bound must lie above.")
    below: Number | None = Field(None, description="A value that some one-sided `anytime` bound must lie below.")
    within: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = Field(
        None, description="The two values that every `anytime` interval must lie between."
    )
    ess: Positive | None = Field(None, description="The effective sample size that every parameter needs as well.")
    rhat: Annotated[Positive, Field(gt=1)] | None = Field(None, description="The highest R-hat that any may have.")
    best: Name | None = Field(None, description="The parameter by which the segments are ranked.")
    goal: Literal["min", "max"] | None = Field(None, description="Whether the lowest is best, or the highest.")
    tolerance: Positive | None = Field(None, description="A segment that is this near to the best will do.")
    segments: list[Label] | None = Field(
        None, min_length=1, max_length=limits.SEGMENTS, description="The labels that `best` must wait for."
    )
    any: InnerMembers | None = None
    all: InnerMembers | None = None
    parameters: list[str] | None = Field(None, min_length=1, max_length=limits.WIDE_PARAMETERS)
    method: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_its_own_fields(cls, given: object) -> object:
        if isinstance(given, dict) and (strays := [x for x in _AT_THE_TOP if x in given and x not in cls.model_fields]):
            raise ValueError(f"{listed(strays)} holds for the whole rule. Put it beside `any` or `all`, at the top")
        return given

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        widths, decisions = self.given(*WIDTHS), self.given(*DECISIONS, "within")
        if lists := self.given("any", "all"):
            if others := [*lists[1:], *widths, *decisions, *self.given(*_OF_A_RACE)]:
                raise ValueError(f"{listed(others)} cannot stand beside {lists[0]}. Make it one of its members")
        elif self.given(*_OF_A_RACE):
            if lacking := [name for name in ("best", "goal", "tolerance") if not getattr(self, name)]:
                raise ValueError(
                    f"the rule lacks {listed(lacking)}. These three go together: "
                    '{"best": "wait", "goal": "min", "tolerance": 0.1}'
                )
            if widths or decisions or self.parameters:
                raise ValueError("best is a rule of its own, and takes no half-width, decision or parameters")
        elif len(widths) > 1 or not (widths or decisions or self.ess or self.rhat):
            raise ValueError(
                "a rule needs exactly one of half_width, relative and relative_sd, or a decision (excludes, above, "
                "below or within), or both. Or else it needs ess, rhat, best, any or all"
            )
        elif decisions and not widths and self.method not in (None, "anytime"):
            raise ValueError(
                f"{decisions[0]} always uses anytime: any other interval leaves the truth out sooner or later"
            )
        if self.within and self.within[0] >= self.within[1]:
            raise ValueError("within takes a lower value and then a higher one, such as [-0.01, 0.01]")
        if isinstance(self.target, dict) and set(self.parameters or self.target) != set(self.target):
            raise ValueError(f"{widths[0]} names the parameters to watch, so leave `parameters` out")
        return self

    def given(self, *fields: str) -> list[str]:
        return [name for name in fields if getattr(self, name) is not None]

    @property
    def width(self) -> str | None:
        """The field that has the half-width's target."""
        return next(iter(self.given(*WIDTHS)), None)

    @property
    def target(self) -> float | dict[str, float] | None:
        return self.half_width or self.relative or self.relative_sd

    @property
    def watched(self) -> list[str] | None:
        """The names that were given."""
        return list(self.target) if isinstance(self.target, dict) else self.parameters

    @property
    def members(self) -> list["Member"]:
        """Each has this rule's `parameters` and `method`, unless it has its own."""
        return [
            each.model_copy(
                update={"parameters": each.watched or self.parameters, "method": each.method or self.method}
            )
            for each in self.any or self.all or ()
        ]

    def parts(self) -> Iterator["Member"]:
        """Itself, and its members at every depth."""
        yield self
        for member in self.members:
            yield from member.parts()


class Rule(Member):
    """Stop once the intervals are narrow enough, a decision can be made, or the `best` segment is known."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"half_width": 0.005, "parameters": ["hour"]}]})

    any: Members | None = Field(None, description="Rules of which one must be met.")
    all: Members | None = Field(None, description="Rules that must all be met at once.")
    level: float = 0.95
    min_n: Count | None = None
    max_n: Annotated[Count, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_level(self.level)
        if self.max_n is not None and (self.min_n or 0) > self.max_n:
            raise ValueError(f"min_n is {self.min_n}, which is above max_n, {self.max_n}")
        _, *members = self.parts()
        if len(members) > limits.MEMBERS:
            raise ValueError(f"the rule has {len(members):,} members in all, and the limit is {limits.MEMBERS}")
        if sum(bool(member.best) for member in members) > 1:
            raise ValueError("only one member can be best, since the segments that it drops get no more rows")
        return self

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)
