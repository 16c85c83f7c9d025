import numpy as np
import pytest

from benchmarks.study import ar1, score
from halfwidth import InvalidError, Model
from tests.cases import SPECS, fitted

MEAN = {"kind": "mean", "features": ["x"]}


@pytest.mark.parametrize(
    ("rule", "ideal"),
    [
        ({"half_width": 0.03}, 17_073),
        ({"relative": 0.003}, 17_073),
        ({"relative_sd": 0.015}, 17_073),
        ({"half_width": 0.05, "method": "sandwich"}, 6146),
        ({"half_width": 0.04, "level": 0.99}, 16_587),
    ],
)
def test_each_rule_stops_where_the_formula_says(rng, rule, ideal):
    x = 10 + 2 * rng.standard_normal(30_000)
    model = fitted(MEAN, {"x": x[:2500]}, stop=rule)
    early = model.stop_status()
    assert (early.stopped, early.stopped_at, early.rule) == (False, None, rule)
    assert early.estimated_n == pytest.approx(ideal, rel=0.2)
    assert model.observe({"x": x[2500:]}).stopped
    status = model.stop_status()
    assert (status.reason, status.n, status.estimated_n) == (next(iter(rule)), 30_000, status.stopped_at)
    assert status.stopped_at == pytest.approx(ideal, rel=0.1)
    then = fitted(MEAN, {"x": x[: status.stopped_at]}).intervals(rule.get("level", 0.95), rule.get("method"))
    assert status.parameters == then.parameters


def test_the_stop_is_latched_until_the_rule_changes(rng):
    model = fitted(MEAN, {"x": rng.standard_normal(1000)}, stop={"half_width": 0.1})
    first = model.stop_status()
    model.observe({"x": 50 * rng.standard_normal(1000)})
    again = model.set_stop(half_width=0.1)
    assert (again.stopped, again.stopped_at, again.parameters, again.n) == (
        True,
        first.stopped_at,
        first.parameters,
        2000,
    )
    assert not model.set_stop(half_width=0.01).stopped
    assert model.set_stop(half_width=10).stopped_at == 2000


def test_min_n_and_max_n_are_exact(rng):
    x = {"x": rng.standard_normal(3000)}
    assert fitted(MEAN, x, stop={"half_width": 5, "min_n": 1234}).stop_status().stopped_at == 1234
    status = fitted(MEAN, x, stop={"half_width": 1e-3, "max_n": 2345}).stop_status()
    assert (status.stopped_at, status.reason) == (2345, "max_n")


def test_only_watched_parameters_count(rng):
    spec, columns = {"kind": "mean", "features": ["x", "flat"]}, {"x": rng.standard_normal(1000), "flat": np.ones(1000)}
    assert not fitted(spec, columns, stop={"half_width": 0.1}).stop_status().stopped
    status = fitted(spec, columns, stop={"half_width": 0.1, "parameters": ["x"]}).stop_status()
    assert status.stopped
    assert [p.name for p in status.parameters] == ["x"]


@pytest.mark.parametrize("method", ["laser", "batch_means", "anytime"])
def test_a_sticky_chain_does_not_stop_on_its_first_rows(rng, method):
    for _ in range(10):
        assert (
            not fitted(MEAN, {"x": ar1(rng, 0.999, 2000)}, stop={"half_width": 30, "method": method})
            .stop_status()
            .stopped
        )


def test_coverage_at_the_stop(rng):
    """Three Monte Carlo errors below 95%; benchmarks/trust has the precise figure."""
    rule = {"half_width": 1.96 * 2 / np.sqrt(2000), "min_n": 1000}
    stops = [fitted(MEAN, {"x": ar1(rng, 0.5, 20_000)}, stop=rule, copies=0).stop_status() for _ in range(200)]
    assert np.mean([score(stop.parameters, 0)[0] for stop in stops]) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
    assert np.median([stop.stopped_at for stop in stops]) == pytest.approx(1.8 * 2000, rel=0.2)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"stop": {}}, "exactly one of"),
        ({"stop": {"half_width": 1, "relative": 1}}, "exactly one of"),
        ({"stop": {"half_width": 0}}, "greater than 0"),
        ({"stop": {"half_width": 1, "level": 95}}, "Did you mean 0.95"),
        ({"stop": {"half_width": 1, "min_n": 9, "max_n": 5}}, "above max_n"),
        ({"stop": {"half_width": 1, "parameters": ["xx"]}}, "Did you mean 'x'"),
        ({"stop": {"relative_sd": 1}}, "for the kind mean"),
        ({"stop": {"half_width": 1}, "copies": 3}, "at least 10 copies"),
        ({"stop": {"half_width": 1, "method": "batch_means"}, "batch_means": {"batches": 9}}, "at least 10 batches"),
        ({"stop": {"half_width": 1, "method": "random_scaling"}}, "scale stays random"),
    ],
)
def test_an_unsound_rule_is_refused(fields, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(SPECS["linear-sgd"], **fields)
