"""Arrow's less usual forms: streams end to end, and the compression mark of its early versions."""

import io
import struct

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.files.cutting import Cutter
from halfwidth.models.encoding.columns import Column
from halfwidth.models.errors import InvalidError, TooLargeError


def stream(metadata=None, options=None, **columns):
    batch, sink = pa.record_batch(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch, custom_metadata=metadata)
    return sink.getvalue().to_pybytes()


def read(data, most_bytes=2**20):
    return body.from_body(Layout([Column("x")]), data, body.ARROW, most_bytes)


def read_file(data):
    pieces = Cutter(["x"]).of_file(io.BufferedReader(io.BytesIO(data)))
    return [x for piece in pieces for x in piece.block(Layout([Column("x")])).rows[:, 0]]


def test_streams_end_to_end_are_all_read():
    data = stream(x=[1, 2]) + stream(other=["a", "b"], x=[None, 3.5]) + stream(x=["4"])
    assert (read(data).rows[:, 0].tolist(), read(data).skipped) == ([1, 2, 3.5, 4], 1)
    assert read_file(data) == [1, 2, 3.5, 4]
    with pytest.raises(InvalidError, match="Row 6, column 'x'"):
        read(data + stream(x=["oops"]))


@pytest.mark.parametrize("reader", [read, read_file])
@pytest.mark.parametrize("extra", [b"\n", b"x\n1\n2\n3\n", bytes(8), stream(x=[3.0])[:-20]], ids=range(4))
def test_anything_else_after_a_stream_is_refused(reader, extra):
    with pytest.raises(InvalidError, match=r"not a readable Arrow|cannot be read"):
        reader(stream(x=[1, 2]) + extra)


def test_the_limit_on_size_is_for_all_the_streams_together():
    part = stream(options=pa.ipc.IpcWriteOptions(compression="zstd"), x=np.zeros(100_000))
    assert len(read(part).rows) == 100_000
    with pytest.raises(TooLargeError, match="once decompressed"):
        read(part + part)


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_files_with_an_index_cannot_be_joined(write):
    write(pa.table({"x": [1.0, 2.0]}), sink := io.BytesIO())
    assert read_file(sink.getvalue()) == [1, 2]
    with pytest.raises(InvalidError, match="joined end to end"):
        read_file(2 * sink.getvalue())


def in_the_old_style(x):
    """A version 4 stream that only its metadata calls compressed: the field for that is taken out of the vtable."""
    options = pa.ipc.IpcWriteOptions(compression="zstd", metadata_version=pa.ipc.MetadataVersion.V4)
    data = bytearray(stream({"ARROW:experimental_compression": "zstd"}, options, x=x))

    def number(code, at):
        return struct.unpack_from(code, data, at)[0]

    def slot(table, index):
        return table - number("<i", table) + 4 + 2 * index

    start = 8 + number("<i", 4) + 8  # past the schema, at the batch's metadata
    message = start + number("<I", start)
    header = message + number("<H", slot(message, 2))
    struct.pack_into("<H", data, slot(header + number("<I", header), 3), 0)
    return bytes(data)


def test_the_old_compression_mark_is_held_to_the_limit():
    assert read(in_the_old_style(np.arange(1000.0))).rows[:, 0].tolist() == list(range(1000))
    with pytest.raises(TooLargeError, match="once decompressed"):
        read(in_the_old_style(np.zeros(200_000)))
