"""`compare`, against SciPy, tea-tasting and known truths."""

import numpy as np
import pandas as pd
import pytest
import tea_tasting as tt
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

from benchmarks.trust import comparisons
from benchmarks.trust.comparisons import DIFF, LIFT, SPEC
from benchmarks.trust.series import ar, normal
from halfwidth import Model
from halfwidth.stats.variance.sample_ratio import p_value
from tests.cases import fitted

CASES = {case.name: case for case in comparisons.CASES}


def runs(count):
    return map(np.random.default_rng, range(count))


def covers(parameter, truth):
    return parameter.status == "ok" and parameter.lower <= truth <= parameter.upper


def test_independent_arms_have_welchs_interval(rng):
    a, b = (
        mean + np.outer(rng.normal(0, sd, n), [1, -1]).ravel() for mean, sd, n in ((5, 1, 150), (6, 3, 30))
    )  # no skew
    model = fitted(SPEC, {"x": np.append(a, b), "arm": np.repeat([0, 1], [300, 60])})
    found, welch = model.intervals(method="sandwich")[DIFF], stats.ttest_ind(b, a, equal_var=False)
    assert found.estimate == pytest.approx(b.mean() - a.mean())
    assert (found.lower, found.upper) == pytest.approx(tuple(welch.confidence_interval()), abs=0.02 * found.half_width)


def test_shared_units_have_the_paired_interval_in_whatever_order_they_come(rng):
    a = rng.normal(5, 1, 400)
    b, order = a + rng.normal(0.1, 0.2, 400), rng.permutation(400)
    columns = {"x": np.append(a, b[order]), "arm": np.repeat([0, 1], 400), "rep": np.append(np.arange(400), order)}
    result = fitted(SPEC, columns, cluster="rep").intervals()
    assert result[DIFF].std_error == pytest.approx(stats.sem(b - a))
    assert (result[DIFF].lower, result[DIFF].upper) == pytest.approx(
        stats.ttest_rel(b, a).confidence_interval(), rel=1e-3
    )
    assert result.warnings == []


@pytest.mark.parametrize("fields", [{}, {"kind": "linear", "target": "x", "features": []}], ids=["mean", "linear"])
def test_units_stay_paired_when_they_outnumber_the_groups(rng, fields):
    a = rng.normal(5, 1, 20_000)
    b, order = a + rng.normal(0, 0.1, 20_000), rng.permutation(20_000)
    columns = {
        "x": np.append(a, b[order]),
        "arm": np.repeat([0, 1], 20_000),
        "rep": np.append(np.arange(20_000), order),
    }
    found = fitted(SPEC | fields, columns, cluster="rep").intervals().parameters[2]
    assert found.std_error == pytest.approx(stats.sem(b - a), rel=0.07)


def test_pairs_that_have_never_differed_get_about_the_rule_of_three(rng):
    x = 1.0 * (rng.random(300) < 0.5)
    columns = {"x": np.tile(x, 2), "arm": np.repeat([0, 1], 300), "rep": np.tile(np.arange(300), 2)}
    assert fitted(SPEC, columns, cluster="rep").intervals()[DIFF].half_width == pytest.approx(3 / 300, rel=0.1)


def test_few_events_have_newcombes_interval():
    columns = {"x": np.append(np.arange(900) % 100 == 50, np.zeros(800, bool)), "arm": np.repeat([0, 1], [900, 800])}
    found = fitted(SPEC, columns).intervals(method="sandwich")[DIFF]
    assert (found.lower, found.upper) == pytest.approx(
        confint_proportions_2indep(0, 800, 9, 900, method="newcomb"), rel=0.02
    )


@pytest.mark.parametrize("block", [500, None], ids=["in blocks", "one after the other"])
def test_scenarios_that_are_sent_in_blocks_do_not_look_like_drift(block):
    warned = 0
    for rng in runs(20):
        columns = comparisons.in_turns(comparisons.correlated(normal, 0), block)(rng, 20_000)
        result, means = fitted(SPEC, columns).intervals(), pd.Series(columns["x"]).groupby(columns["arm"]).mean()
        warned += bool(result.warnings) or result[DIFF].estimate != pytest.approx(means[1] - means[0])
    assert warned <= 2


