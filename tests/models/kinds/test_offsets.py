import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from halfwidth import InvalidError, Model
from tests.cases import fitted, values

FAMILIES = {"linear": sm.families.Gaussian(), "logistic": sm.families.Binomial(), "poisson": sm.families.Poisson()}


@pytest.mark.parametrize(
    "more", [{}, {"solver": "sgd"}, {"step": {"scale": 0.3}, "laser": {}}, {"cluster": "user"}], ids=str
)
@pytest.mark.parametrize("kind", FAMILIES)
def test_an_offset_is_statsmodels(rng, kind, more):
    x, offset = rng.standard_normal((2, 30_000)) * [[1], [0.5]]
    mean = FAMILIES[kind].link.inverse(0.3 * x + offset - 0.5)
    y = {"linear": rng.normal, "logistic": lambda p: rng.binomial(1, p), "poisson": rng.poisson}[kind](mean)
    columns = {"x": x, "o": offset, "y": y, "user": np.arange(30_000)}
    model = fitted({"kind": kind, "target": "y", "features": ["x"], "offset": "o"} | more, columns)
    exact = sm.GLM(y, sm.add_constant(x), family=FAMILIES[kind], offset=offset).fit(cov_type="HC0")
    result = model.intervals(method="cluster" if "cluster" in more else "sandwich")
    assert np.abs((values(result) - exact.params) / exact.bse).max() < (
        1.5 if more.keys() & {"solver", "step"} else 0.1
    )
    assert_allclose(values(result, "std_error"), exact.bse, rtol=0.06)
    assert model.predict({"x": 1, "o": 0.7}).predictions[0].estimate == pytest.approx(
        FAMILIES[kind].link.inverse(values(result).sum() + 0.7)
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_exposure_in_any_unit(client, name, rng, unit):
    x, years, offset = rng.standard_normal(40_000), rng.lognormal(0, 2, 40_000), rng.random(40_000)
    columns = {"x": x, "years": years * unit, "o": offset, "y": rng.poisson(years * np.exp(0.3 * x - 3 + offset))}
    model = client.create(name, kind="poisson", target="y", exposure="years", offset="o", like=columns)
    model.observe(columns)
    exact = sm.GLM(columns["y"], sm.add_constant(x), sm.families.Poisson(), offset, years * unit).fit(cov_type="HC0")
    assert np.abs((values(model.intervals()) - exact.params) / exact.bse).max() < 0.1
    assert_allclose(values(model.intervals(method="sandwich"), "std_error"), exact.bse, rtol=0.03)
    rate, total = (model.predict(row).predictions[0].upper for row in ({"x": 0}, {"x": [0], "years": [3]}))
    assert total == pytest.approx(3 * rate)


def test_refusals():
    with pytest.raises(InvalidError, match="Row 2, column 'years': 0 is not above 0"):
        Model(kind="poisson", formula="y ~ log(years)", exposure="years").observe({"y": [1, 0], "years": [1, 0]})
    for kind, field in (("linear", "exposure"), ("quantile", "offset")):
        with pytest.raises(InvalidError, match=field):
            Model(kind=kind, target="y", **{field: "t"})
