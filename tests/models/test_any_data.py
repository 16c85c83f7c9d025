"""Whatever the accepted rows, every answer is finite or null, and no interval has zero width."""

import json

import numpy as np
import pytest

from halfwidth import Model
from tests.cases import SPECS, cut, data


def spoil(rng, values):
    """A stretch of the column turns constant, sparse, sorted, heavy-tailed, or enormous or tiny."""
    low, high = np.sort(rng.choice([0, 0, 15, 1999, len(values) // 2, len(values), len(values)], 2))
    part, size = values[low:high], 10.0 ** rng.choice([-300, -60, -20, 0, 3, 20, 59])
    part[:] = (
        part * size,
        part + size,
        np.full_like(part, size),
        part * size * (rng.random(part.shape) < 0.002),
        np.sort(part, axis=0),
        np.abs(part).clip(0, 1e5) ** 12,
        np.round(part),
    )[rng.integers(7)].clip(-1e60, 1e60)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_hostile_columns(spec, seed):
    rng = np.random.default_rng([seed, list(SPECS.values()).index(spec)])
    columns = data(spec, 4500, seed)
    for name in rng.choice([name for name in columns if name not in ("g", "run", "user", "arm")], 3):
        spoil(rng, columns[name])
    if spec["kind"] in ("logistic", "poisson"):
        columns["y"] = columns["y"] > 0.5 if spec["kind"] == "logistic" else np.abs(columns["y"])
    if "w" in columns:
        columns["w"] = np.abs(columns["w"])
    model = Model(spec)
    for low, high in ((0, 17), (17, 2001), (2001, 4500)):
        model.observe(cut(columns, low, high))
        for method in model.info().methods:
            result = model.intervals(method=method)
            json.dumps([result.to_dict(), model.region(method=method).to_dict()], allow_nan=False)
            assert all(p.lower < p.upper if p.status == "ok" else p.lower is None for p in result.parameters)
            assert result.warnings or all(p.status == "ok" for p in result.parameters)
        if spec["kind"] in ("root", "passive"):
            json.dumps(model.point().to_dict(), allow_nan=False)
    assert Model.restore(model.snapshot()).intervals() == model.intervals()
