import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import root as study
from benchmarks.study import score
from halfwidth import InvalidError, Model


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
    assert_allclose([p.estimate for p in model.intervals().parameters], np.mean(iterates[100:], axis=0))


def test_the_study_posts_what_a_user_would():
    function, noise, start, _ = study.PROBLEMS["3 dimensions, A tanh(w - c)"]
    expected = study.answers(np.random.default_rng(0), function, noise, start, None, 300)
    shocks = noise * np.random.default_rng(0).standard_normal((300, 3))
    remaining = iter(shocks)
    points = walk(Model(kind="root", start=start), lambda w: function(w) + next(remaining), 300)
    assert_allclose(function(np.array(points)) + shocks, expected, atol=1e-9)


@pytest.mark.parametrize("problem", ["exp(w) - 2", "3 dimensions, A tanh(w - c)", "tanh((w - 5000) / 1000)"])
def test_self_tuned_intervals_cover(rng, problem):
    function, noise, start, root = study.PROBLEMS[problem]
    hits = []
    for _ in range(60):
        model = Model(kind="root", start=start)
        model.observe({"value": study.answers(rng, function, noise, start, None, 1500)})
        hits.append(np.nan_to_num(score(model.intervals().parameters, root)[0]))
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)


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
