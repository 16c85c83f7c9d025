"""Arrow IPC streams."""

import struct
from typing import Any

import pyarrow as pa

from halfwidth.ingest import limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.frames import from_arrow
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError, TooLargeError, shown

_MOST_MESSAGES = 100_000


def from_stream(layout: Layout, data: bytes, most_bytes: int) -> Block:
    try:
        _check_sizes(data, layout.width, most_bytes)
        table = pa.ipc.open_stream(data, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
        table.validate(full=True)
        return from_arrow(layout, table)
    except InvalidError:
        raise
    except (pa.ArrowException, OSError, struct.error, ValueError, OverflowError, KeyError) as error:
        raise InvalidError(
            f"The body is not a readable Arrow IPC stream ({shown(str(error))}). Write it with pyarrow.ipc.new_stream."
        ) from None


def _check_sizes(data: bytes, width: int, most_bytes: int) -> None:
    """pyarrow decompresses without a bound, so add up what the messages declare before it starts."""
    size = rows = 0
    for count, message in enumerate(pa.ipc.MessageReader.open_stream(data)):
        if count > _MOST_MESSAGES:
            raise TooLargeError(f"The stream has more than {_MOST_MESSAGES:,} batches. Send fewer and larger ones.")
        if message.type == "schema":
            continue
        meta = message.metadata.to_pybytes()
        batch = _follow(meta, _field(meta, _follow(meta, 0), 2))  # Message.header
        if message.type == "dictionary":
            batch = _follow(meta, _field(meta, batch, 1))  # DictionaryBatch.data
        elif at := _field(meta, batch, 0):  # RecordBatch.length
            rows += abs(struct.unpack_from("<q", meta, at)[0])
        # A column of nulls takes no bytes at any length.
        for length, _ in _pairs(meta, batch, 1):  # RecordBatch.nodes
            limits.check_cells(length, 1)
        compressed = _field(meta, batch, 3)
        for offset, length in _pairs(meta, batch, 2):  # RecordBatch.buffers
            size += max(struct.unpack_from("<q", message.body, offset)[0] if compressed and length else 0, length, 0)
        limits.check_bytes(size, most_bytes, "The body, once decompressed,")
        limits.check_cells(rows, max(width, 1))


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
