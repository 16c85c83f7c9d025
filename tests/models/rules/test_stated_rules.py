"""One-sided decisions, equivalence, convergence, targets by parameter, `any` and `all`, and changes."""

import arviz as az
import numpy as np
import pytest

from benchmarks.trust import rules
from benchmarks.trust.series import ar
from halfwidth import InvalidError, Model
from tests.cases import cut, fitted

MEAN, TWO = rules.MEAN, rules.TWO


def status(columns, rule, spec=MEAN, **fields):
    return fitted(spec, columns, stop=rule, copies=0, **fields).stop_status()


@pytest.fixture
def two(rng):
    return {"x": 0.2 + rng.standard_normal(20_000), "y": 5 + 3 * rng.standard_normal(20_000)}


@pytest.mark.parametrize(
    ("rule", "reason", "level"),
    [
        ({"above": 0, "parameters": ["x"]}, "above", 0.9),
        ({"below": 5.5, "parameters": ["y"]}, "below", 0.9),
        ({"above": 4}, "above", 0.95),
        ({"above": 10, "below": 0.5}, "below", 0.975),
        ({"within": [0, 6]}, "within", 0.95),
        ({"within": [0, 0.4], "excludes": 0.2, "parameters": ["x"]}, "within", 0.975),
        ({"any": [{"above": 9}, {"below": 1}, {"half_width": 1e-3}], "parameters": ["x"]}, "below", 0.95),
        ({"all": [{"below": 1}, {"above": 0}], "parameters": ["x"], "level": 0.99}, "below", 0.98),
    ],
)
def test_a_decision_rests_on_anytime_intervals_that_share_the_error_rate(two, rule, reason, level):
    stop = status(two, rule, TWO)
    assert (stop.reason, stop.rows_used, stop.first_row) == (reason, stop.stopped_at, None)
    then = fitted(TWO, cut(two, 0, stop.stopped_at)).intervals(level, "anytime")
    for found in stop.parameters:
        assert (found.lower, found.upper) == pytest.approx((then[found.name].lower, then[found.name].upper))
    assert not fitted(TWO, cut(two, 0, int(0.6 * stop.stopped_at))).set_stop(rule).stopped


@pytest.mark.parametrize("rule", [{"above": 1}, {"below": 0}, {"within": [1, 2]}, {"above": 1, "below": 0}])
def test_once_the_opposite_is_shown_it_warns_and_does_not_stop(two, rule):
    found = status(two, rule)
    assert (found.stopped, found.estimated_n) == (False, None)
    assert found.warnings[0].startswith("The opposite has been shown: 'x' is not")


@pytest.mark.parametrize("name", ["`above`, AR(0.9)", "`within`, normal", "`any` of three decisions"])
def test_it_seldom_stops_at_its_boundary(rng, name):
    spec, make, rule = rules.BOUNDARIES[name]
    assert sum(status(make(rng, 4000), rule, spec, horizon=1000).stopped for _ in range(40)) <= 5


