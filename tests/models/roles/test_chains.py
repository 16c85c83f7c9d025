import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import producers
from benchmarks.study import ar1
from halfwidth import InvalidError, Model, cofb
from tests.cases import SPECS, data, fitted, values

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz

MEAN = {"kind": "mean", "features": ["x"], "chain": "run"}
LINE = {"kind": "linear", "target": "x", "features": ["z"], "chain": "run"}


@pytest.mark.parametrize("order", producers.ORDERS)
@pytest.mark.parametrize("count", [4, 64, 256])
@pytest.mark.parametrize("spec", [MEAN, LINE, LINE | {"solver": "sgd"}], ids=["mean", "newton", "sgd"])
def test_the_error_is_that_of_the_chains_own_memory(rng, spec, count, order):
    columns = producers.interleaved(rng, count, 0.9, order, 200_000) | {"z": rng.standard_normal(200_000)}
    result = fitted(spec, columns).intervals()
    assert result.parameters[0].std_error == pytest.approx(10 / 200_000**0.5, rel=0.15)
    assert (result.diagnostics["chains"], result.method) == (count, "laser")


@pytest.mark.parametrize("in_turn", [False, True], ids=["one after another", "interleaved"])
@pytest.mark.parametrize("away", [0, 2])
@pytest.mark.parametrize("spec", [MEAN, LINE], ids=["mean", "linear"])
def test_rhat_is_arvizs_and_a_stuck_chain_is_named_and_stops_nothing(rng, spec, away, in_turn):
    draws = np.array([ar1(rng, 0.9, 3001) * 0.19**0.5 + away * (chain == 2) for chain in range(4)])
    names, order = np.repeat([["a"], ["b"], ["c"], ["d"]], 3001, axis=1), "F" if in_turn else "C"
    columns = {"x": draws.ravel(order), "run": names.ravel(order), "z": rng.standard_normal(draws.size)}
    model = fitted(spec, columns)
    result, status = model.intervals(), model.set_stop(half_width=10)
    first = result.parameters[0]
    assert first.rhat == pytest.approx(arviz.rhat(draws, method="rank" if spec is MEAN else "split"), abs=0.02)
    assert status.stopped == (not away)
    if away:
        assert first.rhat > 1.1 and first.lower < 0 < first.upper
        assert all(any("chain 'c' is far" in warning for warning in each.warnings) for each in (result, status))


def in_chains(draws):
    return {"x": draws.ravel(), "run": np.repeat(np.arange(len(draws)), draws.shape[1])}


DIFFERENCES = {
    "mean": lambda x, size: x + 2 * size,
    "narrower": lambda x, size: x * 0.1**size,
    "wider": lambda x, size: x * 5**size,
    "trend": lambda x, size: x + np.linspace(-3, 3, len(x)) * size,
}


@pytest.mark.parametrize("length", [1000, 20_000])
@pytest.mark.parametrize("size", [0, 0.25, 0.5, 1])
@pytest.mark.parametrize("difference", DIFFERENCES)
def test_rhat_is_arvizs_whatever_the_chains_differ_in(rng, difference, size, length):
    draws = np.array([ar1(rng, 0.5, length) for _ in range(4)])
    draws[1] = DIFFERENCES[difference](draws[1], size)
    model, expected = fitted(MEAN, in_chains(draws)), float(arviz.rhat(draws))
    found = model.intervals()["x"].rhat
    assert abs(found - expected) < 0.02 or min(found, expected) > 1.05
    if size == 0 or expected > 1.1:
        assert model.set_stop(half_width=10).stopped == (size == 0)


@pytest.mark.parametrize(("length", "tolerance"), [(1000, 0.02), (20_000, 0.35)])
def test_the_tails_ess_is_arvizs(rng, length, tolerance):
    draws = np.array([ar1(rng, 0.9, length) for _ in range(4)])
    expected = float(arviz.ess(draws, method="tail", prob=(0.05, 0.95)))
    assert fitted(MEAN, in_chains(draws)).intervals()["x"].ess_tail == pytest.approx(expected, rel=tolerance)


def test_many_short_healthy_chains_stop(rng):
    models = [fitted(MEAN, in_chains(np.array([ar1(rng, 0.95, 100) for _ in range(64)]))) for _ in range(20)]
    assert min(model.intervals()["x"].rhat for model in models) > 1.1
    assert np.mean([model.set_stop(half_width=10).stopped for model in models]) >= 0.9


