"""NumPy's less usual types give what plain lists of the same values give."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from halfwidth import Model
from tests.cases import fitted

SPEC = {"kind": "mean", "features": ["x", {"name": "g", "levels": [0, 1]}], "chain": "run"}
COLUMNS = {"x": np.arange(600) * 7 % 11, "g": np.arange(600) * 5 % 7 % 2, "run": np.arange(600) % 3}


@pytest.mark.parametrize(
    ("container", "dtype"), [*product([dict, pd.DataFrame], [">i4", ">f8", "longdouble"]), (dict, "S")]
)
def test_a_type(container, dtype):
    given = container({name: column.astype(dtype) for name, column in COLUMNS.items()})
    assert fitted(SPEC, given).intervals() == fitted(SPEC, COLUMNS).intervals()


@pytest.mark.parametrize("unit", ["h", "s", "ms", "ns"])
def test_durations_are_seconds_and_can_label_chains(unit):
    durations = {name: COLUMNS[name].astype("m8[h]").astype(f"m8[{unit}]") for name in ("x", "run")}
    model = Model.restore(fitted(SPEC, COLUMNS | durations).snapshot())
    model.observe(COLUMNS | durations)
    found = model.intervals()
    assert (found["x"].estimate, found.diagnostics["chains"]) == (pytest.approx(3600 * COLUMNS["x"].mean()), 3)


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_a_matrix():
    table = np.column_stack(list(COLUMNS.values()))
    assert fitted(SPEC, np.matrix(table)).intervals() == fitted(SPEC, COLUMNS).intervals()
