import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from halfwidth.ingest.cells import labels


def forms(*values):
    yield list(values)
    yield np.array(values)
    yield pa.array(values)
    yield pa.chunked_array([values[:1], values[1:]], pa.array(values).type)
    yield pa.array(values).dictionary_encode()


@pytest.mark.parametrize(
    ("spelling", "ways"),
    [
        ("7", [7, 7.0, "7", " 7 ", "7.0", "+7", "07", "7e0", np.float32(7), np.uint8(7)]),
        ("-2.5", [-2.5, "-2.5", "-25e-1"]),
        ("0", [0, -0.0, "0.", False]),
        ("Zoë 1", ["Zoë 1", " Zoë 1"]),
        ("1234567890123456789", [1234567890123456789, "1234567890123456789"]),
    ],
)
def test_every_way_of_writing_a_label_is_one_label(spelling, ways):
    (code,) = labels.codes([spelling])
    for column in (column for way in ways for column in forms(way, way)):
        assert labels.spellings(column, labels.codes(column)) == {code: spelling}


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Paris"])
@pytest.mark.parametrize("text", ["2020-01-10", "2020-01-10 10:20:30", "2020-01-10 10:20:30.5"])
def test_a_time_is_one_label_in_any_unit(text, zone):
    time = pd.Timestamp(text, tz=zone)
    typed = [pa.array([time], pa.timestamp(unit, zone)) for unit in ("ms", "us", "ns")]
    found = [labels.spellings(column, labels.codes(column)) for column in (*typed, [time], [time.isoformat()])]
    assert found == found[:1] * 5


def test_different_labels_stay_apart():
    ids = 10**18 + np.arange(1000)
    words = [
        "a",
        "A",
        "1-2",
        "12",
        "1.2",
        "e",
        "2020-01-01 00:00:10",
        "2020-01-01 00:00:01",
        "1 2",
        *(f"u{k}" for k in range(1000)),
    ]
    uuids = pa.array([uuid.UUID(int=k << 70 | 255).bytes for k in range(100)], pa.binary(16))
    codes = np.concatenate([labels.codes(column) for column in (ids, words, uuids)])
    assert len(np.unique(codes)) == len(codes)


@pytest.mark.parametrize("column", [[None, "", "NA", float("nan")], np.array([np.nan]), pa.array([None], pa.int8())])
def test_missing_labels(column):
    assert np.isnan(labels.codes(column)).all()
