"""Arrow IPC streams."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa

from halfwidth.ingest import limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats.frames import from_arrow
from halfwidth.models.encoding.columns import Block
from halfwidth.models.errors import InvalidError, TooLargeError, shown

_MOST_MESSAGES, _MOST_STREAMS = 100_000, 1000
# Before Arrow 1.0, a key in the message's metadata said that it was compressed. pyarrow still honours it.
_OLD_COMPRESSION = b"ARROW:experimental_compression"


def from_stream(layout: Layout, data: bytes, most_bytes: int) -> Block:
    blocks = []
    for table in tables(data, layout.width, most_bytes):
        with _refusing():
            blocks.append(from_arrow(layout, table))
        layout = replace(layout, first_row=layout.first_row + table.num_rows)
    return Block.joined(blocks, layout.stored_columns)


def tables(data: bytes, width: int, most_bytes: int) -> Iterator[Any]:
    """Streams that follow one another, as `cat` joins them, are all read."""
    with _refusing():
        for stream in _checked_streams(data, width, most_bytes):
            table = pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
            table.validate(full=True)
            yield table


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InvalidError:
        raise
    except (pa.ArrowException, OSError, struct.error, ValueError, OverflowError, KeyError) as error:
        raise InvalidError(
            f"The body is not a readable Arrow IPC stream ({shown(str(error))}). Write it with pyarrow.ipc.new_stream."
        ) from None


def _checked_streams(data: bytes, width: int, most_bytes: int) -> list[Any]:
    """pyarrow decompresses without a bound, so add up what the messages declare before it starts."""
    whole, streams = pa.py_buffer(data), list[Any]()
    source, messages, size, rows = pa.BufferReader(whole), 0, 0, 0
    while not streams or source.tell() < len(data):
        start = source.tell()
        for message in pa.ipc.MessageReader.open_stream(source):
            if (messages := messages + 1) > _MOST_MESSAGES:
                raise TooLargeError(f"The stream has more than {_MOST_MESSAGES:,} batches. Send fewer and larger ones.")
            more_bytes, more_rows = _declared_size(message)
            size, rows = size + more_bytes, rows + more_rows
            limits.check_bytes(size, most_bytes, "The body, once decompressed,")
            limits.check_cells(rows, max(width, 1))
        streams.append(whole.slice(start, source.tell() - start))
        if len(streams) > _MOST_STREAMS:
            raise TooLargeError(f"The body has more than {_MOST_STREAMS:,} Arrow streams. Send fewer and larger ones.")
    return streams


def _declared_size(message: Any) -> tuple[int, int]:
    """A message's bytes once decompressed, and its rows."""
    if message.type == "schema":
        return 0, 0
    meta, size, rows = message.metadata.to_pybytes(), 0, 0
    batch = _follow(meta, _field(meta, _follow(meta, 0), 2))  # Message.header
    if message.type == "dictionary":
        batch = _follow(meta, _field(meta, batch, 1))  # DictionaryBatch.data
    elif at := _field(meta, batch, 0):  # RecordBatch.length
        rows = abs(struct.unpack_from("<q", meta, at)[0])
    # A column of nulls takes no bytes at any length.
    for length, _ in _pairs(meta, batch, 1):  # RecordBatch.nodes
        limits.check_cells(length, 1)
    compressed = _field(meta, batch, 3) or _OLD_COMPRESSION in meta  # RecordBatch.compression
    for offset, length in _pairs(meta, batch, 2):  # RecordBatch.buffers
        size += max(struct.unpack_from("<q", message.body, offset)[0] if compressed and length else 0, length, 0)
    return size, rows


def _follow(meta: bytes, at: int) -> int:
    return at + struct.unpack_from("<I", meta, at)[0]


def _field(meta: bytes, table: int, slot: int) -> int:
    """Where a FlatBuffers table keeps a field, or 0 if it has none."""
    index = table - struct.unpack_from("<i", meta, table)[0]
    if 4 + 2 * slot >= struct.unpack_from("<H", meta, index)[0]:
        return 0
    offset = struct.unpack_from("<H", meta, index + 4 + 2 * slot)[0]
    return table + offset if offset else 0


def _pairs(meta: bytes, table: int, slot: int) -> Any:
    if not (at := _field(meta, table, slot)):
        return ()
    start = _follow(meta, at) + 4
    return struct.iter_unpack("<qq", meta[start : start + 16 * struct.unpack_from("<I", meta, start - 4)[0]])
