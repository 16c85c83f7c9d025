"""`halfwidth create`, `list`, `delete`, `export` and `restore`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from halfwidth.cli import options
from halfwidth.loading import load
from halfwidth_client import ConflictError
from halfwidth_client.plans import given
from halfwidth_client.tables import as_text, printable


def create(
    name: options.Name,
    kind: options.Kind = None,
    target: options.Target = None,
    features: options.Features = None,
    formula: options.Formula = None,
    like: Annotated[str | None, typer.Option(help="A file to take the features and their levels from.")] = None,
    columns: options.Columns = None,
    categorical: options.Categorical = None,
    max_levels: options.MaxLevels = None,
    exposure: options.Exposure = None,
    offset: options.Offset = None,
    derived: options.Derived = None,
    by: options.By = None,
    baseline: options.Baseline = None,
    adjust: options.Adjust = None,
    split: options.Split = None,
    units: options.Units = None,
    chain: options.Chain = None,
    cluster: options.Cluster = None,
    weight: options.Weight = None,
    frequency: options.Frequency = None,
    time: options.Time = None,
    burn_in: options.BurnIn = None,
    half_width: Annotated[float | None, typer.Option(help="Stop at this half-width.")] = None,
    excludes: Annotated[float | None, typer.Option(help="Stop once an anytime interval leaves this value out.")] = None,
    above: Annotated[float | None, typer.Option(help="Stop once a parameter is shown to be above this.")] = None,
    below: Annotated[float | None, typer.Option(help="Stop once a parameter is shown to be below this.")] = None,
    within: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="Stop once all lie between these.")] = None,
    ess: Annotated[float | None, typer.Option(help="Stop no sooner than at this effective sample size.")] = None,
    rhat: Annotated[float | None, typer.Option(help="Stop no sooner than R-hat is down to this.")] = None,
    best: Annotated[str | None, typer.Option(help="Stop once the segment that is best in this is known.")] = None,
    goal: Annotated[str | None, typer.Option(help="For --best: min or max.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="For --best: so near to the best is good enough.")] = None,
    segments: Annotated[str | None, typer.Option(help="For --best: the labels to wait for.")] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", help="One for the rule to watch. Repeatable.")
    ] = None,
    rule: Annotated[str | None, typer.Option("--stop", help="Any fields of a rule: JSON, or a file of it.")] = None,
    tau: options.Tau = None,
    quantiles: options.Quantiles = None,
    window: options.Window = None,
    spec: options.Spec = None,
    url: options.Url = None,
) -> None:
    """Create a model."""
    stop = options.json_object("--stop", rule) | given(half_width=half_width, parameters=parameters or None)
    stop |= given(excludes=excludes, above=above, below=below, within=options.numbers(within, "--within"))
    stop |= given(ess=ess, rhat=rhat)
    stop |= given(best=best, goal=goal, tolerance=tolerance, segments=options.names(segments) or None)
    fields = options.spec_from(
        spec,
        features,
        kind=kind,
        target=target,
        formula=formula,
        exposure=exposure,
        offset=offset,
        derived=options.expressions(derived),
        stop=stop or None,
        by=by,
        compare=options.comparison(baseline, adjust, split, units),
        chain=chain,
        cluster=cluster,
        weight=weight,
        frequency=frequency,
        time=time,
        burn_in=options.span(burn_in),
        tau=tau,
        quantiles=options.numbers(quantiles),
        window=options.span(window),
    )
    forced = options.names(categorical)
    if like:
        fields = _like(like, fields, forced, options.names(columns))
    if max_levels or (forced and not like):
        fields["features"] = _learning(fields.get("features", []), [] if like else forced, max_levels)
    try:
        info = options.client(url).create(name, fields).info()
    except ConflictError:
        if not like:
            raise
        # A model that an earlier release made from this file has its levels sorted.
        as_released = fields | {"features": list(map(_with_sorted_levels, fields.get("features", ())))}
        info = options.client(url).create(name, as_released).info()
    size = f"for each {info.spec['by']}" if "by" in info.spec else f"with {len(info.parameters)} parameters"
    size = size if info.columns else "of the columns that its first rows have"
    print(printable(f"{info.name}: {info.spec['kind']} {size}, n = {info.n:,}."))


def _learning(features: list[Any], categorical: list[str], most: int | None) -> list[Any]:
    features = [*features, *(name for name in categorical if name not in features)]
    features = [{"name": feature} if feature in categorical else feature for feature in features]
    if all(isinstance(feature, str) for feature in features):
        raise typer.BadParameter("no column is categorical. Name them with --categorical.", param_hint="--max-levels")
    return [feature if isinstance(feature, str) else given(max_levels=most) | feature for feature in features]


def _with_sorted_levels(feature: Any) -> Any:
    if isinstance(feature, str):
        return feature
    return feature | {"levels": sorted(feature.get("levels", ()), key=lambda level: (isinstance(level, str), level))}


def _like(path: str, fields: dict[str, Any], categorical: list[str], names: list[str]) -> dict[str, Any]:
    load("halfwidth.cli.source")
    from halfwidth.cli.source import opened
    from halfwidth.infer.whole_tables import complete

    with opened(path, None, None, names) as source:
        fields, notes = complete(fields, [source], categorical)
    for note in notes:
        print("Note:", printable(note), file=sys.stderr)
    return fields


def list_(url: options.Url = None, as_json: options.AsJson = False) -> None:
    """List the models."""
    models = options.client(url).models()
    if as_json:
        return print(json.dumps([model.to_dict() for model in models]))
    rows = [[model.name, model.kind, f"{model.n:,}", "stopped" if model.stopped else ""] for model in models]
    title = f"{len(models):,} model{'s' * (len(models) != 1)}"
    print(as_text(title, [["name", "kind", "n", ""], *rows], []) if rows else "No models yet. Try `halfwidth create`.")


def delete(name: options.Name, url: options.Url = None) -> None:
    """Delete a model."""
    options.client(url).model(name).delete()
    print(f"Deleted {name}.")


def export(
    name: options.Name,
    file: Annotated[str, typer.Argument(help="Where to write the snapshot; - for standard output.")] = "-",
    url: options.Url = None,
) -> None:
    """Write a whole model to a file."""
    snapshot = options.client(url).model(name).snapshot()
    (sys.stdout.buffer.write if file == "-" else Path(file).write_bytes)(snapshot)


def restore(
    name: options.Name,
    file: Annotated[str, typer.Argument(help="An exported snapshot; - for standard input.")],
    url: options.Url = None,
) -> None:
    """Create a model from a snapshot, or replace the one of this name."""
    snapshot = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    print(f"Restored {name} at n = {options.client(url).restore(name, snapshot).info().n:,}.")
