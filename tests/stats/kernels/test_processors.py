"""Kernels are compiled for the processor at hand. The generic code, which ARM takes, must give the same answers."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from halfwidth import Model
from halfwidth.stats.kernels import products
from tests.test_docs import ROOT

WIDTHS = (1, 4, 7, 8, 13, 18)  # with the intercept and the ones, rows end at every place within a vector


def answers():
    rng, found = np.random.default_rng(0), []
    for width in WIDTHS:
        names = [f"x{j}" for j in range(width)]
        rows = dict(zip(names, rng.exponential(size=(width, 60_001)), strict=True)) | {
            "y": rng.integers(2, size=60_001)
        }
        for fields in ({"kind": "mean"}, {"kind": "logistic", "target": "y"}):
            (model := Model(features=names, **fields)).observe(rows)
            found += [[each.estimate, each.lower, each.upper, each.ess] for each in model.intervals().parameters]
    return found


def test_the_generic_code_gives_the_same_answers():
    program = f"import json, {__name__} as tests; print(json.dumps(tests.answers()))"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.run([sys.executable, "-c", program], env=generic, cwd=ROOT, capture_output=True, check=True)
    assert_allclose(json.loads(output.stdout), answers(), rtol=1e-8)


@pytest.mark.parametrize("count", [0, 1, 96, 97, 300])
def test_tiled_products_are_numpys_at_every_width(rng, count):
    for width in range(1, 51):
        left, right, weights = rng.normal(size=(count, 11)), rng.normal(size=(count, width)), rng.normal(size=count)
        assert_allclose(products.gram(right, weights), right.T * weights @ right, atol=1e-11)
        assert_allclose(products.cross(left, right), left.T @ right, atol=1e-11)
