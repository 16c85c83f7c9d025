import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special

from benchmarks import producers, tables
from halfwidth import InvalidError, Model
from tests.cases import SPECS, data, fitted, values

MEAN = {"kind": "mean", "features": ["x"], "weight": "w"}


def design(columns):
    return np.column_stack([np.ones(len(columns["x"])), columns["x"], columns["z"], *(columns["g"] == g for g in "bc")])


def assert_agrees(model, peer):
    result = model.intervals(method="sandwich")
    assert np.abs((values(result) - peer.params) / peer.bse).max() < 0.25
    assert_allclose(values(result, "std_error"), peer.bse, rtol=0.05)


@pytest.mark.parametrize("unit", [1, 1e-100, 1e40])
@pytest.mark.parametrize("n", [1500, 60_000])
@pytest.mark.parametrize("kind", ["linear", "logistic", "poisson"])
def test_a_weighted_fit_is_statsmodels(kind, n, unit):
    spec = SPECS[f"{kind}-newton"] | {"weight": "w"}
    columns = data(spec, n)
    columns["w"] *= 0.5 + (columns["y"] > 0.5) * (1 + columns["x"] ** 2)  # so that ignoring them would show
    kept = columns["w"] > 0
    glm = sm.GLM(columns["y"][kept], design(columns)[kept], tables.FAMILIES[kind](), var_weights=columns["w"][kept])
    assert_agrees(fitted(spec, columns | {"w": columns["w"] * unit}), glm.fit(cov_type="HC0"))


@pytest.mark.parametrize("trials", [20, 10**6])
def test_aggregated_shares(rng, trials):
    x, counts = rng.standard_normal(200), rng.integers(trials, 3 * trials, 200)
    share = rng.binomial(counts, special.expit(0.5 * x - np.log(trials / 10))) / counts
    peer = sm.GLM(share, sm.add_constant(x), sm.families.Binomial(), var_weights=counts).fit(cov_type="HC0")
    assert_agrees(
        fitted(
            {"kind": "logistic", "target": "y", "features": ["x"], "weight": "w"}, {"x": x, "y": share, "w": counts}
        ),
        peer,
    )


def test_a_weighted_mean_is_weighted_least_squares(rng):
    x = 1e6 + rng.standard_normal(9000)
    w = special.expit(3 * (x - 1e6)) * (np.arange(9000) > 2500)  # none has any weight at first
    model, peer = fitted(MEAN, {"x": x, "w": w}), sm.WLS(x[w > 0], np.ones((w > 0).sum()), w[w > 0]).fit(cov_type="HC0")
    assert_agrees(model, peer)
    assert model.n == 9000
    sd, half_width = np.cov(x, aweights=w, ddof=0) ** 0.5, model.intervals()["x"].half_width
    stops = [model.set_stop(relative_sd=factor * half_width / sd, method="sandwich").stopped for factor in (0.8, 1.2)]
    assert stops == [False, True]


@pytest.mark.parametrize(
    "options", [{}, {"step": {"scale": 0.3, "decay": 0.6}, "burn_in": 2000}], ids=["tuned", "plain"]
)
def test_a_weighted_quantile(rng, options):
    columns = producers.importance_sample(rng, 2, 100_000)
    exact = optimize.brentq(lambda q: np.average(columns["x"] < q, weights=columns["w"]) - 0.8, -5, 5)
    (found,) = (
        fitted({"kind": "quantile", "target": "x", "weight": "w", "tau": 0.8} | options, columns).intervals().parameters
    )
    assert found.half_width < 0.03
    assert found.lower < exact < found.upper


def test_a_queues_time_average_is_not_its_average_over_events(rng):
    columns = producers.queue_lengths(rng, 0.5, 200_000)
    found = fitted(MEAN, columns).intervals(0.999)["x"]
    assert found.lower < 1 < found.upper < 1.2 < columns["x"].mean()


@pytest.mark.parametrize("w", [np.zeros(500), np.eye(500)[0] + 1e-9], ids=["none", "one row has it all"])
@pytest.mark.parametrize("spec", [MEAN, {"kind": "linear", "target": "x", "weight": "w"}], ids=["mean", "linear"])
def test_too_little_weight_gives_no_interval(rng, spec, w):
    model = fitted(spec, {"x": rng.standard_normal(500), "w": w}, stop={"half_width": 10})
    result = model.intervals()
    assert (result.parameters[0].lower, bool(result.warnings), model.stop_status().stopped) == (None, True, False)


def test_refusals():
    with pytest.raises(InvalidError, match=r"Row 2, column 'w': -0.5 is negative"):
        Model(MEAN).observe({"x": [1, 2], "w": [1, -0.5]})
    with pytest.raises(InvalidError, match=r"1.5 is not a binary outcome or a share"):
        Model(kind="logistic", target="y", weight="w").observe({"y": [0.5, 1.5], "w": [1, 1]})
    with pytest.raises(InvalidError, match="not both"):
        Model(MEAN, chain="a", cluster="b")
