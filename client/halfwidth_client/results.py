"""The service's answers. The client, the in-process `Model` and the OpenAPI schema share these types."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, Self

from halfwidth_client import plots, tables

ModelStatus = Literal["warming_up", "ok", "diverged"]
ParameterStatus = Literal["ok", "not_identified", "low_information"]


@dataclass(frozen=True)
class Result:
    # The fields that hold lists of other results.
    _nested: ClassVar[dict[str, type["Result"]]] = {}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Fields that a newer service added are ignored."""
        known = {f.name: data[f.name] for f in fields(cls) if f.name in data}
        for name, kind in cls._nested.items():
            known[name] = [kind.from_dict(item) for item in known.get(name, ())]
        return cls(**known)

    def to_dict(self) -> dict[str, Any]:
        """The result as the HTTP API gives it."""
        return asdict(self)

    def __getitem__(self, key: str) -> Any:
        if key not in vars(self):
            raise KeyError(key)
        return getattr(self, key)


@dataclass(frozen=True)
class Receipt(Result):
    """What became of a request's rows. `n` counts all rows that the model has accepted."""

    accepted: int
    skipped: int
    n: int
    stopped: bool
    warnings: list[str] = field(default_factory=list)

    # Whether the idempotency key was known, so that nothing was added. Over HTTP this is a header, not a field.
    replayed = False

    def as_replay(self) -> "Receipt":
        replay = replace(self)
        object.__setattr__(replay, "replayed", True)
        return replay

    def followed_by(self, later: "Receipt") -> "Receipt":
        """One receipt for two requests."""
        accepted, skipped = self.accepted + later.accepted, self.skipped + later.skipped
        return Receipt(accepted, skipped, later.n, later.stopped, self.warnings + later.warnings)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value != [] and name != "replayed"}


@dataclass(frozen=True)
class Parameter(Result):
    """An estimate and its interval. What is not known is null.

    The interval may be asymmetric, and `half_width` is half its length. `ess` is the effective sample size.
    With chains, `rhat` is their R-hat, and `ess_tail` the effective size for the 5% and 95% quantiles. `p_value` is
    against 0, and agrees with the interval.
    """

    name: str
    estimate: float | None
    std_error: float | None
    lower: float | None
    upper: float | None
    half_width: float | None
    status: ParameterStatus
    ess: float | None = None
    rhat: float | None = None
    p_value: float | None = None
    ess_tail: float | None = None


