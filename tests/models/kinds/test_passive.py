import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from benchmarks.study import score
from benchmarks.trust import paths
from halfwidth import InvalidError, Model
from tests.cases import fitted, values

HESSIAN, OPTIMUM = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, -2.0])
PLANE = {"kind": "passive", "dimension": 2}
# Each kernel as a density in two dimensions.
KERNELS = {
    "laplace": lambda gap, mu: np.exp(-np.abs(gap).sum(axis=-1) / mu) / (2 * mu) ** 2,
    "euclidean": lambda gap, mu: np.exp(-np.linalg.norm(gap, axis=-1) / (2 * mu)) / (8 * np.pi * mu**2),
    "gaussian": lambda gap, mu: np.exp(-(gap**2).sum(axis=-1) / (2 * mu**2)) / (2 * np.pi * mu**2),
}


def quadratic(rng, n, optimum=OPTIMUM, spread=3.0, centre=0.0):
    theta = centre + spread * rng.standard_normal((n, 2))
    return {"theta": theta, "gradient": (theta - optimum) @ HESSIAN + rng.standard_normal((n, 2))}


@pytest.mark.parametrize("algorithm", ["multi_kernel", "classical", "batch"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_recursions_are_the_papers(rng, kernel, algorithm):
    rows, a = quadratic(rng, 2530), np.array([1.0, 2.0])
    constraints = [{"name": "on", "a": [1, 2], "f": 1}, {"name": "pushed", "a": [1, 2], "multiplier": 0.3}]
    found = fitted(
        PLANE,
        rows,
        kernel=kernel,
        algorithm=algorithm,
        step=0.05,
        bandwidth=0.7,
        batch_size=50,
        start=[1, 0],
        constraints=constraints,
    ).point()
    size = 1 if algorithm == "classical" else 50
    for name, push in ((None, 0), ("on", 0), ("pushed", 0.3 * a)):
        alpha = np.array([1.0, 0.0])
        for low in range(0, 2530 - size + 1, size):
            weights = KERNELS[kernel](rows["theta"][low : low + size] - alpha, 0.7)
            weights /= weights.sum() if algorithm == "multi_kernel" else size
            alpha = alpha - 0.05 * weights @ (rows["gradient"][low : low + size] + push)
            if name == "on":
                alpha -= a * (a @ alpha - 1) / (a @ a)
        assert_allclose(found.constraints[name] if name else found.point, alpha, rtol=1e-9)


def test_corrected_estimates_cover_the_free_and_constrained_optima(rng):
    a = np.ones(2)
    along = np.linalg.solve(HESSIAN, a)
    truth = np.concatenate([OPTIMUM, OPTIMUM + along * (2 - a @ OPTIMUM) / (a @ along), OPTIMUM - 0.5 * along])
    constraints = [{"name": "on", "a": [1, 1], "f": 2}, {"name": "pushed", "a": [1, 1], "multiplier": 0.5}]
    results = [fitted(PLANE, quadratic(rng, 10_000), constraints=constraints).intervals() for _ in range(100)]
    assert [p.name for p in results[0].parameters] == ["x0", "x1", "x0[on]", "x1[on]", "x0[pushed]", "x1[pushed]"]
    assert values(results[0])[2:4].sum() == pytest.approx(2)
    assert np.mean([score(result.parameters, truth)[0] for result in results]) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
    assert np.mean([bool(result.warnings) for result in results]) < 0.1


def test_self_tuning_works_in_any_units(rng):
    rows, unit = quadratic(rng, 30_000), np.array([1e-12, 1e9])
    plain = fitted(PLANE, rows).intervals()
    scaled = fitted(PLANE, {"theta": rows["theta"] * unit, "gradient": rows["gradient"] / unit}).intervals()
    for field in ("estimate", "half_width"):
        assert_allclose(values(scaled, field) / unit, values(plain, field), rtol=1e-6)


def test_a_narrow_kernel_in_fifty_dimensions_does_not_underflow(rng):
    theta = rng.standard_normal((20_000, 50))
    model = fitted(
        {"kind": "passive", "dimension": 50, "bandwidth": 0.01, "step": 0.01},
        {"theta": theta, "gradient": theta - 0.1 + 0.1 * rng.standard_normal(theta.shape)},
    )
    assert np.mean(model.point().point) > 0.05
    assert_allclose(values(model.intervals()), 0.1, atol=0.05)
    assert model.intervals().diagnostics["effective_weights"] == pytest.approx(1, abs=0.05)


def test_the_iterate_and_a_forgetting_estimate_follow_a_jump(rng):
    model = fitted(PLANE, quadratic(rng, 40_000), forgetting=0.98)
    model.observe(quadratic(rng, 80_000, -OPTIMUM))
    assert_allclose(model.point().point, -OPTIMUM, atol=0.5)
    assert_allclose(values(model.intervals()), -OPTIMUM, atol=0.15)
    assert values(model.intervals(), "half_width").max() < 0.3


def test_agents_near_the_served_point_and_its_stationary_spread(rng):
    model, points = Model(PLANE, step=0.05, bandwidth=0.5, batch_size=20), []
    for _ in range(1500):
        points.append(model.point().point)
        model.observe(quadratic(rng, 20, spread=0.3, centre=np.array(points[-1])))
    assert_allclose(model.point().spread, np.std(points[200:], axis=0), rtol=0.3)
    assert_allclose(values(model.intervals()), OPTIMUM, atol=0.03)


@pytest.mark.parametrize("agents", [1, 4])
def test_row_33_agents_that_follow_their_own_gradients(rng, agents):
    def gradient(rng, points, optimum):
        return (points - optimum) @ HESSIAN + rng.standard_normal(points.shape)

    made = paths.optimised(rng, gradient, OPTIMUM, paths.sgd(0.02, 0), 20_000 // agents, 30 * agents)
    in_turn = [
        {name: np.stack([rows[name] for rows in made[run::30]], axis=1).reshape(-1, 2) for name in made[0]}
        for run in range(30)
    ]
    hits = np.array([paths.hits_of(rows, OPTIMUM, "passive")[0] for rows in in_turn])
    assert np.nan_to_num(hits).mean() > 0.85


def test_a_curved_cost_or_a_distant_optimum_warns_and_never_stops(rng):
    theta = 2 * rng.standard_normal((50_000, 2))
    curved = {"theta": theta, "gradient": np.tanh(theta - OPTIMUM) + 0.3 * rng.standard_normal(theta.shape)}
    for rows, doubt in ((curved, "not quadratic"), (quadratic(rng, 50_000, 10 * OPTIMUM, 1.0), "extrapolation")):
        model = fitted(PLANE, rows, stop={"half_width": 1, "min_n": 20_000})
        assert any(doubt in warning for warning in model.intervals().warnings)
        assert not model.stop_status().stopped


def test_a_gradient_that_flattens_on_both_sides_gives_no_interval(rng):
    """It shows no parabola, and its slope near the iterate can equal its overall one. The root is still far off."""
    optimum = np.array([1.0, -0.5, 0.25])
    for _ in range(4):
        theta, x = rng.standard_normal((2, 200_000, 3))
        residuals = special.expit((x * theta).sum(axis=1)) - (rng.random(len(x)) < special.expit(x @ optimum))
        model = fitted({"kind": "passive", "dimension": 3}, {"theta": theta, "gradient": x * residuals[:, None]})
        assert {p.status for p in model.intervals().parameters} == {"low_information"}


@pytest.mark.parametrize("case", ["one point", "no slope"])
def test_no_interval_where_the_gradients_say_nothing(rng, case):
    theta = np.ones((5000, 2)) if case == "one point" else rng.standard_normal((5000, 2))
    result = fitted(PLANE, {"theta": theta, "gradient": rng.standard_normal((5000, 2))}).intervals()
    assert np.isnan(values(result)).all()
    assert result.warnings


def test_a_run_that_blows_up_says_why(rng):
    model = fitted(PLANE, quadratic(rng, 3000), step=1e30, bandwidth=1.0)
    assert model.intervals().status == model.point().status == "diverged"
    assert "step is too large" in model.intervals().warnings[0]


@pytest.mark.parametrize("constraint", [{"a": [1], "f": 0}, {"a": [1, 1]}, {"a": [0, 0], "f": 1}])
def test_a_bad_constraint(constraint):
    with pytest.raises(InvalidError, match="constraint"):
        Model(PLANE, constraints=[{"name": "c"} | constraint])
