import numpy as np
import pytest

from halfwidth.stats.variance.tails import KEPT, Tails


@pytest.mark.parametrize("first", [10, KEPT, KEPT + 1, 2000])
def test_the_largest_values_are_kept_however_the_rows_begin(rng, first):
    series = rng.standard_cauchy((3000, 4))
    tails = Tails.none().plus(series[:first], 3).plus(series[first:], 3)
    assert (np.sort(tails.largest) == np.sort(np.abs(series[:, :3].T))[:, -KEPT:]).all()