class _Table(Result):
    """A result that holds intervals: it prints as a table, and `result["hour"]` finds one by name."""

    def _contents(self) -> tuple[str, Sequence[Parameter], Sequence[str]]:
        raise NotImplementedError

    def __getitem__(self, key: str) -> Any:
        found = [row for row in self._contents()[1] if row.name == key]
        return found[0] if found else super().__getitem__(key)

    def to_pandas(self) -> Any:
        """One row for each parameter, indexed by name."""
        import pandas

        frame = pandas.DataFrame(map(vars, self._contents()[1]), columns=[f.name for f in fields(Parameter)])
        return frame.astype(dict.fromkeys(frame.columns.difference(["name", "status"]), float)).set_index("name")

    def plot(self, ax: Any = None) -> Any:
        """Draw each estimate with its interval. It needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.
        """
        return plots.forest(*self._contents(), ax)

    def _table(self) -> tuple[str, list[list[str]], Sequence[str]]:
        title, parameters, notes = self._contents()
        rows = [["", "estimate", "std error", "lower", "upper", "half-width", "status"]]
        for p in parameters:
            values = (p.estimate, p.std_error, p.lower, p.upper, p.half_width)
            rows.append([p.name, *(tables.number(value, p.std_error) for value in values), p.status])
        extras = ("p", "", [p.p_value for p in parameters]), ("R-hat", "-", [p.rhat for p in parameters])
        for heading, unknown, found in extras:
            if any(value is not None for value in found):
                cells = [heading, *(unknown if value is None else f"{value:.3f}" for value in found)]
                rows = [[*row[:-1], cell, row[-1]] for row, cell in zip(rows, cells, strict=True)]
        return title, rows, notes

    def __repr__(self) -> str:
        return tables.as_text(*self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(*self._table())


@dataclass(frozen=True, repr=False)
class Reading(Result):
    model: str
    n: int
    status: ModelStatus
    method: str
    level: float
    warnings: list[str]

    def _title(self) -> str:
        state = "" if self.status == "ok" else f", {self.status}"
        return f"{self.model}: n = {self.n:,}, {self.level * 100:.8g}% by {self.method}{state}"


@dataclass(frozen=True, repr=False)
class Intervals(_Table, Reading):
    """An interval for each parameter. `diagnostics` depends on the kind, and `skipped` counts incomplete or late rows.

    `doubts` has the parameters that are under a warning, by its cause, such as "drift" or "chains". With `by`,
    `segments` has the rows that each label's answers rest on. `references` has the reference level of each feature
    whose levels are learnt.
    """

    parameters: list[Parameter]
    diagnostics: dict[str, float | None] = field(default_factory=dict)
    skipped: int = 0
    doubts: dict[str, list[str]] = field(default_factory=dict)
    segments: dict[str, int] = field(default_factory=dict)
    references: dict[str, str] = field(default_factory=dict)
    _nested: ClassVar[dict[str, type[Result]]] = {"parameters": Parameter}

    def _contents(self) -> tuple[str, Sequence[Parameter], Sequence[str]]:
        title, warm_up = self._title(), self.diagnostics.get("burn_in")
        if "window_start" in self.diagnostics:
            title += f"; the window has {self.diagnostics['rows_used']:,.0f} rows"
        title += f"; {warm_up:,.0f} rows of warm-up left out" if warm_up else ""
        title += "".join(f"; the reference of {name} is {level}" for name, level in self.references.items())
        return title, self.parameters, self.warnings


@dataclass(frozen=True, repr=False)
class Contrast(_Table, Reading):
    """An interval for a function of the parameters. `status` is the function's own."""

    status: ParameterStatus  # type: ignore[assignment]
    name: str
    estimate: float | None
    std_error: float | None
    lower: float | None
    upper: float | None
    half_width: float | None
    p_value: float | None = None

    def _contents(self) -> tuple[str, Sequence[Parameter], Sequence[str]]:
        return self._title(), [Parameter.from_dict(vars(self))], self.warnings


@dataclass(frozen=True, repr=False)
class Predictions(_Table, Reading):
    """An interval for the mean response (for `quantile`, the quantile) at each given row."""

    predictions: list[Parameter]
    _nested: ClassVar[dict[str, type[Result]]] = {"predictions": Parameter}

    def _contents(self) -> tuple[str, Sequence[Parameter], Sequence[str]]:
        return self._title(), self.predictions, self.warnings


@dataclass(frozen=True)
class Region(Reading):
    """The ellipsoid of all x with `(x - center)' inverse(shape) (x - center) <= threshold`."""

    parameters: list[str]
    center: list[float] | None
    shape: list[list[float]] | None
    threshold: float | None
    contains: bool | None


@dataclass(frozen=True)
class FailedCheck(Result):
    """A diagnostic that holds a stop back: its `value`, and the `threshold` that it has yet to pass.

    `parameter` is null for a check on the whole model, and `value` is null where it could not be measured.
    """

    name: str
    parameter: str | None
    value: float | None
    threshold: float | None


@dataclass(frozen=True, repr=False)
class StopStatus(_Table):
    """Before the stop, `estimated_n` is a forecast, and `blocking` names what holds it back, worst first.

    `checks` has each diagnostic that would hold it back even if the intervals were narrow enough. After the stop,
    `parameters` stays as it was at `stopped_at`, and `contradicted` names those that have moved too far.

    Under the rule `best`, `best` is the leading label, and `contenders` has the labels that still need rows.

    A stop rests on `rows_used` rows. If it is a decision that came after a change, they begin with `first_row`.
    """

    stopped: bool
    reason: str | None
    stopped_at: int | None
    n: int
    estimated_n: int | None
    rule: dict[str, Any] | None
    parameters: list[Parameter]
    status: ModelStatus = "ok"
    warnings: list[str] = field(default_factory=list)
    blocking: list[str] = field(default_factory=list)
    targets: dict[str, float] = field(default_factory=dict)  # the half-width that each watched parameter needs
    contradicted: list[str] = field(default_factory=list)
    checks: list[FailedCheck] = field(default_factory=list)
    best: str | None = None
    contenders: list[str] = field(default_factory=list)
    rows_used: int | None = None
    first_row: int | None = None
    _nested: ClassVar[dict[str, type[Result]]] = {"parameters": Parameter, "checks": FailedCheck}

    def _contents(self) -> tuple[str, Sequence[Parameter], Sequence[str]]:
        title = f"Not stopped at n = {self.n:,}"
        if self.stopped:
            title = f"Stopped at n = {self.stopped_at:,} ({self.reason})"
        elif self.estimated_n:
            title += f"; expected near n = {self.estimated_n:,}"
        if self.best is not None:
            title += f"; {self.best} " + ("is best" if self.reason == "best" else "leads")
            title += f" among {len(self.contenders)} contenders" * (len(self.contenders) > 1)
        elif self.blocking and len(self.parameters) > 1:
            title += f"; held back most by {self.blocking[0]}"
        return title, self.parameters, self.warnings


@dataclass(frozen=True, repr=False)
class Update(Intervals):
    """One event of a live feed: the intervals, and the stopping rule's status."""

    stop: StopStatus = field(kw_only=True)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return super().from_dict(data | {"stop": StopStatus.from_dict(data["stop"])})


@dataclass(frozen=True)
class Point(Result):
    """Where to evaluate next. A `root` value may name `step`; `spread` is a `passive` iterate's noise."""

    point: list[float] | None
    step: int
    n: int
    status: ModelStatus
    spread: list[float] | None = None
    constraints: dict[str, list[float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Moment(Result):
    """The intervals as they were after `n` rows."""

    n: int
    parameters: list[Parameter]
    _nested: ClassVar[dict[str, type[Result]]] = {"parameters": Parameter}


@dataclass(frozen=True, repr=False)
class History(Result):
    """A bounded trace of the default method's intervals, ending with the present ones."""

    model: str
    method: str
    level: float
    points: list[Moment]
    _nested: ClassVar[dict[str, type[Result]]] = {"points": Moment}

    def to_pandas(self) -> Any:
        """One row for each n and parameter."""
        import pandas

        return pandas.DataFrame([{"n": point.n, **vars(p)} for point in self.points for p in point.parameters])

    def plot(self, ax: Any = None, *, parameters: Sequence[str] | None = None) -> Any:
        """Draw the estimates and their intervals against n. It needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        parameters : sequence of str, optional
            Only these. The default is the first ten.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.
        """
        return plots.trace(self, [parameters] if isinstance(parameters, str) else parameters, ax)

    def _table(self) -> tuple[str, list[list[str]], Sequence[str]]:
        rows = [["", "n", "estimate", "lower", "upper", "status"]]
        for point in self.points:
            for p in point.parameters:
                numbers = (tables.number(value, p.std_error) for value in (p.estimate, p.lower, p.upper))
                rows.append([p.name, f"{point.n:,}", *numbers, p.status])
        return f"{self.model}: the history, {self.level * 100:.8g}% by {self.method}", rows, ()

    def __repr__(self) -> str:
        return tables.as_text(*self._table())

    def _repr_html_(self) -> str:
        return tables.as_html(*self._table())


@dataclass(frozen=True)
class ModelInfo(Result):
    """A model's spec with every default filled in, and where it stands. The first method is the default."""

    name: str
    spec: dict[str, Any]
    n: int
    skipped: int
    status: ModelStatus
    stopped: bool
    parameters: list[str]
    methods: list[str]
    columns: list[str] = field(default_factory=list)  # that it reads of each row
    declared: dict[str, Any] | None = None  # the spec before its first rows, if they have added to it


@dataclass(frozen=True)
class ModelSummary(Result):
    name: str
    kind: str
    n: int
    stopped: bool


@dataclass(frozen=True)
class ModelPage(Result):
    """Models in order of name. Pass `next` as `after` for the following page; it is null on the last."""

    models: list[ModelSummary]
    next: str | None
    _nested: ClassVar[dict[str, type[Result]]] = {"models": ModelSummary}