def test_one_wild_value_is_no_disagreement(rng):
    x = rng.standard_normal(25_600)
    x[5] = 1e4
    assert not any(
        "chains disagree" in w for w in fitted(MEAN, {"x": x, "run": np.arange(len(x)) % 64}).intervals().warnings
    )


def test_a_quantiles_chains(rng):
    spec = {"kind": "quantile", "target": "x", "chain": "run"}
    runs = [fitted(spec, producers.interleaved(rng, 8, 0.9, "row by row", 20_000)).intervals() for _ in range(40)]
    assert sum(p.lower <= 0 <= p.upper for run in runs for p in run.parameters) >= 35


def test_burn_in_is_for_each_chain_however_late_it_joins(rng):
    run = np.concatenate([rng.choice(2, 3000), rng.choice(3, 4000)])
    x, place = rng.standard_normal(7000), np.zeros(7000)
    for chain in range(3):
        place[run == chain] = np.arange((run == chain).sum())
    x[place < 500] += 100
    model, kept = fitted(MEAN, {"x": x, "run": run}, burn_in=500), place >= 500
    result = model.intervals()
    assert (result.n, result.diagnostics["rows_used"]) == (7000, 5500)
    assert_allclose(values(result), x[kept].mean())
    assert result["x"] == fitted(MEAN, {"x": x[kept], "run": run[kept]}).intervals()["x"]


def test_a_requests_label_is_for_the_rows_that_have_none():
    model = Model(MEAN)
    model.observe([{"x": 1, "run": "7"}, {"x": 2}, {"x": 3, "run": None}], chain="other")
    model.observe(np.ones(3), chain=7.0)
    assert (model.n, model.intervals().diagnostics["chains"]) == (6, 2)
    assert model.observe([{"x": 1, "run": 7}, {"x": 1}]).skipped == 1
    with pytest.raises(InvalidError, match=r"No row has the column 'run'.*\?chain="):
        model.observe({"x": 1})
    with pytest.raises(InvalidError, match="this model has no chains"):
        Model(kind="mean", features=["x"]).observe({"x": 1}, chain=1)


@pytest.mark.parametrize("labels", [[0, 256], np.arange(5000)], ids=["one more", "thousands"])
def test_too_many_chains_are_refused_whole(labels):
    model = fitted(MEAN, {"x": np.ones(256), "run": np.arange(256)})
    before = model.snapshot()
    with pytest.raises(InvalidError, match=r"more than 256 chains.*`cluster`"):
        model.observe({"x": np.ones(len(labels)), "run": labels})
    assert model.snapshot() == before


@pytest.mark.parametrize(
    ("case", "methods"),
    [
        ("mean-chain", ["sandwich", "conb", "batch_means", "random_scaling"]),
        ("mean-cluster", ["sandwich", "laser", "batch_means"]),
        ("quantile-chain-weight", ["conb"]),
    ],
)
def test_a_method_that_would_ignore_the_labels_is_refused(case, methods):
    model = Model(SPECS[case])
    for method in methods:
        for attempt in (model.intervals, lambda method: model.set_stop(half_width=1, method=method)):
            with pytest.raises(InvalidError, match="would ignore"):
                attempt(method=method)
    with pytest.raises(InvalidError, match="would ignore"):
        cofb(data(SPECS[case], 50), SPECS[case])


def test_without_labels_an_early_effective_size_above_n_carries_no_stop(rng):
    x = ar1(rng, -0.8, 30_000)  # worth nine times its length
    early, late = (fitted({"kind": "mean", "features": ["x"]}, {"x": x}, stop={"half_width": h}) for h in (0.1, 0.01))
    assert early.stop_status().stopped_at == pytest.approx((1.96 * x.std() / 0.1) ** 2, rel=0.25)
    assert late.stop_status().stopped_at < 20_000


def test_a_feature_of_one_chain_has_no_interval_when_the_chains_disagree(rng):
    run = np.arange(20_000) % 40
    columns = {"run": run, "treated": run == 0, "x": rng.standard_normal(20_000)}
    spec = {"kind": "linear", "target": "y", "features": ["treated", "x"], "chain": "run"}
    for spread, status in ((0, "ok"), (1, "low_information")):
        y = spread * rng.standard_normal(40)[run] + rng.standard_normal(20_000)
        assert [p.status for p in fitted(spec, columns | {"y": y}).intervals().parameters] == ["ok", status, "ok"]
