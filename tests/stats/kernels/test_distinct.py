import numpy as np
import pytest

from halfwidth.stats.kernels.distinct import places_among


@pytest.mark.parametrize("count", [0, 1, 1024])
@pytest.mark.parametrize("step", [1, 2**20])  # with the second, every code wants the same slot
def test_places_are_those_of_a_dictionary(count, step):
    rng = np.random.default_rng(0)
    known, codes = step * rng.permutation(3000)[:count], step * rng.integers(3000, size=5000)
    places = {code: place for place, code in enumerate(known)}
    assert places_among(known, codes).tolist() == [places.get(code, -1) for code in codes]
