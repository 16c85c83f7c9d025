"""`halfwidth fit`."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from halfwidth.cli import options
from halfwidth.cli.output import emit
from halfwidth.loading import load
from halfwidth_client import Intervals

if TYPE_CHECKING:
    from halfwidth.cli.source import Source
    from halfwidth.models.cells.estimator import Estimator
    from halfwidth.models.encoding.columns import Block

_FILE_AS_CHAIN = "(file)"  # the name of a column that no file has
_FILES_HELP = "A text table, JSON, Parquet or Arrow, compressed or not; a folder of Parquet; - for a pipe."


def fit(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=_FILES_HELP)],
    kind: options.Kind = None,
    target: options.Target = None,
    features: options.Features = None,
    formula: options.Formula = None,
    categorical: options.Categorical = None,
    exposure: options.Exposure = None,
    offset: options.Offset = None,
    derived: options.Derived = None,
    by: options.By = None,
    baseline: options.Baseline = None,
    adjust: options.Adjust = None,
    split: options.Split = None,
    units: options.Units = None,
    chains: Annotated[bool, typer.Option("--chains", help="Each file is a chain, as CmdStan's always are.")] = False,
    chain: options.Chain = None,
    cluster: options.Cluster = None,
    weight: options.Weight = None,
    frequency: options.Frequency = None,
    time: options.Time = None,
    burn_in: options.BurnIn = None,
    method: options.Method = None,
    level: options.Level = 0.95,
    solver: Annotated[str | None, typer.Option(help="newton or sgd; for a plain quantile, also summary.")] = None,
    tau: options.Tau = None,
    quantiles: options.Quantiles = None,
    window: options.Window = None,
    spec: options.Spec = None,
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit files in one pass and bounded memory, with no server."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    load("halfwidth.cli.source")
    from halfwidth.cli.source import opened, with_settled_marks
    from halfwidth.infer.whole_tables import complete, undeclared_units
    from halfwidth.models.build import build, takes_features
    from halfwidth.models.spec.fields import check_level

    check_level(level)
    roles: dict[str, Any] = {"chain": chain, "cluster": cluster, "weight": weight, "time": time}
    roles |= {"burn_in": options.span(burn_in), "window": options.span(window)}
    roles |= {"frequency": frequency, "by": by, "compare": options.comparison(baseline, adjust, split, units)}
    roles |= {"formula": formula, "exposure": exposure, "offset": offset, "derived": options.expressions(derived)}
    fields = options.spec_from(
        spec, features, kind=kind, target=target, solver=solver, tau=tau, quantiles=options.numbers(quantiles), **roles
    )
    if (
        method in ("batch_means", "random_scaling")
        and fields.keys() & {"target", "formula"}
        and fields["kind"] != "quantile"
    ):
        fields.setdefault("solver", "sgd")  # they need an averaged path
    labelled = fields.get("chain") or fields.get("cluster")
    if chains and labelled:
        raise typer.BadParameter(f"the rows already take their labels from {labelled!r}.", param_hint="--chains")
    if len(set(map(os.path.realpath, files))) < len(files):
        raise typer.BadParameter("one is named twice, so its rows would count twice.", param_hint="FILE")
    with contextlib.ExitStack() as stack:
        sources = [stack.enter_context(opened(path, encoding, decimal, options.names(columns))) for path in files]
        if len(sources) > 1 and not (chains or labelled):
            chains = "lp__" in sources[0].names()  # as in CmdStan's
        fields |= {"chain": _FILE_AS_CHAIN} if chains else {}
        fields, notes = complete(fields, sources, options.names(categorical))
        estimator = build(fields)
        name = Path(files[0]).name if len(files) == 1 else f"{len(files)} files"
        result, skipped = with_settled_marks(
            sources,
            estimator,
            lambda: _fitted(estimator, _blocks(sources, estimator, as_chains=chains), name, level, method),
        )
        passes = [source.last_pass for source in sources]
        if result.n and takes_features(fields["kind"]) and not (chains or labelled):
            notes += undeclared_units(estimator, sources[0], notes)
    if not result.n:
        advice = ["Fit one column at a time, with --features."] * (bool(skipped) and fields["kind"] == "mean")
        raise ValueError(
            " ".join([f"The file has no {'complete ' * bool(skipped)}rows.", *result.warnings[1:], *advice])
        )
    for source, read in zip(sources, passes, strict=True):
        notes += [f"{source.path}: {note}" if len(sources) > 1 else note for note in read.notes]
        if read.titles and not as_json:
            notes.append(f"{read.titles:,} line(s) of text above the header were taken for a title.")
    if len(files) > 1 and not (chains or labelled):
        notes.append("The files were read as one series. If each is a run of its own, add --chains.")
    if skipped and not as_json:
        notes.append(f"{skipped:,} rows with a missing value were skipped.")
    emit(replace(result, warnings=result.warnings + notes), as_json)


def _blocks(sources: Sequence["Source"], estimator: "Estimator[Any]", *, as_chains: bool) -> Iterator["Block"]:
    for source in sources:
        try:
            yield from source.blocks("Fitting", estimator, chain=source.path if as_chains else None)
        except ValueError as error:
            if len(sources) == 1:
                raise
            raise ValueError(f"{source.path}: {error}") from None


def _fitted(
    estimator: "Estimator[Any]", blocks: Iterator["Block"], name: str, level: float, method: str | None
) -> tuple[Intervals, int]:
    """The intervals, and how many rows were skipped for a missing value."""
    from halfwidth.ingest.block import Layout
    from halfwidth.models import answers
    from halfwidth.models.encoding.columns import Block
    from halfwidth.models.stream import Stream
    from halfwidth.offline import cofb_of_block

    if method == "cofb":
        whole = Block.joined([Layout.of(estimator).empty(), *blocks], estimator.columns)
        return cofb_of_block(estimator, whole, level, name=name), whole.skipped
    estimator.check_method(method)
    stream = Stream.begin(estimator, traced=False)
    for block in blocks:
        stream = stream.extend(block)
    return answers.intervals(stream, name, level, method), stream.skipped - stream.late
