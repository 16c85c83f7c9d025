"""A difference whose memory neither of its columns shows."""

import numpy as np
import pytest
from scipy.signal import lfilter

from halfwidth import Model

RUNS, N, SIZE = 80, 20_000, 0.01


def difference(rng, phi, others=0, **fields):
    rows = rng.standard_normal((N, 2 + others))
    rows[:, 1] = rows[:, 0] + SIZE * lfilter([1], [1, -phi], rng.standard_normal(N + 500))[500:]
    model = Model(kind="mean", features=[f"x{k}" for k in range(2 + others)], derived={"d": "x1 - x0"}, **fields)
    model.observe(rows)
    return model


@pytest.mark.parametrize(("phi", "others"), [(0.0, 0), (0.95, 0), (0.95, 10)])
def test_its_error_is_the_closed_forms_and_it_covers(rng, phi, others):
    answers = [difference(rng, phi, others).intervals() for _ in range(RUNS)]
    found = [answer["d"] for answer in answers]
    assert np.median([each.std_error for each in found]) == pytest.approx(SIZE / (1 - phi) / N**0.5, rel=0.1)
    assert np.mean([each.lower <= 0 <= each.upper for each in found]) > 0.87  # three standard errors below 95%
    assert np.mean([bool(answer.warnings) for answer in answers]) < 0.2


def test_a_rule_does_not_stop_on_the_columns_window(rng):
    rule = {"half_width": 0.0015, "parameters": ["d"]}  # which needs 68,000 rows
    assert np.mean([difference(rng, 0.95, stop=rule).stop_status().stopped for _ in range(40)]) <= 0.1
