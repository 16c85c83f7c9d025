"""`halfwidth fit`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from halfwidth.cli import options
from halfwidth.cli.output import emit


def fit(
    file: Annotated[str, typer.Argument(help="CSV, NDJSON, JSON, Parquet or Arrow, gzipped or not; - for a pipe.")],
    kind: options.Kind = None,
    target: options.Target = None,
    features: options.Features = None,
    categorical: options.Categorical = None,
    method: options.Method = None,
    level: options.Level = 0.95,
    solver: Annotated[str | None, typer.Option(help="newton or sgd.")] = None,
    tau: Annotated[float | None, typer.Option(help="Which quantile.", show_default="0.5")] = None,
    spec: options.Spec = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a file in one pass and bounded memory, with no server."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from halfwidth.cli.source import opened
    from halfwidth.ingest.block import Layout
    from halfwidth.models import answers
    from halfwidth.models.build import build
    from halfwidth.models.columns import Block
    from halfwidth.models.reading import check_method
    from halfwidth.models.spec import check_level
    from halfwidth.models.stream import Stream
    from halfwidth.offline import cofb_of_block

    check_level(level)
    fields = options.spec_from(spec, features, kind=kind, target=target, solver=solver, tau=tau)
    if method in ("batch_means", "random_scaling") and "target" in fields:
        fields.setdefault("solver", "sgd")  # they need an averaged path
    name = Path(file).name
    with opened(file, encoding, decimal) as source:
        estimator = build(source.complete(fields, options.names(categorical)))
        blocks = (block for _, block in source.blocks("Fitting", estimator))
        if method == "cofb":
            whole = Block.joined([Layout.of(estimator).empty(), *blocks])
            result, skipped = cofb_of_block(estimator, whole, level, name=name), whole.skipped
        else:
            check_method(estimator, method)
            stream = Stream.begin(estimator, traced=False)
            for block in blocks:
                stream = stream.extend(block)
            result, skipped = answers.intervals(stream, name, level, method), stream.skipped
    if not result.n + skipped:
        raise ValueError("The file has no rows.")
    if skipped and not as_json:
        result = replace(result, warnings=[*result.warnings, f"{skipped:,} rows with a missing value were skipped."])
    emit(result, as_json)
