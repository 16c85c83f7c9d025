import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.study import ar1
from halfwidth.stats.variance import blocking, laser
from halfwidth.stats.variance.laser_chains import ChainLaser
from tests.stats.variance.test_laser import naive_windows, run


def run_chains(single, x, labels, size):
    estimator, series = ChainLaser(single), laser.with_ones(x)
    state = estimator.init(x.shape[1])
    for low in range(0, len(x), size):
        state = estimator.update(state, series[low : low + size], low, labels[low : low + size])
    return estimator, state


@pytest.mark.parametrize("size", [97, 900])
@pytest.mark.parametrize("q", [1, 2])
def test_it_is_formula_4_within_each_chain_around_the_grand_mean(rng, q, size):
    labels = np.concatenate([[0, 1], rng.choice(2, 298), [2], rng.choice(3, 599, p=[0.6, 0.3, 0.1])])
    x, single = rng.standard_normal((900, 9)) + labels[:, None], laser.Laser(q, kappa=1.5**q)
    sizes = np.maximum(
        2, (single.unit_psi * (1.5 ** (2 * q) * np.arange(1, 901)) ** (1 / (2 * q + 1)) + 0.5).astype(int)
    )
    estimator, state = run_chains(single, x, labels, size)
    found, centred = estimator.estimate(state, 900), x - x.mean(axis=0)
    total = centred.T @ centred
    for chain in range(3):
        own = centred[labels == chain]
        for i, window in enumerate(naive_windows(sizes[labels == chain], 2)):
            for k in range(1, window):
                total += (1 - k**q / found.taper**q) * (np.outer(own[i], own[i - k]) + np.outer(own[i - k], own[i]))
    assert_allclose(found.long_run, total / 900, atol=1e-9)


def test_one_chain_is_plain_laser(rng):
    x = ar1(rng, 0.8, 7000)[:, None]
    estimator, state = run_chains(laser.Laser(), x, np.zeros(7000, np.int64), 2000)
    for found, plain in zip(
        estimator.estimate(state, 7000), laser.Laser().estimate(run(laser.Laser(), x), 7000), strict=True
    ):
        assert_allclose(found, plain, rtol=1e-10)


def test_kappa_is_found_in_interleaved_chains(rng):
    x = np.column_stack([ar1(rng, 0.9, 25_000) for _ in range(16)]).reshape(-1, 1)
    _, state = run_chains(laser.Laser(), x, np.arange(len(x)) % 16, 1999)
    (kappa,) = blocking.autocorrelation(state.pooled.levels, state.sums.lengths, 1).kappa
    assert kappa == pytest.approx(2 * 0.9 / (1 - 0.9**2), rel=0.15)


@pytest.mark.parametrize("count", [2, 8])
def test_a_chains_batches_are_true_sums_of_its_rows(rng, count):
    labels = rng.permutation(np.repeat(np.arange(5), [1, 5, 33, 66, 4000]))
    x = rng.standard_normal((len(labels), 2))
    found = run_chains(laser.Laser(), x, labels, 300)[1].sums.regrouped(count)
    for chain, (lengths, sums) in enumerate(zip(*found, strict=True)):
        own = x[labels == chain]
        assert_allclose(sums, [part.sum(axis=0) for part in np.split(own, lengths.cumsum()[:-1])], atol=1e-10)
        assert np.abs(lengths - len(own) / count).max() <= max(len(own) / 16, 1)
