import numpy as np
import pytest
from numpy.testing import assert_allclose

from halfwidth.stats.kernels import linalg, products


@pytest.mark.parametrize("width", [1, 7, 8, 9, 21, 64, 65])
def test_row_products_at_every_remainder(rng, width):
    x, other, w = rng.standard_normal((1300, width)), rng.standard_normal((1300, width)), rng.random(1300)
    assert_allclose(products.gram(x, w), x.T @ (x * w[:, None]), atol=1e-10)
    assert_allclose(products.cross(x, other), x.T @ other, atol=1e-10)
    assert_allclose(products.dots(x, other), (x * other).sum(axis=1), atol=1e-12)
    assert (products.scaled(x, w, True) == np.column_stack([x * w[:, None], np.ones(1300)])).all()


def test_repair_lifts_only_the_bad_direction_in_any_units():
    units = np.outer([1e-30, 1e30], [1e-30, 1e30])
    indefinite = np.array([[1.0, 1.2], [1.2, 1.0]])
    repaired = linalg.repair(indefinite * units, np.eye(2) * units, 0.01) / units
    assert_allclose(np.linalg.eigvalsh(repaired), [0.2, 2.2])
