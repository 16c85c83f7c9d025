"""`halfwidth create`, `list`, `delete`, `export` and `restore`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from halfwidth.cli import options
from halfwidth_client.tables import as_text, printable


def create(
    name: options.Name,
    kind: options.Kind = None,
    target: options.Target = None,
    features: options.Features = None,
    like: Annotated[str | None, typer.Option(help="A file to take the features and their levels from.")] = None,
    categorical: options.Categorical = None,
    chain: options.Chain = None,
    cluster: options.Cluster = None,
    weight: options.Weight = None,
    burn_in: options.BurnIn = None,
    half_width: Annotated[float | None, typer.Option(help="Stop at this half-width.")] = None,
    tau: options.Tau = None,
    quantiles: options.Quantiles = None,
    window: options.Window = None,
    spec: options.Spec = None,
    url: options.Url = None,
) -> None:
    """Create a model."""
    stop = None if half_width is None else {"half_width": half_width}
    fields = options.spec_from(
        spec,
        features,
        kind=kind,
        target=target,
        stop=stop,
        chain=chain,
        cluster=cluster,
        weight=weight,
        burn_in=burn_in,
        tau=tau,
        quantiles=options.numbers(quantiles),
        window=window,
    )
    if like:
        from halfwidth.cli.source import complete, opened

        with opened(like, None, None) as source:
            fields, notes = complete(fields, [source], options.names(categorical))
        for note in notes:
            print("Note:", printable(note), file=sys.stderr)
    elif categorical:
        raise typer.BadParameter("it needs --like, to find the levels.", param_hint="--categorical")
    info = options.client(url).create(name, fields).info()
    print(f"{info.name}: {info.spec['kind']} with {len(info.parameters)} parameters, n = {info.n:,}.")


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
