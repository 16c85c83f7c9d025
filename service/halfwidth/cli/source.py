"""Reading the user's file, as often as a command needs to."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

from halfwidth.cli.output import progress
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.numbers import Notation
from halfwidth.ingest.files import pieces, survey
from halfwidth.ingest.files.pieces import Piece
from halfwidth.models.build import build, takes_features
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError, shown
from halfwidth.models.estimator import Estimator
from halfwidth.models.language import expressions, formulas
from halfwidth.models.language.expressions import Name
from halfwidth_client import label_columns, like


@dataclass(frozen=True)
class Source:
    path: str
    file: io.BufferedReader
    encoding: str | None
    decimal: str | None

    def pieces(self, label: str, wanted: Sequence[str], *, others: bool = False) -> Iterator[Piece]:
        seekable = self.file.seekable()
        if seekable:
            self.file.seek(0)
        with progress(label, os.fstat(self.file.fileno()).st_size if seekable else None) as update:
            for piece in pieces.pieces(self.file, wanted, self.encoding, others=others):
                yield piece
                update(completed=self.file.tell() if seekable else 0)

    def first_piece(self, target: object = None) -> Piece:
        first = next(self.pieces("Looking", [target] if isinstance(target, str) else [], others=True), None)
        if first is None:
            raise InvalidError("The file is empty.")
        return first

    def pieces_for(self, label: str, estimator: Estimator[Any], chain: str | None) -> Iterator[Piece]:
        """With a `chain` for rows that have no label, a columnar file is read whole: it may have some that do."""
        wanted = [column.name for column in Layout.of(estimator, chain=chain).columns if not column.optional]
        return self.pieces(label, wanted, others=chain is not None)

    def blocks(
        self, label: str, estimator: Estimator[Any], chain: str | None = None, *, alone: bool = False
    ) -> Iterator[tuple[Piece, Block]]:
        """With `alone`, each piece is read as the service will read it, knowing nothing of the others."""
        layout = Layout.of(estimator, Notation.given(self.decimal), chain)
        for piece in self.pieces_for(label, estimator, chain):
            if alone:
                layout.notation = Notation.given(self.decimal)
            block = body.from_body(layout, *piece)
            layout.first_row += len(block.rows) + block.skipped
            yield piece, block


def complete(
    spec: dict[str, Any], sources: Sequence[Source], categorical: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    """The spec with its features and their levels filled in, and notes on the columns that were left out."""
    if not takes_features(spec["kind"]):
        return spec, []
    target, features, notes = spec.get("target"), spec.get("features"), list[str]()
    if isinstance(spec.get("formula"), str):
        return spec | {"features": _of_formula(spec, sources, categorical)}, notes
    if features is None:
        first = sources[0].first_piece(target)
        names = survey.feature_names(first, target)
        usable, notes = label_columns.set_aside(
            [name for name in names if name not in categorical],
            lambda name: survey.distinct_values(first, name, target),
            spec,
            "--{} {!r}",
        )
        features = [name for name in names if name in usable or name in categorical]
    # A bad spec is refused before a long read. Some of its fields cannot be checked without the levels.
    build(
        {key: value for key, value in spec.items() if key not in ("stop", "start", "derived")} | {"features": features}
    )
    plain = [feature for feature in features if isinstance(feature, str)]
    if strays := [name for name in categorical if name not in plain]:
        raise InvalidError(f"--categorical names {shown(strays[0])}, which is not one of the features.")
    wanted = [*plain, target] if target else plain
    found = iter(_with_levels(spec, sources, plain, categorical, wanted))
    return spec | {"features": [next(found) if isinstance(f, str) else f for f in features]}, notes


def _of_formula(spec: dict[str, Any], sources: Sequence[Source], categorical: Sequence[str]) -> list[Any]:
    """Its categorical columns."""
    factors = [factor for term in formulas.parse(spec["formula"]).terms for factor in term]
    declared = [feature for feature in spec.get("features") or () if isinstance(feature, dict)]
    used = dict.fromkeys(name for factor in factors for name in expressions.names(factor.expression))
    plain = [name for name in used if name not in [feature.get("name") for feature in declared]]
    if strays := [name for name in categorical if name not in plain]:
        raise InvalidError(f"--categorical names {shown(strays[0])}, which is not among the formula's terms.")
    wrapped = [
        factor.expression.name for factor in factors if factor.is_wrapped and isinstance(factor.expression, Name)
    ]
    found = _with_levels(spec, sources, plain, [*categorical, *wrapped], plain) if plain else []
    return declared + [feature for feature in found if isinstance(feature, dict)]


def _with_levels(
    spec: dict[str, Any], sources: Sequence[Source], names: Sequence[str], forced: Sequence[str], wanted: Sequence[str]
) -> list[Any]:
    all_pieces = (piece for source in sources for piece in source.pieces("Finding levels", wanted))
    found = survey.find_levels(all_pieces, names, forced)
    if spec["kind"] == "mean":  # which has no reference
        return found
    return [f if isinstance(f, str) else f | {"levels": like.reference_first(f["levels"])} for f in found]


@contextlib.contextmanager
def opened(path: str, encoding: str | None, decimal: str | None, *, follow: bool = False) -> Iterator[Source]:
    """`-` is standard input. Unless it is to be followed, a pipe is first copied to a temporary file."""
    with contextlib.ExitStack() as stack:
        file = cast(io.BufferedReader, sys.stdin.buffer) if path == "-" else stack.enter_context(open(path, "rb"))
        if not (follow or file.seekable()):
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, copy)
            copy.flush()
            file = cast(io.BufferedReader, copy)
        yield Source(path=path, file=file, encoding=encoding, decimal=decimal)
