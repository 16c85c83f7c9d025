import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.trust import paths
from halfwidth import InvalidError, Model
from halfwidth.stats.paths.moments import Moments
from tests.cases import SPECS, cut, data, fitted, records, values

FIVE, TWO = {"kind": "iterates", "dimension": 5}, SPECS["iterates"]


def runs_of(rng, name, runs, steps=30_000):
    return paths.optimised(rng, *paths.OPTIMISERS[name], steps, runs)


@pytest.mark.parametrize("name", ["SGD, 0.5 t^-0.67", "Adam, 0.003"])
def test_gradients_give_intervals_that_cover_and_points_alone_seldom_miss(rng, name):
    made = runs_of(rng, name, 40)
    assert np.nan_to_num([paths.hits_of(rows, paths.BETA)[0] for rows in made]).mean() > 0.9
    assert np.mean([paths.hits_of({"theta": rows["theta"]}, paths.BETA)[0] == 0 for rows in made]) <= 0.1


@pytest.mark.parametrize("start", ["Two features correlated", "A feature a hundred times", "A step of 0.02, cut"])
def test_a_path_that_hardly_moves_in_some_direction_seldom_misses(rng, start):
    (name,) = (name for name in paths.OPTIMISERS if name.startswith(start))
    made, optimum = runs_of(rng, name, 20), paths.OPTIMISERS[name][1]
    for columns in (["theta"], ["theta", "gradient"]):
        hits = [paths.hits_of({column: rows[column] for column in columns}, optimum)[0] for rows in made]
        assert np.mean(np.equal(hits, 0)) <= 0.1


def test_gradients_with_no_noise_give_no_interval():
    theta = 1 + 0.999 ** np.arange(5000)[:, None] ** [1, 1.1]
    assert "ok" not in [p.status for p in fitted(TWO, {"theta": theta, "gradient": theta - 1}).intervals().parameters]


def test_row_32_a_mean_of_iterates_points_to_this_kind(rng):
    for rows in runs_of(rng, "SGD, 0.5 t^-0.505", 5):
        model = fitted({"kind": "mean", "features": list("abcde"), "burn_in": 3000}, rows["theta"])
        assert "the kind `iterates`" in " ".join(model.intervals(method="batch_means").warnings)


def test_moments_are_those_of_the_rows_however_far_the_path_has_come(rng):
    points, noise = rng.standard_normal((2, 5000, 2))
    points[1000:] += 1e9
    moments = Moments.none(2)
    for low, high in ((0, 7), (7, 70), (70, 2000), (2000, 5000)):
        moments = moments.plus(points[low:high], noise[low:high])
    late, rows = moments.since(10), np.hstack([points - 1e9, noise])[1280:]
    assert moments.batches(0).lengths.tolist() == [128] * 39 + [8]
    assert_allclose(late.products[0][np.ix_([0, 1, 3, 4], [0, 1, 3, 4])] / late.rows, np.cov(rows.T, ddof=0), atol=1e-6)


def test_moments_tally_the_values_that_came_and_keep_a_constant_exact(rng):
    points, values = rng.standard_normal((2, 1000, 3))
    points[:, 1], values[::7] = 0.1, np.nan
    whole, known = Moments.none(3).plus(points, values).since(0), np.nan_to_num(values)
    tallies = [known > 0, known < 0, known[1:] * known[:-1], ~np.isnan(values)]
    assert_allclose(whole.tallies[0], [each.sum(axis=0) for each in tallies])
    assert (whole.means[0, 1], whole.variances[0, 1]) == (0.1, 0)


def test_without_gradients_it_is_random_scaling():
    theta = data(TWO, 20_000)["theta"]
    model = fitted(TWO, {"theta": theta}, burn_in=1000)
    result, bridge = model.intervals(), (theta[1000:] - theta[1000:].mean(axis=0)).cumsum(axis=0)
    assert (result.method, model.info().methods[0], result.diagnostics["burn_in"]) == (*["random_scaling"] * 2, 1000)
    assert_allclose(values(result), theta[1000:].mean(axis=0))
    assert_allclose(values(result, "std_error"), np.sqrt(6 * (bridge**2).sum(axis=0) / 19_000**3))
    found = fitted(TWO, {"theta": theta[1000:]}).intervals()
    assert_allclose(values(found, "std_error"), values(result, "std_error"), rtol=0.05)
    assert "`newton` needs" in model.intervals(method="newton").warnings[0]


@pytest.mark.parametrize("columns", [["theta"], ["theta", "gradient"]])
def test_the_way_there_is_left_out_and_a_rule_stops(columns):
    rows = data(TWO, 30_000)
    way = 50 * 0.99 ** np.arange(30_000)[:, None]
    model = fitted(TWO, {name: rows[name] + way for name in columns}, stop={"half_width": 0.03})
    stop = model.stop_status()
    assert 500 <= model.intervals().diagnostics["burn_in"] <= 2000
    assert (stop.stopped, stop["theta[0]"].lower < 1 < stop["theta[0]"].upper) == (True, True)


def test_gradients_may_begin_later_and_come_in_any_form(client, name):
    rows = data(TWO, 9000)
    local, remote = Model(TWO), client.create(name, TWO)
    for model in (local, remote):
        model.observe({"theta": rows["theta"][:1000]})
        model.observe([{"theta": rows["theta"][1000]}, *records(cut(rows, 1001, 1010))])
        model.observe({"theta": rows["theta"][1010], "gradient": rows["gradient"][1010]})
        model.observe(cut(rows, 1011))
    assert (remote.intervals().parameters, local.intervals().method) == (local.intervals().parameters, "newton")
    assert (local.n, local.intervals().warnings) == (9000, [])


def test_a_gradient_with_the_point_after_its_step_is_caught():
    rows = data(TWO, 10_001)
    result = fitted(TWO, {"theta": rows["theta"][1:], "gradient": rows["gradient"][:-1]}).intervals()
    assert "with the point before its step" in result.warnings[0]


def test_a_path_that_is_too_wide_for_a_jacobian_gets_random_scaling(rng):
    rows = data(TWO, 10_000)
    wide = {name: np.tile(each, 40) for name, each in rows.items()}
    result = fitted(TWO, wide, dimension=80).intervals()
    assert result.method == "random_scaling"
    assert_allclose(
        values(result, "half_width")[:2], values(fitted(TWO, {"theta": rows["theta"]}).intervals(), "half_width")
    )


def test_a_bad_row():
    with pytest.raises(InvalidError, match="dimension is 2"):
        Model(TWO).observe({"theta": [1, 2], "gradient": [1]})
