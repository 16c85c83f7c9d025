"""Reading the user's file, as often as a command needs to."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from halfwidth.cli import files
from halfwidth.cli.output import progress
from halfwidth.infer import first_rows, survey
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.numbers import MarkInDoubtError, Notation
from halfwidth.ingest.files.cutting import Cutter
from halfwidth.ingest.files.pieces import Body, Piece
from halfwidth.models.build import build
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth_client import ModelInfo

_Result = TypeVar("_Result")


@dataclass
class Source:
    path: str
    file: io.BufferedReader | None  # None for a folder
    encoding: str | None
    notation: Notation
    given_names: Sequence[str] | None
    last_pass: Cutter = field(default_factory=Cutter)
    _first: Sequence[Piece] = ()
    _rest: Iterator[Piece] | None = None

    @classmethod
    def of(
        cls,
        path: str,
        file: io.BufferedReader | None,
        encoding: str | None,
        decimal: str | None,
        names: Sequence[str] | None,
    ) -> "Source":
        source = cls(
            path=path, file=file, encoding=encoding, notation=Notation.given(decimal), given_names=names or None
        )
        source.notation.is_of_a_piece = source.is_repeatable
        return source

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
        pieces = self._rest or self.pieces(label, layout.wanted, others=bool(layout.labels))
        return ((layout, piece) for piece in chain(self._first, pieces))

    def blocks(self, label: str, estimator: Estimator[Any], **labels: str | None) -> Iterator[Block]:
        for layout, piece in self._read(label, estimator, labels):
            yield (block := piece.block(layout))
            layout.first_row += len(block.rows) + block.skipped

    def checked_for(self, model: ModelInfo, labels: Mapping[str, str | None]) -> tuple[Estimator[Any], list[str]]:
        """The estimator that the service will have once it has the first rows, and notes on those."""
        estimator, notes = build(model.spec), list[str]()
        if not model.n and (resolution := first_rows.resolve(estimator, model.spec, self._first_pieces)):
            estimator, notes = resolution.estimator, list(resolution.notes)
        if self.is_repeatable:
            with_settled_marks([self], estimator, lambda: sum(1 for _ in self.blocks("Checking", estimator, **labels)))
        return estimator, notes

    def _first_pieces(self, wanted: Sequence[str]) -> Iterator[Piece]:
        """Of a pipe, there is one, and it is kept to be sent."""
        if self.is_repeatable:
            return self.pieces("Looking", wanted, others=True)
        if self._rest is None:
            self._rest = self.pieces("Sending", wanted, others=True)
            self._first = list(islice(self._rest, 1))
        return iter(deepcopy(self._first))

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
def opened(path: str, encoding: str | None, decimal: str | None, names: Sequence[str] | None) -> Iterator[Source]:
    with files.opened(path) as file:
        yield Source.of(path, file, encoding, decimal, names)
