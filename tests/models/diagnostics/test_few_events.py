"""Shares and counts with few events, or none."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from halfwidth import Model
from tests.cases import fitted

MEAN = {"kind": "mean", "features": ["x"]}


def share(rng, events, n, **fields):
    return fitted(MEAN, {"x": rng.permutation(n) < events}, **fields)


@pytest.mark.parametrize(("events", "n"), [(97, 100), (996, 1000), (0, 5000), (5000, 5000)])
def test_the_bounds_are_wilsons(rng, events, n):
    found = share(rng, events, n).intervals()["x"]
    lower, upper = proportion_confint(events, n, method="wilson")
    assert (found.lower, found.upper) == pytest.approx((lower, upper), abs=0.05 * (upper - lower))


def test_the_exact_coverage_over_all_counts(rng):
    """Counts are whole, so it swings with the true share, as Wilson's does (Brown, Cai and DasGupta)."""
    counts, truths = np.arange(45), np.linspace(0.05, 20, 400)[:, None] / 2000
    found = [share(rng, events, 2000).intervals()["x"] for events in counts]

    def coverage(lower, upper):
        return (stats.binom.pmf(counts, 2000, truths) * ((lower <= truths) & (truths <= upper))).sum(axis=1)

    ours = coverage([each.lower for each in found], [each.upper for each in found])
    assert ours.mean() > 0.95
    assert ours.min() >= coverage(*proportion_confint(counts, 2000, method="wilson")).min() + 0.05


def test_a_rule_stops_on_no_event_but_allows_for_its_repeated_looks():
    status = fitted(MEAN, {"x": np.zeros(20_000, bool)}, stop={"excludes": 0.001}).stop_status()
    assert np.log(0.05) / np.log(1 - 0.001) < status.stopped_at < 6000
    assert status.parameters[0].upper < 0.001 and "take the rows for independent" in status.warnings[0]


def test_a_rule_seldom_rules_out_the_true_share(rng):
    models = (fitted(MEAN, {"x": rng.random(8000) < 0.001}, stop={"excludes": 0.001}) for _ in range(200))
    assert np.mean([model.stop_status().stopped for model in models]) <= 0.05


def test_zeros_that_may_be_amounts_get_no_bound_and_a_hint():
    result = fitted(MEAN, {"x": np.zeros(5000)}).intervals()
    assert result["x"].lower is None and "true and false" in result.warnings[0]


def test_with_no_event_the_units_are_the_trials():
    result = fitted(MEAN, {"x": np.zeros(5000, bool), "user": np.arange(5000) % 50}, cluster="user").intervals()
    assert result["x"].upper == pytest.approx(proportion_confint(0, 50, method="wilson")[1])


@pytest.mark.parametrize("missed", [0, 1, 2])
@pytest.mark.parametrize("n", [150, 1000])
def test_a_recall_near_one_is_near_wilsons(rng, missed, n):
    places, model = rng.permutation(n), Model(kind="mean", features=["tp", "fn"], derived={"recall": "tp / (tp + fn)"})
    model.observe({"tp": (missed <= places) & (places < 150), "fn": places < missed})
    recall = model.intervals()["recall"]
    assert 0 < recall.lower < recall.upper <= 1
    assert (recall.lower, recall.upper) == pytest.approx(
        proportion_confint(150 - missed, 150, method="wilson"), abs=0.01
    )


def test_one_event_against_none_says_little_of_their_ratio():
    spec = {"kind": "mean", "features": ["a", "b"], "derived": {"ratio": "b / a"}}
    model = fitted(
        spec, {"a": np.arange(1000) == 50, "b": np.zeros(1000, bool)}, stop={"excludes": 1, "parameters": ["ratio"]}
    )
    (a_lower, _), (_, b_upper) = ((p.lower, p.upper) for p in model.intervals().parameters[:2])
    assert model.intervals()["ratio"].upper == pytest.approx(b_upper / np.sqrt(a_lower * (0.002 - a_lower)), rel=1e-4)
    assert not model.stop_status().stopped
