"""Forecasts and messages, which must agree with what then happens and with each other."""

import numpy as np
import pytest

from halfwidth import Model
from tests.cases import cut, fitted

MEAN = {"kind": "mean", "features": ["x"]}


@pytest.mark.parametrize(
    ("make", "rule", "asked_at", "check"),
    [
        (lambda rng, n: rng.normal(100, 3, n), {"relative": 0.05}, 40, "min_n"),
        (lambda rng, n: rng.normal(0, 1, n), {"half_width": 0.05}, 2000, "confirmation"),
        (lambda rng, n: 12.5 * (np.arange(n) % 100 == 7), {"half_width": 0.5}, 1200, "varied"),
        (lambda rng, n: np.zeros(n, bool), {"half_width": 0.0005}, 4500, "confirmation"),
    ],
    ids=["min_n", "a short series", "few values", "no event"],
)
def test_the_forecast_names_the_real_stop_and_the_check_that_sets_it(rng, make, rule, asked_at, check):
    columns = {"x": make(rng, 10_000)}
    model = fitted(MEAN, cut(columns, 0, asked_at), stop=rule)
    before = model.stop_status()
    model.observe(cut(columns, asked_at))
    assert check in [each.name for each in before.checks]
    assert before.estimated_n == pytest.approx(model.stop_status().stopped_at, rel=0.15)


def test_there_is_no_forecast_where_rows_will_not_help(rng):
    assert fitted(MEAN, {"x": rng.standard_cauchy(20_000)}, stop={"half_width": 1}).stop_status().estimated_n is None


def test_an_anytime_p_value_is_tiny_far_from_zero(rng):
    assert fitted(MEAN, {"x": rng.normal(100, 3, 40)}).intervals(method="anytime")["x"].p_value < 1e-6


def test_a_model_that_has_stopped_does_not_say_that_no_rule_will(rng):
    model = fitted(MEAN, {"x": rng.standard_normal(20_000) + (np.arange(20_000) > 10_000)}, stop={"half_width": 0.1})
    said = " ".join(model.stop_status().warnings + model.intervals().warnings)
    assert model.stop_status().stopped and "Drift" in said and "o rule will stop" not in said


def test_a_rule_on_a_level_that_became_the_reference_says_so(rng):
    spec = {"kind": "linear", "formula": "y ~ g", "features": [{"name": "g", "max_levels": 2}]}
    columns = {"g": np.tile(["b", "a"], 500), "y": rng.standard_normal(1000)}
    status = fitted(spec, columns, stop={"half_width": 1, "parameters": ["g[T.b]"]}).stop_status()
    assert not status.stopped and "reference" in " ".join(status.warnings)


@pytest.mark.parametrize("algorithm", ["multi_kernel", "classical"])
def test_a_diverged_passive_advises_only_what_its_spec_could_change(rng, algorithm):
    model = Model(kind="passive", dimension=1, algorithm=algorithm, step=1e50, bandwidth=1.0)
    model.observe({"theta": (theta := rng.standard_normal((3000, 1))), "gradient": theta - 1})
    said = " ".join(model.intervals().warnings)
    assert model.intervals().status == "diverged"
    assert "`step`" in said and ("multi_kernel" in said) == (algorithm == "classical")


def test_there_is_no_forecast_of_a_width_that_has_a_floor(rng):
    tied = fitted(MEAN, {"x": rng.integers(1, 6, 4000)}, quantiles=[0.5], stop={"half_width": 0.04})
    chains = fitted(
        MEAN, {"x": np.zeros(4000, bool), "run": np.arange(4000) % 4}, chain="run", stop={"half_width": 0.01}
    )
    assert tied.stop_status().estimated_n is chains.stop_status().estimated_n is None
    assert tied.set_stop(half_width=0.02, parameters=["x"]).estimated_n == pytest.approx(19_200, rel=0.2)
