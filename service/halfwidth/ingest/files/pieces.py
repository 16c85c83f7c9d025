"""A file or a pipe, in pieces of bounded size. Each piece is a body that the service would take."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import IO, Any, NamedTuple

import pyarrow as pa

from halfwidth.ingest import body, limits
from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.formats import encoding
from halfwidth.ingest.formats.dialect import HEAD_BYTES, Dialect, sniff
from halfwidth.models.errors import InvalidError, TooLargeError, shown

PIECE_BYTES = 2**22
_PIECE_CELLS = 2**19


class Piece(NamedTuple):
    content: bytes
    media_type: str


def pieces(
    file: io.BufferedReader, wanted: Sequence[str] = (), declared: str | None = None, *, others: bool = False
) -> Iterator[Piece]:
    """The format is judged by the content, and a pipe's rows come as they arrive.

    `wanted` finds a CSV's header. Of a columnar file only those columns are read, unless `others` is set.
    """
    try:
        source: Any = gzip.GzipFile(fileobj=file) if body.is_gzip(file.peek(2)) else file
        head = source.peek(8)[:8]
        if head.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
            yield from _arrow_pieces(source, head, () if others else wanted)
        else:
            yield from _text_pieces(_lines(source.read if file.seekable() else source.read1, declared), wanted)
    except (pa.ArrowException, OSError, EOFError, zlib.error) as error:
        raise InvalidError(f"The file cannot be read: {shown(str(error))}. Is it cut short?") from None


def _arrow_pieces(source: IO[bytes], head: bytes, wanted: Sequence[str]) -> Iterator[Piece]:
    keys = set(map(fold, wanted))

    def chosen(names: list[str]) -> list[str]:
        found = [name for name in names if fold(name) in keys]
        return found if keys and len(set(map(fold, found))) == len(keys) else names

    if head.startswith(b"PAR1"):
        from pyarrow import parquet

        _refuse_joined(source, b"PAR1", "Parquet")
        reader = parquet.ParquetFile(source, buffer_size=2**20, pre_buffer=False)
        names = chosen(reader.schema_arrow.names)
        batches = reader.iter_batches(max(_PIECE_CELLS // len(names), 1), columns=names, use_threads=False)
    elif head.startswith(b"ARROW1"):
        _refuse_joined(source, b"ARROW1", "Arrow")
        reader = pa.ipc.open_file(source)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = _stream_batches(source)
    for whole in batches:
        batch = whole.select(chosen(whole.schema.names))
        for low in range(0, batch.num_rows, step := max(_PIECE_CELLS // batch.num_columns, 1)):
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, batch.schema) as writer:
                writer.write_batch(batch.slice(low, step))
            yield Piece(sink.getvalue().to_pybytes(), body.ARROW)


def _stream_batches(source: Any) -> Iterator[Any]:
    """Of each Arrow stream in turn: a program that is run again may append another."""
    while source.peek(1):
        yield from pa.ipc.open_stream(source)


def _refuse_joined(source: IO[bytes], mark: bytes, format_name: str) -> None:
    """Such a file begins and ends with its mark. Of two that `cat` has joined, only one's index would be read."""
    seam, tail = 2 * mark, b""
    while part := source.read(PIECE_BYTES):
        if seam in part or seam in tail + part[: len(seam)]:
            raise InvalidError(f"This is several {format_name} files joined end to end. Give them one at a time.")
        tail = part[-len(seam) :]
    source.seek(0)


def _lines(read: Callable[[int], bytes], declared: str | None) -> Iterator[bytes]:
    """UTF-8, in runs of whole lines."""
    data = read(PIECE_BYTES)
    name = encoding.detect(data, declared)
    decoder = codecs.getincrementaldecoder(name)() if name else None
    rest = b""
    while True:
        try:
            rest += decoder.decode(data, final=not data).encode() if decoder else data
        except UnicodeError as error:
            raise encoding.undecodable(str(name), error) from None
        limits.check_bytes(len(rest), limits.BODY_BYTES, "One line of the file")
        if cut := _last_break(rest) if data else len(rest):
            yield encoding.recode(rest[:cut], None)
            rest = rest[cut:]
        if not data:
            return
        data = read(PIECE_BYTES)


def _last_break(text: bytes) -> int:
    """Just after the last line end outside quotes. If a stray quote leaves none near, after the very last."""
    mark = b"\n" if b"\n" in text else b"\r"
    last = cut = text.rfind(mark) + 1
    quotes = 0 if text.lstrip()[:1] in b"{[" else text.count(b'"', 0, cut)
    for _ in range(200):
        if quotes % 2 == 0:
            return cut
        earlier = text.rfind(mark, 0, cut - 1) + 1
        quotes, cut = quotes - text.count(b'"', earlier, cut), earlier
    return last


def _text_pieces(runs: Iterator[bytes], wanted: Sequence[str]) -> Iterator[Piece]:
    head = next((run for run in runs if run.strip()), b"")
    start = head.lstrip()
    if start.startswith(b"{") and start.partition(b"\n")[0].rstrip().endswith(b"}"):
        yield from (Piece(run, body.NDJSON) for run in chain([head], runs))
    elif start.startswith((b"{", b"[")):
        for run in runs:
            if len(head := head + run) > limits.BODY_BYTES:
                raise TooLargeError("One JSON document cannot be read in pieces. Save it as NDJSON, CSV or Parquet.")
        yield Piece(head, body.JSON)
    elif head:
        while len(head) < HEAD_BYTES and not _has_a_row(head, wanted) and (more := next(runs, b"")):
            head += more
        dialect = sniff(head, wanted)
        header = _header(dialect)
        yield from (Piece(header + run, body.CSV) for run in chain([head[dialect.start :]], runs))


def _has_a_row(head: bytes, wanted: Sequence[str]) -> bool:
    """A pipe may so far have brought only a title, comments or the header."""
    try:
        dialect = sniff(head, wanted)
    except InvalidError:
        return False
    found = {fold(name.partition("[")[0]) for name in dialect.names} | set(map(fold, dialect.names))
    rows = [line for line in head[dialect.start :].splitlines() if line.strip() and not line.startswith(b"#")]
    return bool(rows) and (found >= set(map(fold, wanted)) or len(rows) > 20)


def _header(dialect: Dialect) -> bytes:
    """A header that leaves no doubt, to put before each piece."""
    text = io.StringIO()
    csv.writer(text, delimiter=dialect.delimiter, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(dialect.names)
    return text.getvalue().encode()
