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


@pytest.mark.parametrize("rows", [5, 150, 400])
@pytest.mark.parametrize("entries", [1, 2, 150])
def test_wide_forms_and_combinations_by_each_of_their_ways(rng, rows, entries):
    matrix, weights = rng.standard_normal((150, 150)), np.zeros((rows, 150))
    for line in weights[1:]:
        line[rng.choice(150, entries, replace=False)] = rng.standard_normal(entries)
    assert_allclose(products.combined(weights, matrix), weights @ matrix, atol=1e-12)
    assert_allclose(linalg.quadratic_forms(weights, matrix), np.diag(weights @ matrix @ weights.T), atol=1e-10)


@pytest.mark.parametrize("rank", [6, 4])
def test_repair_reflects_the_generalised_eigenvalues(rng, rank):
    root, ratios = rng.standard_normal((6, rank)), np.array([-0.5, 0.001, 2.0, 1.0, 3.0, 0.7])[:rank]
    repaired = linalg.repair(root * ratios @ root.T, root @ root.T, 0.01)
    assert_allclose(repaired, root * np.maximum(np.abs(ratios), 0.01) @ root.T, atol=1e-9)
