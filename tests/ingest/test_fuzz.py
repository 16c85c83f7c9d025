"""Whatever the bytes, a reader gives a clean block or a refusal."""

import contextlib
import gzip
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfwidth import InvalidError
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats import compression
from halfwidth.models.build import build
from tests.cases import SPECS, data, records

ESTIMATORS = [build(SPECS[name]) for name in ("logistic-newton", "mean", "passive", "root")]
NAMES = st.sampled_from(["x", "z", "g", "y", "theta", "gradient", "value", "step", "X", ""])
SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.sampled_from(["a", "1,5", "NA", 0, 1])
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=2), max_leaves=4
)


def arrow(table, compression=None):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


COLUMNS = data(SPECS["logistic-newton"], 4)
SEEDS = {
    "json": (body.JSON, json.dumps(records(COLUMNS)).encode()),
    "ndjson": (body.NDJSON, "\n".join(map(json.dumps, records(data(SPECS["passive"], 3)))).encode()),
    "csv": (body.CSV, pd.DataFrame(COLUMNS).round(2).to_csv().encode()),
    "gzip": (body.CSV, gzip.compress(pd.DataFrame(COLUMNS).to_csv(sep=";").encode(), mtime=0)),
    "arrow": (body.ARROW, arrow(pa.table(COLUMNS | {"g": pa.array(COLUMNS["g"]).dictionary_encode()}))),
    "compressed arrow": (body.ARROW, arrow(pa.table(COLUMNS), "zstd")),
}


def check(content, media):
    for estimator in ESTIMATORS:
        with contextlib.suppress(InvalidError):
            layout = Layout.of(estimator)
            rows = body.from_body(layout, compression.inflate(content, "", 2**20), media).rows
            assert rows.shape[1] == layout.width
            assert (np.abs(rows[:, : layout.width - estimator.columns[-1].optional]) <= 1e60).all()


@pytest.mark.parametrize(("media", "seed"), SEEDS.values(), ids=SEEDS)
@settings(max_examples=300)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 2000), st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"\r", b"#"])),
        max_size=4,
    ),
    swap=st.booleans(),
)
def test_damaged_bodies(media, seed, edits, swap):
    content = bytearray(seed)
    for at, new in edits:
        at %= len(content)
        content[at : at + (len(new) if swap else 1)] = new
    check(bytes(content), media)


@settings(max_examples=300)
@given(
    st.lists(
        st.fixed_dictionaries(dict.fromkeys(["x", "z", "g", "y", "value", "theta", "gradient"], VALUES)) | VALUES,
        max_size=3,
    )
)
def test_any_json(rows):
    check(json.dumps(rows).encode(), body.JSON)
    check("\n".join(map(json.dumps, rows)).encode(), body.NDJSON)


@settings(max_examples=300)
@given(
    st.sampled_from(["", "x,z,y\n", "x;z;g;y\n", "value[0]\tvalue[1]\n"]),
    st.text('xzy01.,;\t"#\n\r -e\0é', max_size=40),
)
def test_any_csv(header, text):
    check((header + text).encode(), body.CSV)


ARROW_COLUMNS = [
    pa.nulls(2),
    pa.array([1, None], pa.uint64()),
    pa.array(np.array([1, 0], np.float16)),
    pa.array([1, 0]).cast(pa.decimal128(20, 0)),
    pa.array(["a", None], pa.string_view()),
    pa.array([b"a", b"\xff"]),
    pa.array([None, "1"]).dictionary_encode(),
    pa.array([1.5, 0.0]).dictionary_encode(),
    pa.array([2**62, 0], pa.timestamp("s", "UTC")),
    pa.array([1, None], pa.date32()),
    pa.array([1, 2], pa.time32("s")),
    pa.array([[1, 2], None], pa.list_(pa.int8(), 2)),
    pa.array([["1", "2"], ["a", None]]),
    pa.array([[[1]], [[2]]]),
    pa.array([{"a": 1}, None]),
    pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int8())),
    pa.RunEndEncodedArray.from_arrays([2], [1.0]),
]


@pytest.mark.parametrize("column", ARROW_COLUMNS, ids=lambda column: str(column.type))
def test_any_arrow_type(column):
    for odd in ("x", "g", "y"):
        good = {"x": [1, 2], "z": [1, 2], "g": ["a", "b"], "y": [0, 1]}
        check(arrow(pa.table(good | dict.fromkeys([odd, "value", "theta", "gradient"], column))), body.ARROW)
