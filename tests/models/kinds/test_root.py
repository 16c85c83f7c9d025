import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks.trust import paths
from halfwidth import InvalidError, Model
from tests.cases import fitted, values


def walk(model, function, steps):
    points = []
    for _ in range(steps):
        points.append(model.point().point)
        if points[-1] is None:
            break
        model.observe({"value": function(np.array(points[-1]))})
    return points


def test_the_lectures_first_example():
    model = Model(kind="root", dimension=1, start=[20], step={"scale": 0.5, "decay": 0})
    assert walk(model, lambda w: w - 10, 3) == [[20], [15], [12.5]]


def test_the_lectures_second_example():
    model = Model(kind="root", dimension=1, start=[3], step={"scale": 1, "decay": 1})
    points = np.ravel(walk(model, lambda w: np.tanh(w - 1), 500))
    assert (np.diff(points) < 0).all()
    assert points[-1] == pytest.approx(1, abs=0.005)


def test_the_recursion_and_its_average_are_those_of_a_naive_loop(rng):
    noise, w, iterates, posted = rng.standard_normal((2500, 2)), np.array([1.0, 2.0]), [], []
    for k in range(1, 2501):
        posted.append(np.tanh(w) + noise[k - 1])
        w = w - 0.7 * k**-0.6 * posted[-1]
        iterates.append(w)
    model = Model(kind="root", start=[1, 2], step={"scale": 0.7, "decay": 0.6}, burn_in=100)
    model.observe({"value": np.array(posted)})
    assert_allclose(model.point().point, w)
    assert_allclose(
        [p.estimate for p in model.intervals(method="batch_means").parameters], np.mean(iterates[100:], axis=0)
    )


def runs_of(rng, name, steps, runs, **changes):
    problem = paths.DEVELOPED[name]._replace(**changes)
    return problem, paths.answers(rng, problem, steps, runs)


@pytest.mark.parametrize("name", ["A tanh(w - c) in 3 dimensions", "TD(0) on 5 states, discount 0.95"])
def test_the_study_posts_what_a_user_would(name):
    problem, (expected,) = runs_of(np.random.default_rng(0), name, 300, 1)
    noisy, model = problem.noisy(np.random.default_rng(0), 300, 1), Model(kind="root", start=problem.start)
    points = walk(model, lambda w: noisy(w[None], model.n)[0], 300)
    assert_allclose([noisy(np.array([w]), k)[0] for k, w in enumerate(points)], expected, atol=1e-9)


def test_the_estimate_is_a_newton_step_with_the_jacobian_of_a_regression(rng):
    slope, noise = np.array([[1.0, 2.0], [-1.0, 0.5]]), rng.standard_normal((4096, 2))
    model = Model(kind="root", dimension=2, step=0.004)
    points, posted = [np.zeros(2)], []
    for shock in noise:
        posted.append(slope @ points[-1] + shock)
        points.append(points[-1] - 0.004 * posted[-1])
    model.observe({"value": np.array(posted)})
    result = model.intervals()
    used = slice(int(result.diagnostics.get("burn_in", 0)), len(posted))
    line = sm.OLS(np.array(posted[used]), sm.add_constant(points[used])).fit().params
    assert result.method == "newton"
    assert_allclose(values(result), -np.linalg.solve(line[1:].T, line[0]), atol=1e-9)
    assert_allclose(values(result, "std_error"), np.linalg.norm(np.linalg.inv(slope), axis=1) / 64, rtol=0.4)


@pytest.mark.parametrize("name", ["exp(w) - 2", "A tanh(w - c) in 3 dimensions", "tanh((w - 5000) / 1000)"])
def test_self_tuned_intervals_cover(rng, name):
    problem, runs = runs_of(rng, name, 1500, 60)
    hits = [np.nan_to_num(paths.outcomes(problem, each, [1500])[0][0]) for each in runs]
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)


@pytest.mark.parametrize("name", ["The 0.95 quantile of Exp(1)", "TD(0) on 5 states, discount 0.95"])
def test_rows_34_and_35_a_quantile_and_temporal_differences(rng, name):
    problem, runs = runs_of(rng, name, 20_000, 40)
    early, late, stop = np.array([paths.outcomes(problem, each, [2500, 20_000]) for each in runs])[:, :, 0].swapaxes(
        0, 1
    )
    assert max((early == 0).mean(), (stop == 0).mean()) <= 0.15
    assert (np.isfinite(late).mean() >= 0.9, np.nanmean(late) >= 0.85) == (True, True)


@pytest.mark.parametrize(
    ("name", "step", "advice"),
    [
        ("The 0.95 quantile of Exp(1)", {"scale": 2, "decay": 0}, "step is too large"),
        ("The 0.95 quantile, from the truth", {"scale": 0.001, "decay": 0}, "step is too small"),
    ],
)
def test_a_bad_step_gets_no_interval_and_is_named(rng, name, step, advice):
    problem, runs = runs_of(rng, name, 10_000, 20, step=step)
    results = [
        fitted({"kind": "root", "start": problem.start, "step": step}, {"value": each}).intervals() for each in runs
    ]
    assert sum(result["x0"].status != "ok" and advice in result.warnings[0] for result in results) >= 17


def test_noise_that_alternates_by_itself_does_not_freeze_the_point(rng):
    problem = paths.smooth(*paths.MIXED, memory=-0.5)
    found = np.array([paths.outcomes(problem, each, [10_000])[0] for each in paths.answers(rng, problem, 10_000, 20)])
    assert np.nan_to_num(found[:, 0]).mean() > 0.85


def test_a_coordinate_that_never_moves_costs_the_others_nothing(rng):
    problem, (posted,) = runs_of(rng, "exp(w) - 2", 3000, 1, step=paths.LECTURE)
    alone = fitted({"kind": "root", "dimension": 1, "step": problem.step}, {"value": posted}).intervals()
    both = fitted({"kind": "root", "dimension": 2, "step": problem.step}, {"value": posted * [1, 0]}).intervals()
    assert (both["x0"].half_width, both["x1"].status) == (
        pytest.approx(alone["x0"].half_width, rel=0.05),
        "low_information",
    )


@pytest.mark.parametrize("step", [None, 1.0])
def test_a_decreasing_function_diverges_with_its_cause(step):
    model = Model(kind="root", dimension=1, step=step)
    assert walk(model, lambda w: 1 - w, 2000)[-1] is None
    assert model.intervals().status == model.point().status == "diverged"
    assert "must increase" in model.point().warnings[0]


def test_a_point_that_is_still_on_its_way_gets_no_interval(rng):
    model = Model(kind="root", dimension=1, step={"scale": 1e-4}, stop={"half_width": 1})
    walk(model, lambda w: w - 5 + rng.standard_normal(1), 300)
    assert "has not reached a root" in model.intervals().warnings[0]
    assert not model.stop_status().stopped


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ({"value": [1, 2, 3]}, "dimension is 2"),
        ({"value": 1}, "dimension is 2"),
        ({"value": [1, np.nan]}, "not a finite number"),
        ({"value": [1, np.inf]}, "not a finite number"),
        ({"value": [1, 2], "step": 3}, "is at step 0"),
    ],
)
def test_a_bad_value(row, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(kind="root", dimension=2).observe(row)
