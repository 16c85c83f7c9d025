"""Reading the user's file, as often as a command needs to."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from halfwidth.cli.output import progress
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.numbers import MarkInDoubtError, Notation
from halfwidth.ingest.files import survey
from halfwidth.ingest.files.cutting import Cutter
from halfwidth.ingest.files.pieces import Body, Piece
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError

_Result = TypeVar("_Result")


@dataclass
class Source:
    path: str
    file: io.BufferedReader | None  # None for a folder
    encoding: str | None
    notation: Notation
    given_names: Sequence[str] | None
    last_pass: Cutter = field(default_factory=Cutter)

    @property
    def is_repeatable(self) -> bool:
        return self.file is None or self.file.seekable()

    def pieces(self, label: str, wanted: Sequence[str], *, others: bool = False) -> Iterator[Piece]:
        cutter = self.last_pass = Cutter(wanted, others, self.encoding, self.given_names)
        if self.file is None:
            yield from cutter.of_folder(Path(self.path))
            return
        if self.is_repeatable:
            self.file.seek(0)
        with progress(label, os.fstat(self.file.fileno()).st_size if self.is_repeatable else None) as update:
            for piece in cutter.of_file(self.file):
                yield piece
                update(completed=self.file.tell() if self.is_repeatable else 0)

    def names(self) -> list[str]:
        if (first := next(self.pieces("Looking", []), None)) is None:
            raise InvalidError("The file is empty.")
        return first.names

    def _read(
        self, label: str, estimator: Estimator[Any], labels: Mapping[str, str | None]
    ) -> Iterator[tuple[Layout, Piece]]:
        """With `labels` for rows that have none, a columnar file is read whole: it may have some that do."""
        layout = Layout.of(estimator, replace(self.notation), **labels)
        return ((layout, piece) for piece in self.pieces(label, layout.wanted, others=bool(layout.labels)))

    def blocks(self, label: str, estimator: Estimator[Any], **labels: str | None) -> Iterator[Block]:
        for layout, piece in self._read(label, estimator, labels):
            yield (block := piece.block(layout))
            layout.first_row += len(block.rows) + block.skipped

    def bodies(self, estimator: Estimator[Any], **labels: str | None) -> Iterator[Body]:
        for layout, piece in self._read("Sending", estimator, labels):
            block, body = piece.checked_body(layout)
            layout.first_row += len(block.rows) + block.skipped
            if len(block.rows) + block.skipped:
                yield body

    def settle_marks(self, estimator: Estimator[Any]) -> None:
        columns = Layout.of(estimator).columns
        names = [column.name for column in columns if not (column.levels or column.is_label)]
        marks = survey.decimal_marks(self.pieces("Looking", names), names)
        self.notation = replace(
            self.notation, is_of_a_piece=False, by_column=marks, seen=next(iter(marks.values()), None)
        )


def with_settled_marks(sources: Sequence[Source], estimator: Estimator[Any], read: Callable[[], _Result]) -> _Result:
    """Reads once, and begins again if a decimal mark turns out to need a look at the whole file."""
    try:
        return read()
    except MarkInDoubtError:
        for source in sources:
            source.settle_marks(estimator)
        return read()


@contextlib.contextmanager
def opened(
    path: str, encoding: str | None, decimal: str | None, names: Sequence[str] | None, *, follow: bool = False
) -> Iterator[Source]:
    """`-` is standard input. Unless it is to be followed, a pipe is first copied to a temporary file."""
    with contextlib.ExitStack() as stack:
        file = None
        if not os.path.isdir(path):
            file = cast(io.BufferedReader, sys.stdin.buffer) if path == "-" else stack.enter_context(open(path, "rb"))
        if file and not (follow or file.seekable()):
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, copy)
            copy.flush()
            file = cast(io.BufferedReader, copy)
        source = Source(
            path=path, file=file, encoding=encoding, notation=Notation.given(decimal), given_names=names or None
        )
        source.notation.is_of_a_piece = source.is_repeatable
        yield source
