"""Whatever is done to a snapshot, of this format or a released one, it gives a working model or a refusal."""

import base64
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfwidth import InvalidError, Model
from halfwidth.models.stored import snapshot
from tests.cases import SPECS, data, fitted
from tests.ingest.test_fuzz import VALUES
from tests.models.stored.test_released_formats import SNAPSHOTS

SAVED = {
    name: fitted(SPECS[name], data(SPECS[name], 2100), stop={"half_width": 0.2}).snapshot()
    for name in (
        "mean-phi1",
        "logistic-sgd",
        "mean-chain-weight",
        "logistic-chain",
        "linear-cluster-weight",
        "mean-chain-window",
        "quantile",
        "root",
        "passive",
    )
} | {name: json.dumps(SNAPSHOTS["models"][name]["snapshot"]) for name in ("mean-q2-burn-in", "poisson-newton")}


def resealed(document):
    """With the checksum put right, so that the checks behind it are reached."""
    arrays = {name: base64.b64decode(text) for name, text in document["arrays"].items()}
    return document | {
        "sha256": snapshot._digest(document["spec"]["kind"], arrays, base64.b64decode(document["pending"]))
    }


def check_snapshot(name, document):
    try:
        model = Model.restore(json.dumps(document).encode())
    except InvalidError:
        return
    model.observe(data(SPECS[name], 2500))
    for method in model.info().methods:
        json.dumps(model.intervals(method=method).to_dict(), allow_nan=False)
    assert model.stop_status().n == model.n


@settings(max_examples=300)
@given(st.sampled_from(sorted(SAVED)), st.data())
def test_a_snapshot_with_any_field_changed(name, draw):
    parent = document = json.loads(SAVED[name])
    key = draw.draw(st.sampled_from(sorted(parent)))
    while isinstance(parent[key], dict) and parent[key] and draw.draw(st.integers(0, 5)):
        parent = parent[key]
        key = draw.draw(st.sampled_from(sorted(parent)))
    parent[key] = draw.draw(VALUES)
    check_snapshot(name, document)


@settings(max_examples=150)
@given(st.sampled_from(sorted(SAVED)), st.data())
def test_a_snapshot_with_any_array_changed(name, draw):
    document = json.loads(SAVED[name])
    key = draw.draw(st.sampled_from(sorted(document["arrays"])))
    old = base64.b64decode(document["arrays"][key])
    fill = draw.draw(st.sampled_from([np.float64(0), np.float64(-1), np.float64(1e300), np.int64(2**40), np.int64(3)]))
    new = draw.draw(st.sampled_from([old[:-8], old[: len(old) // 2], old * 2, b"", fill.tobytes() * (len(old) // 8)]))
    document["arrays"][key] = base64.b64encode(new).decode()
    if new != old:
        with pytest.raises(InvalidError):
            Model.restore(json.dumps(document).encode())
    check_snapshot(name, resealed(document))


def test_a_negative_count_never_reaches_a_kernel():
    document = json.loads(SAVED["quantile"])
    document["arrays"]["cell.state.newton.scores.cursor.length"] = base64.b64encode(np.int64(-(2**60))).decode()
    with pytest.raises(InvalidError, match="impossible count"):
        Model.restore(json.dumps(resealed(document)).encode())
