import numpy as np
import pytest
from numpy.testing import assert_allclose

from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels import products as rows
from halfwidth.stats.kernels.random import sampling_draws
from halfwidth.stats.solvers import row_sample as sample


@pytest.mark.parametrize("width", [1, 7, 8, 9, 21, 64, 65])
def test_row_products_at_every_remainder(rng, width):
    x, other, w = rng.standard_normal((1300, width)), rng.standard_normal((1300, width)), rng.random(1300)
    assert_allclose(rows.gram(x, w), x.T @ (x * w[:, None]), atol=1e-10)
    assert_allclose(rows.cross(x, other), x.T @ other, atol=1e-10)
    assert_allclose(rows.dots(x, other), (x * other).sum(axis=1), atol=1e-12)
    assert (rows.scaled(x, w, 1) == np.column_stack([x * w[:, None], np.ones(1300)])).all()


def test_repair_lifts_only_the_bad_direction_in_any_units():
    units = np.outer([1e-30, 1e30], [1e-30, 1e30])
    indefinite = np.array([[1.0, 1.2], [1.2, 1.0]])
    repaired = linalg.repair(indefinite * units, np.eye(2) * units, 0.01) / units
    assert_allclose(np.linalg.eigvalsh(repaired), [0.2, 2.2])


def test_the_priority_sample_is_unbiased_and_keeps_large_rows():
    totals, sizes = [], np.where(np.arange(3000) % 500 == 0, 1e3, 1.0)
    for seed in range(200):
        kept = sample.init(1)
        for index in np.arange(3000).reshape(6, -1):
            notes = (*[np.zeros(500)] * 4, index, sizes[index], sizes[index] / sampling_draws(seed, index))
            kept = sample.offer(kept, index[:, None].astype(float), notes, 100)
        assert len(kept.x) == 100
        assert set(kept.indices) >= set(range(0, 3000, 500))
        totals.append(kept.weights @ kept.x[:, 0])
    assert np.mean(totals) == pytest.approx(np.arange(3000).sum(), rel=0.03)