def test_row_30_ess_and_rhat_agree_with_arviz(rng):
    draws = np.array([ar(0.9)(rng, 8000) for _ in range(4)])
    columns = {"x": draws.T.ravel(), "c": np.arange(draws.size) % 4}
    early = status(cut(columns, 0, 2000), rules.CONVERGED, rules.CHAINS)
    assert {"ess_target", "rhat"} <= {check.name for check in early.checks}
    stop = status(columns, rules.CONVERGED, rules.CHAINS)
    assert (stop.reason, stop["x"].ess >= 400, stop["x"].rhat <= 1.01) == ("ess", True, True)
    assert 0.5 < early.estimated_n / stop.stopped_at < 2
    then = draws[:, : stop.stopped_at // 4]
    assert (az.ess(then) > 300, az.rhat(then) < 1.02) == (True, True)


def test_ess_and_rhat_hold_back_any_other_target(rng):
    x = ar(0.8)(rng, 20_000)
    for rule in ({"half_width": 1}, {"above": -1}, {"any": [{"half_width": 1}, {"below": -5}]}):
        plain, held = status({"x": x}, rule), status({"x": x}, rule | {"ess": 1000})
        assert (held.reason, held["x"].ess >= 1000 > plain["x"].ess) == (plain.reason, True)
    assert not status({"x": x, "c": np.zeros(20_000)}, {"rhat": 1.1}, rules.CHAINS).stopped


def test_row_30_each_parameter_meets_its_own_target(two):
    stop = status(two, {"half_width": {"x": 0.5, "y": 0.06}}, TWO)
    assert (stop.reason, stop.targets) == ("half_width", {"x": 0.5, "y": 0.06})
    assert stop.stopped_at == status(two, {"half_width": 0.06, "parameters": ["y"]}, TWO).stopped_at
    waiting = status(two, {"relative": {"y": 0.5, "x": 0.01}}, TWO)
    assert (waiting.stopped, waiting.blocking) == (False, ["x"])


def test_a_plain_name_has_its_target_in_every_segment(two):
    found = status(two | {"s": np.arange(20_000) % 2}, {"half_width": {"x[s=1]": 0.001, "x": 0.5}}, by="s")
    assert (found.targets, found.blocking) == ({"x[s=0]": 0.5, "x[s=1]": 0.001}, ["x[s=1]"])


def test_any_stops_with_its_first_member_and_all_with_its_last(two):
    members = [{"half_width": {"x": 0.02}}, {"above": 4.5, "parameters": ["y"]}]
    slow, quick = (status(two, member, TWO).stopped_at for member in members)
    first, last = (status(two, {kind: members}, TWO) for kind in ("any", "all"))
    assert (first.reason, first.stopped_at) == ("above", pytest.approx(quick, rel=0.2))
    assert (last.reason, last.stopped_at) == ("half_width", pytest.approx(slow, rel=0.1))
    assert ([p.name for p in first.parameters], [p.name for p in last.parameters]) == (["y"], ["x", "y"])
    half_way = status(cut(two, 0, slow // 2), {"all": members}, TWO)
    assert (half_way.blocking, half_way.estimated_n) == (["x"], pytest.approx(slow, rel=0.2))


def test_best_may_be_a_member(two):
    columns, race = two | {"s": np.arange(20_000) % 3}, {"best": "x", "goal": "max", "tolerance": 0.1}
    columns["x"] += columns["s"] == 1
    stop = status(columns, {"all": [race, {"above": 1, "parameters": ["x[s=1]"]}]}, by="s")
    assert (stop.reason, stop.best, stop["x[s=1]"].estimate > 1) == ("best", "1", True)


@pytest.mark.parametrize("at", [20_000, 27_000, 300_000])
def test_row_28_a_jump_is_decided_on_the_rows_after_it(rng, at):
    x = 100 + rng.standard_normal(at + 20_000) + 100 * (np.arange(at + 20_000) >= at)
    stop = status({"x": x}, {"excludes": 100}, window=20_000)
    assert at < stop.first_row < stop.stopped_at < at + 1500
    assert stop["x"].estimate == pytest.approx(x[stop.first_row - 1 : stop.stopped_at].mean())
    assert f"rests on rows {stop.first_row:,} to {stop.stopped_at:,}" in stop.warnings[0]
    assert (stop.rows_used, stop.contradicted) == (stop.stopped_at - stop.first_row + 1, [])


def test_row_29_an_arm_that_gets_worse_is_decided_soon(rng):
    runs = (rules.arms(rng, 20_000, 0.1) for _ in range(5))
    stops = [status(columns, {"above": 0} | rules.DIFF, rules.ARMS) for columns in runs]
    assert all(stop.reason == "above" and 10_000 < stop.stopped_at < 13_000 for stop in stops)


def test_a_change_does_not_decide_what_the_later_rows_do_not_support(rng):
    x = rng.standard_normal(30_000) + np.repeat([1, -0.1], [10_000, 20_000])
    model = fitted(MEAN, {"x": x[:12_000]})
    model.set_stop(above=0)
    model.observe({"x": x[12_000:]})
    found = model.stop_status()
    assert (found.stopped, model.intervals()["x"].estimate > 0.2) == (False, True)
    assert "A change was seen at row 12,000" in found.warnings[-1]


@pytest.mark.parametrize("fields", [{}, {"window": 4000}, {"by": "s"}, {"chain": "s", "burn_in": 50}])
def test_following_a_change_survives_restarts_and_any_requests(rng, fields):
    columns = {"x": rng.standard_normal(9000) + np.repeat([-1, 0, 0.5], 3000), "s": rng.integers(2, size=9000)}
    whole, pieces = (Model(MEAN | fields, stop={"above": 0.2, "parameters": ["x"]}, history=True) for _ in range(2))
    whole.observe(columns)
    for low in range(0, 9000, 450):
        pieces.observe(cut(columns, low, low + 450))
        pieces = Model.restore(pieces.snapshot())
    assert pieces.snapshot() == whole.snapshot()
    assert whole.stop_status().first_row > 6000


@pytest.mark.parametrize(
    ("fields", "rule", "message"),
    [
        ({}, {"within": [1, 1]}, "a lower value and then a higher"),
        ({}, {"above": 0, "method": "laser"}, "above always uses anytime"),
        ({}, {"rhat": 1.01}, "rhat compares chains"),
        ({}, {"half_width": {"z": 1}}, "no parameter 'z'"),
        ({}, {"half_width": {"x": 1}, "parameters": ["y"]}, "leave `parameters` out"),
        ({}, {"any": []}, "at least 1 item"),
        ({}, {"any": [{"above": 0, "level": 0.9}]}, "'level' holds for the whole rule"),
        ({}, {"all": [{"any": [{"above": 0, "parameters": ["z"]}]}]}, "no parameter 'z'"),
        ({}, {"all": [{"above": 0}], "half_width": 1}, "cannot stand beside all"),
        ({}, {"any": [{"all": [{"above": 0}] * 10}] * 2}, "22 members in all"),
        ({"by": "s", "compare": {"baseline": "A"}}, {"above": 0}, "Say which `parameters`"),
        ({"derived": {"ratio": "x / y"}}, {"any": [{"within": [0, 1]}]}, "say which `parameters`"),
    ],
)
def test_refusals(fields, rule, message):
    with pytest.raises(InvalidError, match=message):
        Model(TWO | fields, stop=rule)
