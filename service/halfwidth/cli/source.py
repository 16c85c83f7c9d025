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


@dataclass(frozen=True)
class Source:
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

    def blocks(self, label: str, estimator: Estimator[Any], *, alone: bool = False) -> Iterator[tuple[Piece, Block]]:
        """With `alone`, each piece is read as the service will read it, knowing nothing of the others."""
        layout = Layout.of(estimator, Notation.given(self.decimal))
        for piece in self.pieces(label, wanted_by(estimator)):
            if alone:
                layout.notation = Notation.given(self.decimal)
            block = body.from_body(layout, *piece)
            layout.first_row += len(block.rows) + block.skipped
            yield piece, block

    def complete(self, spec: dict[str, Any], categorical: Sequence[str]) -> dict[str, Any]:
        """Fill in the features, and the levels of the categorical ones."""
        if not takes_features(spec["kind"]):
            return spec
        target, features = spec.get("target"), spec.get("features")
        if features is None:
            first = next(self.pieces("Looking", [target] if isinstance(target, str) else [], others=True), None)
            if first is None:
                raise InvalidError("The file is empty.")
            features = survey.feature_names(first, target)
        # A bad spec is refused before a long read. Two of its fields cannot be checked without the levels.
        build({key: value for key, value in spec.items() if key not in ("stop", "start")} | {"features": features})
        plain = [feature for feature in features if isinstance(feature, str)]
        if strays := [name for name in categorical if name not in plain]:
            raise InvalidError(f"--categorical names {shown(strays[0])}, which is not one of the features.")
        wanted = [*plain, target] if target else plain
        found = iter(survey.find_levels(self.pieces("Finding levels", wanted), plain, categorical))
        return spec | {"features": [next(found) if isinstance(feature, str) else feature for feature in features]}


def wanted_by(estimator: Estimator[Any]) -> list[str]:
    return [column.name for column in estimator.columns if not column.optional]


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
        yield Source(file, encoding, decimal)
