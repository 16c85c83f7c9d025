"""Seeded properties of the parsers that we wrote. `benchmarks.fuzz` makes the same trials a million times."""

import contextlib
import random

import numpy as np
import pytest

from halfwidth import InvalidError
from halfwidth.models.language import expressions
from tests import fuzz


@pytest.mark.parametrize("parser", fuzz.TRIALS)
def test_random_input_gives_a_sound_result_or_a_refusal(parser):
    results = 0
    for seed in range(300):
        with contextlib.suppress(InvalidError):
            results += fuzz.TRIALS[parser](random.Random(seed))
    assert 15 < results < 285


def test_arithmetic_means_what_it_means_in_python_unless_a_step_is_not_finite():
    rng, values = random.Random(0), {"x": np.array([1.75]), "z": np.array([-0.5]), "w": np.array([3.0])}
    functions = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
    for _ in range(2000):
        text = fuzz.arithmetic(rng, [*values, "-x"], [*"+-*/%", "**", "//"], ["", "-", *functions])
        with np.errstate(all="ignore"):
            found = expressions.evaluate(expressions.parse(text, "text"), values)
        try:
            with np.errstate(all="raise", under="ignore"):
                assert found == eval(text, values | functions), text
        except FloatingPointError:
            assert not np.isfinite(found), text
