"""Options that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from halfwidth.environment import local_url
from halfwidth_client import Client

Name = Annotated[str, typer.Argument(metavar="MODEL", help="The model's name.", show_default=False)]
Url = Annotated[
    str | None,
    typer.Option(envvar="HALFWIDTH_URL", help="The service.", show_default="http://127.0.0.1:8000"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Level = Annotated[float, typer.Option(help="The confidence level.")]
Method = Annotated[
    str | None,
    typer.Option(
        help="laser, cluster, conb, sandwich, batch_means, random_scaling, anytime, model or newton; for `fit`, cofb."
    ),
]
Kind = Annotated[str | None, typer.Option(help="mean, linear, logistic, poisson, quantile, root, iterates or passive.")]
Target = Annotated[str | None, typer.Option(help="The column to explain.")]
Features = Annotated[str | None, typer.Option(help="Columns with commas between.", show_default="all the others")]
Categorical = Annotated[str | None, typer.Option(help="Numeric columns to treat as levels. Text ones always are.")]
Formula = Annotated[str | None, typer.Option(help='In place of --target and --features: "y ~ x + log(z) + g * x".')]
MaxLevels = Annotated[int | None, typer.Option(help="Let each categorical column learn this many levels.")]
Exposure = Annotated[str | None, typer.Option(help="For poisson: the column that multiplies each row's mean.")]
Offset = Annotated[str | None, typer.Option(help="The column that is added to the linear predictor.")]
Derived = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=EXPRESSION", help="A function of the parameters, such as odds=exp(hour). Repeatable."),
]
By = Annotated[str | None, typer.Option(help="Fit each label of this column apart, as a segment.")]
Baseline = Annotated[str | None, typer.Option(metavar="LABEL", help="Compare the other segments with this one.")]
Adjust = Annotated[str | None, typer.Option(help="Columns that no segment can affect, to narrow the comparisons.")]
Split = Annotated[str | None, typer.Option(help="The segments' planned shares, such as A=0.9,B=0.1.")]
Units = Annotated[str | None, typer.Option(help="The column that is 1 in one row of each unit, and else 0.")]
Chain = Annotated[str | None, typer.Option(help="The column that says which series a row is from.")]
Cluster = Annotated[str | None, typer.Option(help="The column that says which unit, such as a user, a row is from.")]
Weight = Annotated[str | None, typer.Option(help="The column that has each row's weight.")]
Frequency = Annotated[str | None, typer.Option(help="The column that says how many identical rows each stands for.")]
Time = Annotated[str | None, typer.Option(help="The column that has each row's time: a number, or in ISO 8601.")]
BurnIn = Annotated[
    str | None,
    typer.Option(help="What to leave out at the start of each chain and segment: rows, auto, or a time such as 100s."),
]
Tau = Annotated[float | None, typer.Option(help="Which quantile.", show_default="0.5")]
Quantiles = Annotated[str | None, typer.Option(help="For a mean: quantiles to add, such as 0.05,0.5,0.95.")]
Window = Annotated[str | None, typer.Option(help="Answer from the latest rows only: so many, or a time such as 5m.")]
Spec = Annotated[str | None, typer.Option(help="Any fields of a spec: JSON, or a file of it.")]
Columns = Annotated[str | None, typer.Option(help="Names, with commas between, for a file that has no header.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, '.' or ',', if the file leaves it open.")]
Encoding = Annotated[str | None, typer.Option(help="The text's encoding, if not Unicode or Windows-1252.")]


def client(url: str | None, patience: float = 2.0) -> Client:
    """Someone at a terminal wants to hear soon that nothing is running. Work under way can be more patient."""
    return Client(url or local_url(), retry_for=patience)


def names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def numbers(text: str | None, option: str = "--quantiles") -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in names(text)]
    except ValueError:
        raise typer.BadParameter("give numbers with commas between, such as 0.5,0.99.", param_hint=option) from None


def span(text: str | None) -> int | str | dict[str, str] | None:
    """A number of rows, a length of time with its unit, or a word."""
    try:
        return None if text is None else int(text)
    except ValueError:
        return {"time": text} if text and text[:1].isdigit() and text[-1:].isalpha() else text


def expressions(given: list[str] | None) -> dict[str, str] | None:
    parts = [text.partition("=") for text in given or ()]
    if not all(name.strip() and expression.strip() for name, _, expression in parts):
        raise typer.BadParameter("give a name, =, and an expression, such as odds=exp(hour).", param_hint="--derived")
    return {name.strip(): expression.strip() for name, _, expression in parts} or None


def comparison(baseline: str | None, adjust: str | None, split: str | None, units: str | None) -> dict[str, Any] | None:
    try:
        shares = {label: float(share) for label, _, share in (pair.rpartition("=") for pair in names(split))}
    except ValueError:
        raise typer.BadParameter("give each label's share, such as A=0.9,B=0.1.", param_hint="--split") from None
    fields = {"baseline": baseline, "adjust": names(adjust), "split": shares, "units": units}
    return {name: value for name, value in fields.items() if value} or None


def json_object(option: str, text: str | None) -> dict[str, Any]:
    """Given as it is, or in a file."""
    try:
        found = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes()) if text else {}
    except json.JSONDecodeError as error:
        raise ValueError(f"{option} is not JSON: {error}.") from None
    if not isinstance(found, dict):
        raise ValueError(f"{option} must be a JSON object.")
    return found


def spec_from(text: str | None, features: str | None, **flags: Any) -> dict[str, Any]:
    """Flags win over the JSON."""
    spec = json_object("--spec", text)
    flags["features"] = None if features is None else names(features)
    spec |= {name: value for name, value in flags.items() if value is not None}
    if "kind" not in spec:
        raise typer.BadParameter("say what to estimate, for example --kind mean.", param_hint="--kind")
    return spec