def test_common_random_numbers_cancel_through_the_batches(rng):
    columns = CASES["two arms, paired AR(0.9)"].make(rng, 40_000)
    result, (lower, upper) = fitted(SPEC, columns).intervals(), comparisons.paired_series(columns, SPEC)[DIFF]
    assert result[DIFF].half_width == pytest.approx((upper - lower) / 2, rel=0.25)
    assert result[DIFF].half_width < result["x[arm=0]"].half_width


def test_drift_in_one_arm_is_drift_in_the_difference(rng):
    arm = rng.integers(2, size=8000)
    result = fitted(SPEC, {"arm": arm, "x": rng.normal(5, 1, 8000) + arm * np.linspace(0, 0.6, 8000)}).intervals()
    assert result.doubts["drift"] == ["x[arm=1]", DIFF, LIFT]


@pytest.fixture(scope="module")
def users():
    return tt.make_users_data(rng=1, n_users=8000, covariates=True, return_type="pandas")


def test_adjust_agrees_with_tea_tasting(users):
    theirs = tt.Experiment(
        revenue=tt.Mean("revenue", "revenue_covariate"),
        sessions=tt.Mean("sessions", "revenue_covariate"),
        per_session=tt.RatioOfMeans("revenue", "sessions", "revenue_covariate"),
    ).analyze(users)
    spec = {"kind": "mean", "features": ["revenue", "sessions"], "derived": {"per_session": "revenue / sessions"}}
    model = fitted(spec, users, by="variant", compare={"baseline": 0, "adjust": ["revenue_covariate"]})
    ours = model.intervals(method="sandwich")
    assert not any("covariate" in p.name for p in ours.parameters)
    for name, expected in theirs.items():
        difference, lift = ours[f"{name}[variant=1].diff"], ours[f"{name}[variant=1].lift"]
        assert difference.estimate == pytest.approx(expected.effect_size, abs=0.01 * difference.std_error)
        assert difference.std_error == pytest.approx(expected.effect_size / expected.statistic, rel=0.005)
        assert lift.estimate == pytest.approx(expected.rel_effect_size, abs=0.01 * lift.std_error)


@pytest.mark.parametrize(
    ("share", "fields"), [(0.5, {}), (0.505, {}), (0.53, {}), (0.5, {"cluster": "user"}), (0.53, {"cluster": "user"})]
)
def test_split_agrees_with_tea_tasting(rng, share, fields):
    users = pd.DataFrame(
        {"user": np.arange(20_000), "arm": 1 * (rng.random(20_000) < share), "x": rng.normal(size=20_000)}
    )
    expected = tt.Experiment(ratio=tt.SampleRatio(), variant="arm").analyze(users)["ratio"].pvalue
    rows = users.loc[users.index.repeat(1 + users["arm"])] if fields else users  # one arm's users come twice
    model = fitted(SPEC | fields, rows, compare={"baseline": 0, "split": {0: 50, 1: 50}})
    result, status = model.intervals(), model.set_stop(half_width=1, parameters=[DIFF])
    assert ("split" in result.doubts) == (expected < 0.001) == (share > 0.52) == (not status.stopped)
    assert result.diagnostics["split_p_value"] >= expected
    assert any(warning.startswith("Sample ratio mismatch") for warning in status.warnings) == (share > 0.52)


def test_split_may_be_looked_at_all_the_time():
    def is_ever_low(rng):
        counts = rng.multinomial(500, [0.9, 0.1], size=40).cumsum(axis=0)
        return min(p_value(each.astype(float), np.array([9.0, 1.0])) for each in counts) < 0.05

    assert np.mean(list(map(is_ever_low, runs(100)))) <= 0.05


def test_a_covariate_that_the_arm_moves_holds_the_stop(rng):
    columns = comparisons.with_covariate(rng, 5000)
    columns["before"] += 2 * columns["arm"]
    model = fitted(SPEC, columns, compare={"baseline": 0, "adjust": ["before"]})
    assert model.intervals().doubts == {"balance": [DIFF, LIFT]}
    assert not model.set_stop(excludes=0).stopped


def test_several_comparisons_share_the_error_rate(rng):
    model = fitted(SPEC, {"x": rng.normal(5, 1, 5000), "arm": rng.integers(5, size=5000)})
    assert (
        model.set_stop(excludes=0).parameters
        == model.intervals(1 - 0.05 / 4, "anytime", parameters=["x.diff"]).parameters
    )


