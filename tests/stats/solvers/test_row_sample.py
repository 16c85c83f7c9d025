import numpy as np
import pytest

from halfwidth.stats.kernels.random import sampling_draws
from halfwidth.stats.solvers.row_sample import Rows, Sample


def test_the_priority_sample_is_unbiased_and_keeps_large_rows():
    totals, leverage = [], np.where(np.arange(3000) % 500 == 0, 1e3, 1.0)
    for seed in range(200):
        kept = Sample.empty(1)
        for position in np.arange(3000).reshape(6, -1):
            new = Rows(
                x=position[:, None].astype(float),
                **dict.fromkeys(["y", "predictor", "residual", "curvature"], np.zeros(500)),
                position=position,
                leverage=leverage[position],
                priority=leverage[position] / sampling_draws(seed, position),
                weight=None,
                label=None,
            )
            kept = kept.offer(new, 100)
        assert len(kept.rows.x) == 100
        assert set(kept.rows.position) >= set(range(0, 3000, 500))
        totals.append(kept.weights @ kept.rows.x[:, 0])
    assert np.mean(totals) == pytest.approx(np.arange(3000).sum(), rel=0.03)
