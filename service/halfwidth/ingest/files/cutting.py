"""From a file, a pipe or a folder to its pieces. The format is judged by the content."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from halfwidth.ingest import body, limits
from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.files import pieces
from halfwidth.ingest.files.pieces import ArrowPiece, JsonPiece, Piece, TextPiece
from halfwidth.ingest.formats import compression, encoding, json
from halfwidth.ingest.formats.text import header
from halfwidth.ingest.formats.text.head import HEAD_BYTES
from halfwidth.ingest.formats.text.reader import Reader
from halfwidth.models.errors import InvalidError, TooLargeError, shown

_PIECE_CELLS = 2**19
_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_COLUMNAR = re.compile(rb"PAR1[^ -~\t\r\n]|ARROW1\0|\xff{4}")
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*([\[\]{"]|-?[\d.]+\s*(,|\]\s*\Z)))')
_ROWS_TO_TRUST_A_PIPE = 20


@dataclass
class Cutter:
    """For one pass over one file."""

    wanted: Sequence[str] = ()  # finds a text table's header
    reads_others: bool = False  # than the wanted columns, of a columnar file
    encoding: str | None = None
    given_names: Sequence[str] | None = None
    notes: list[str] = field(default_factory=list)  # once all is read: on the lines that were not rows
    titles: int = 0  # lines of text above the header

    def of_file(self, file: io.BufferedReader) -> Iterator[Piece]:
        """A pipe's rows come as they arrive."""
        try:
            source = compression.opened(file, compression.format_of(file.peek(compression.MARK_BYTES)))
            if _COLUMNAR.match(head := source.peek(8)[:8]):
                yield from self._columnar(source, head, {})
            else:
                runs = _runs(source.read if file.seekable() else source.read1, self.encoding)
                yield from self._text(runs, is_live=not file.seekable())
        except compression.ERRORS as error:
            raise InvalidError(f"The file cannot be read: {shown(str(error))}. Is it cut short?") from None

    def of_folder(self, folder: Path) -> Iterator[Piece]:
        """Of Parquet parts, in order of their numbers. A folder such as `year=2013` gives its rows that column."""
        if (folder / "_delta_log").exists():
            raise InvalidError("This is a Delta table, whose parts may include deleted rows. Export it as Parquet.")
        found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
        parts = [path for path in found if not any(name.startswith(("_", ".")) for name in path.parts)]
        for part in sorted(parts, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))):
            partitions = dict(unquote(name).split("=", 1) for name in part.parts[:-1] if "=" in name)
            with (folder / part).open("rb") as file:
                if not file.peek(4).startswith(_PARQUET):
                    raise InvalidError(f"A folder must hold only Parquet parts, and {shown(str(part))} is not one.")
                try:
                    yield from self._columnar(file, _PARQUET, partitions)
                except compression.ERRORS as error:
                    raise InvalidError(f"The part {shown(str(part))} cannot be read: {shown(str(error))}.") from None

    def _chosen(self, names: list[str]) -> list[str]:
        keys = {fold(form) for name in self.wanted for form in _outer(name)}
        found = [name for name in names if fold(name) in keys]
        has_all = all(set(map(fold, _outer(name))) & set(map(fold, found)) for name in self.wanted)
        return found if found and has_all and not self.reads_others else names

    def _columnar(self, source: IO[bytes], head: bytes, partitions: dict[str, str]) -> Iterator[Piece]:
        self._refuse_given_names("Parquet or Arrow")
        if head.startswith(_PARQUET):
            from pyarrow import parquet

            _refuse_joined(source, _PARQUET, "Parquet")
            reader = parquet.ParquetFile(source, buffer_size=2**20, pre_buffer=False)
            names = self._chosen(reader.schema_arrow.names)
            batches = reader.iter_batches(max(_PIECE_CELLS // max(len(names), 1), 1), columns=names, use_threads=False)
        elif head.startswith(_ARROW_FILE):
            _refuse_joined(source, _ARROW_FILE, "Arrow")
            reader = pa.ipc.open_file(source)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = _stream_batches(source)
        for whole in batches:
            batch = whole.select(self._chosen(whole.schema.names))
            for name, value in partitions.items():
                if name not in whole.schema.names:
                    is_null = value == "__HIVE_DEFAULT_PARTITION__"
                    batch = batch.append_column(
                        name, pa.repeat(pa.scalar(None if is_null else value, pa.string()), len(batch))
                    )
            step = max(_PIECE_CELLS // max(batch.num_columns, 1), 1)
            yield from (ArrowPiece(batch.slice(low, step)) for low in range(0, batch.num_rows, step))

    def _refuse_given_names(self, what: str) -> None:
        if self.given_names:
            raise InvalidError(f"--columns names the fields of a text table, and {what} has names of its own.")

    def _text(self, runs: Iterator[bytes], *, is_live: bool) -> Iterator[Piece]:
        """What the file is, is judged from a head of fixed length. Only a pipe's may be shorter."""
        head = b""
        while len(head) <= HEAD_BYTES and not (is_live and self._has_a_row(head)) and (more := next(runs, b"")):
            head += more
        if _JSON.match(bare := json.without_comments(head)):
            yield from self._json(bare, runs)
        elif head.strip():
            reader = Reader(header.find(head, self.wanted, self.given_names), head)
            self.titles = len(reader.sieve.titles)
            for run in chain([head[reader.dialect.start :]], runs):
                yield TextPiece(reader, reader.rows(run, is_last=False))
            reader.rows(b"", is_last=True)
            reader.finish()
            self.notes = reader.notes()

    def _json(self, head: bytes, runs: Iterator[bytes]) -> Iterator[Piece]:
        self._refuse_given_names("JSON")
        if _is_json_lines(head):
            yield from (JsonPiece(run, body.NDJSON) for run in chain([head], runs) if run.strip())
            return
        for run in runs:
            if len(head := head + run) > limits.BODY_BYTES:
                raise TooLargeError("One JSON document cannot be read in pieces. Save it as NDJSON, CSV or Parquet.")
        yield JsonPiece(head, body.JSON)

    def _has_a_row(self, head: bytes) -> bool:
        """A pipe may so far have brought only a title, comments or the header."""
        if not (bare := json.without_comments(head)).strip() or _JSON.match(bare):
            return _is_json_lines(bare)
        try:
            dialect = header.find(head, self.wanted, self.given_names)
        except InvalidError:
            return head.count(b"\n") > _ROWS_TO_TRUST_A_PIPE and not head.rstrip().rpartition(b"\n")[2].startswith(b"#")
        found = {fold(form) for name in dialect.names for form in (name, name.partition("[")[0])}
        return len(dialect.sample) >= (1 if found >= set(map(fold, self.wanted)) else _ROWS_TO_TRUST_A_PIPE)


def media_type(data: bytes) -> str:
    """Under which a whole file can be sent as it is."""
    if data.startswith(_ARROW_STREAM):
        return body.ARROW
    if _COLUMNAR.match(data):
        raise InvalidError("A Parquet or Arrow file cannot be sent as it is. Use `halfwidth send`, or save it as CSV.")
    return body.JSON if _JSON.match(json.without_comments(encoding.to_utf8(data))) else body.CSV


def _outer(name: str) -> tuple[str, ...]:
    """Itself, and any object or list that it may lie in."""
    return name, name.partition(".")[0], name.partition("[")[0]


def _is_json_lines(head: bytes) -> bool:
    first = head.lstrip().partition(b"\n")[0].rstrip()
    return first.startswith(b"{") and first.endswith(b"}")


def _stream_batches(source: Any) -> Iterator[Any]:
    """Of each Arrow stream in turn: a program that is run again may append another."""
    while source.peek(1):
        yield from pa.ipc.open_stream(source)


def _refuse_joined(source: IO[bytes], mark: bytes, format_name: str) -> None:
    """Such a file begins and ends with its mark. Of two that `cat` has joined, only one's index would be read."""
    seam, tail = 2 * mark, b""
    while part := source.read(pieces.PIECE_BYTES):
        if seam in part or seam in tail + part[: len(seam)]:
            raise InvalidError(f"This is several {format_name} files joined end to end. Give them one at a time.")
        tail = part[-len(seam) :]
    source.seek(0)


def _runs(read: Callable[[int], bytes], declared: str | None) -> Iterator[bytes]:
    """UTF-8, in runs of whole lines."""
    data = read(max(pieces.PIECE_BYTES, encoding.SAMPLE_BYTES))
    name = encoding.detect(data, declared)
    decoder = codecs.getincrementaldecoder(name)() if name else None
    rest = b""
    while True:
        try:
            rest += decoder.decode(data, final=not data).encode() if decoder else data
        except UnicodeError as error:
            raise encoding.undecodable(str(name), error) from None
        limits.check_bytes(len(rest), limits.BODY_BYTES, "One line of the file")
        if cut := (rest.rfind(b"\n") + 1 or rest.rfind(b"\r", 0, -1) + 1) if data else len(rest):
            yield encoding.recode(rest[:cut], None)
            rest = rest[cut:]
        if not data:
            return
        data = read(pieces.PIECE_BYTES)