def test_a_ramp_while_the_rate_rises_names_no_false_winner():
    case = CASES["two arms, a ramp as the rate rises"]
    models = [fitted(SPEC, case.make(rng, 40_000), stop={"excludes": 0}) for rng in runs(15)]
    assert sum(model.stop_status().stopped for model in models) <= 1
    results = [model.intervals() for model in models]
    assert all(result.doubts["changing shares"] == [DIFF, LIFT] for result in results)
    assert sum(covers(result[DIFF], 0) for result in results) >= 13
    assert np.mean([result["x[arm=1]"].estimate - result["x[arm=0]"].estimate for result in results]) > 0.008


def test_a_ramp_widens_a_comparison_that_cannot_be_reweighted(rng):
    columns = comparisons.at_random(lambda rng, arm: rng.normal(np.arange(len(arm)) // 10_000, 1), comparisons.ramp)(
        rng, 20_000
    )
    model = fitted(SPEC, columns, quantiles=[0.5])
    assert covers(model.intervals()["x[q=0.5][arm=1].diff"], 0)
    assert not model.set_stop(excludes=0, parameters=["x[q=0.5].diff"]).stopped


def test_a_shared_cycle_does_not_delay_the_stop():
    def stops(amplitude):
        make, rule = (
            comparisons.at_random(comparisons.cycle(amplitude, 3000)),
            {"half_width": 0.01, "parameters": [LIFT]},
        )
        return [fitted(SPEC, make(rng, 30_000), stop=rule).stop_status() for rng in runs(8)]

    calm, cycling = stops(0), stops(2)
    assert all(status.stopped for status in cycling)
    assert np.median([each.stopped_at for each in cycling]) < 1.3 * np.median([each.stopped_at for each in calm])
    assert sum(covers(status.parameters[0], 0.1) for status in cycling) >= 7


@pytest.mark.parametrize("as_segments", [False, True], ids=["columns", "segments"])
def test_a_ratio_stops_though_the_machine_slows_both(as_segments):
    def status(rng):
        a, b = rng.normal([[10], [12]], 0.5, (2, 6000)) * np.where(np.arange(6000) < 3000, 1, 1.3)
        if as_segments:
            columns = {"x": np.ravel([a, b], "F"), "arm": np.tile([0, 1], 6000)}
            model = fitted(SPEC, columns, derived={"ratio": "x[arm=1] / x[arm=0]"})
        else:
            model = fitted({"kind": "mean", "features": ["a", "b"], "derived": {"ratio": "b / a"}}, {"a": a, "b": b})
        return model.set_stop(half_width=0.004, parameters=["ratio"])

    found = list(map(status, runs(30)))
    assert sum(each.stopped for each in found) >= 28
    assert sum(covers(each.parameters[0], 1.2) for each in found) >= 27


def test_an_adjusted_lift_is_of_the_baselines_mean():
    case = CASES["two arms, a covariate"]
    lifts = [fitted(case.spec, case.make(rng, 2000)).intervals(parameters=[LIFT])[LIFT] for rng in runs(100)]
    assert np.mean([lift.estimate for lift in lifts]) == pytest.approx(0.05, abs=0.003)
    assert 90 <= sum(covers(lift, 0.05) for lift in lifts) <= 99
    assert lifts[0].half_width < fitted(SPEC, case.make(next(runs(1)), 2000)).intervals()[LIFT].half_width / 2


def events(rng, users):
    """B's users buy more often, for slightly less. That raises the revenue for each user by 20%."""
    arm, before = rng.integers(2, size=users), rng.gamma(2, 0.5, users)
    user = np.append(
        np.arange(users), np.repeat(np.arange(users), rng.poisson(2 * before * np.where(arm, 1.2 / 0.99, 1)))
    )
    exposed = np.arange(len(user)) < users
    revenue = ~exposed * rng.gamma(4, 10, len(user)) * np.where(arm[user], 0.99, 1)
    table = pd.DataFrame(
        {"user": user, "arm": arm[user], "before": before[user], "exposed": exposed, "revenue": revenue}
    )
    return table.sort_values("user", kind="stable")


EVENTS = SPEC | {"features": ["revenue", "exposed"], "cluster": "user", "derived": {"x": "revenue / exposed"}}


def test_revenue_for_each_user_from_events(rng):
    rows, compare = (
        events(rng, 20_000),
        {"baseline": 0, "adjust": ["before"], "split": {0: 1, 1: 1}, "units": "exposed"},
    )
    plain, adjusted = fitted(EVENTS, rows).intervals(), fitted(EVENTS, rows, compare=compare).intervals()
    assert covers(plain[LIFT], 0.2)
    assert covers(adjusted[LIFT], 0.2)
    assert adjusted[LIFT].half_width < 0.8 * plain[LIFT].half_width
    assert adjusted.warnings == []


def test_events_are_not_adjusted_by_a_mean_over_their_rows(rng):
    rows = events(rng, 5000)
    result = fitted(EVENTS, rows, compare={"baseline": 0, "adjust": ["before"]}).intervals(parameters=[LIFT])
    assert result[LIFT] == fitted(EVENTS, rows).intervals()[LIFT]
    assert "Name 'exposed' in `compare.units`" in result.warnings[0]


def test_short_series_that_wander_together_by_chance_get_no_narrow_interval():
    make = comparisons.in_turns(comparisons.correlated(ar(0.97), 0))
    found = [fitted(SPEC, make(rng, 300)).intervals(parameters=[DIFF])[DIFF] for rng in runs(100)]
    assert sum(each.status == "ok" and not covers(each, 0.5) for each in found) <= 5


def test_comparisons_wait_for_their_baseline(rng):
    model = Model(SPEC, stop={"excludes": 0})
    model.observe({"x": rng.normal(5, 1, 500)}, segment=1)
    result = model.intervals()
    assert [p.status for p in result.parameters] == ["ok", "low_information", "low_information"]
    assert result.warnings == ["No row has had the label '0' yet. The segments are '1'."]
    assert not model.stop_status().stopped


def test_purchases_that_come_late_after_a_ramp_give_no_false_lift(rng):
    arm, buyer = rng.random(6000) < comparisons.ramp(np.arange(6000) / 6000), rng.integers(6000, size=6000)
    user, exposed = np.append(np.arange(6000), buyer), np.arange(12_000) < 6000
    table = pd.DataFrame(
        {"user": user, "arm": 1 * arm[user], "exposed": exposed, "revenue": ~exposed * rng.gamma(4, 10, 12_000)}
    )
    rows = table.iloc[np.argsort(user + ~exposed * rng.exponential(1000, 12_000))]
    for cluster in ("user", None):
        result = fitted(EVENTS, rows, cluster=cluster).intervals(parameters=[LIFT])
        assert covers(result[LIFT], 0)
        assert "changing shares" in result.doubts


@pytest.mark.parametrize("early", [1000, 5000], ids=["a ramp", "steady shares"])
def test_daily_tables_whose_shares_change_hold_the_stop(rng, early):
    model = Model(SPEC, frequency="n")
    for day in range(14):
        trials = np.array([10_000 - early, early] if day < 7 else [5000, 5000])
        hits = rng.binomial(trials, 0.05 + 0.002 * day)
        model.observe({"arm": [0, 1, 0, 1], "x": [1, 1, 0, 0], "n": np.append(hits, trials - hits)})
    assert ("table order" in model.intervals().doubts) == (early == 1000)
    assert model.set_stop(half_width=1).stopped == (early == 5000)


@pytest.mark.parametrize("joins", [0.98, 0.994])
def test_an_arm_that_joins_late_is_compared_with_its_own_time(rng, joins):
    make = comparisons.at_random(
        lambda rng, arm: rng.normal(5 + np.cos(np.linspace(0, 20 * np.pi, len(arm))), 1),
        lambda time: (time > joins) / 2,
    )
    result = fitted(SPEC, make(rng, 32_768)).intervals()
    assert covers(result[DIFF], 0)
    assert DIFF in result.doubts["changing shares"]


def test_users_in_both_arms_do_not_hide_a_ramp(rng):
    time, user = np.arange(20_000) / 20_000, rng.integers(2000, size=20_000)
    columns = {"arm": 1 * (rng.random(20_000) < comparisons.ramp(time)), "user": user}
    columns["x"] = rng.normal(5 + 0.4 * time + rng.normal(size=2000)[user], 1)
    assert covers(fitted(SPEC, columns, cluster="user").intervals()[DIFF], 0)
