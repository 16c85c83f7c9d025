"""A mean of more than 512 parameters is kept in panels."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from halfwidth import InvalidError, Model
from tests.cases import cut, fitted, values

NAMES = [f"b[{j}]" for j in range(600)]
WIDE = {"kind": "mean", "features": NAMES}


def draws(rng, n, names=NAMES):
    """Each column has its number for its mean."""
    noise = lfilter([1], [1, -0.5], rng.standard_normal((len(names), n)))
    return dict(zip(names, noise + np.arange(len(names))[:, None], strict=True))


def test_the_marginals_cover_and_are_those_of_a_small_model(rng):
    columns = draws(rng, 4000)
    result = fitted(WIDE, columns).intervals()
    truth = np.arange(len(NAMES))
    assert ([p.name for p in result.parameters], result.warnings) == (NAMES, [])
    assert_allclose(values(result), [column.mean() for column in columns.values()])
    assert 0.92 < np.mean((values(result, "lower") < truth) & (truth < values(result, "upper"))) < 0.98
    wide, small = (fitted(WIDE | {"features": names}, cut(columns, 0, 1000)) for names in (NAMES, NAMES[-24:]))
    assert_allclose(values(wide.intervals(), "upper")[-24:], values(small.intervals(), "upper"))


def test_chains_quantiles_and_levels(rng):
    names, levels = NAMES[:200], {"name": "g", "levels": list(range(60))}
    columns = draws(rng, 4000, names) | {"run": np.arange(4000) // 1000, "g": rng.integers(60, size=4000)}
    columns["b[170]"][:1000] += 3
    spec = {"kind": "mean", "features": [*names[:100], levels, *names[100:]], "quantiles": [0.05, 0.95], "chain": "run"}
    result = fitted(spec, columns).intervals()
    assert result["g[7]"].estimate == pytest.approx(np.mean(columns["g"] == 7))
    for name in names:
        found = result[f"{name}[q=0.95]"]
        assert abs(found.estimate - np.quantile(columns[name], 0.95)) < 0.02
    assert {p.name[:6] for p in result.parameters if p.rhat > 1.05} == {"b[170]"}
    assert any("chains disagree on 'b[170]'" in warning and "chain '0'" in warning for warning in result.warnings)


@pytest.mark.parametrize("more", [{}, {"window": 1500}, {"cluster": "user", "weight": "w"}], ids=str)
def test_numbers_do_not_depend_on_requests_or_restarts(rng, more):
    columns = draws(rng, 2600) | {"user": rng.integers(300, size=2600), "w": rng.random(2600)}
    spec = WIDE | more | {"stop": {"relative_sd": 0.2, "parameters": ["b[599]", "b[3]", "b[200]"]}}
    whole, pieces = fitted(spec, columns, history=True), Model(spec, history=True)
    for low, high in ((0, 1), (1, 760), (760, 2001), (2001, 2600)):
        pieces.observe(cut(columns, low, high))
        pieces = Model.restore(pieces.snapshot())
    assert pieces.snapshot() == whole.snapshot()
    status = pieces.stop_status()
    assert status.stopped
    assert [round(p.estimate) for p in status.parameters] == [599, 3, 200]
    json.dumps(pieces.history().to_dict(), allow_nan=False)


def test_a_rule_on_every_column_stops(rng):
    status = fitted(WIDE, draws(rng, 6000), stop={"relative_sd": 0.1}).stop_status()
    # A known variance would need 1,150 rows for any one of them, and a short series needs up to twice that.
    assert 1.8 * 1150 < status.stopped_at <= 2 * 2400


def test_there_is_nothing_joint(rng):
    model = fitted(WIDE, draws(rng, 50))
    for ask in (lambda: model.contrast({"b[1]": 1, "b[2]": -1}), lambda: model.region(parameters=["b[1]"])):
        with pytest.raises(InvalidError, match="more than 512 parameters keeps no covariances"):
            ask()


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"features": [f"x{j}" for j in range(10_001)]}, "at most 10000"),
        ({"quantiles": np.linspace(0.1, 0.9, 60).tolist()}, "limit is 30,000"),
        ({"quantiles": np.linspace(0.1, 0.9, 40).tolist()}, "limit is 256 MiB"),
        ({"window": 50}, "needs at least 60 rows"),
    ],
)
def test_limits(fields, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(WIDE | fields)


def test_ten_thousand_columns_through_the_service(client, name, rng):
    names = [f"x{j}" for j in range(10_000)]
    columns = draws(rng, 300, names)
    model = client.create(name, kind="mean", features=names, chain="run")
    model.observe(columns, chain=1)
    assert_allclose(values(model.intervals()), [column.mean() for column in columns.values()])
    with pytest.raises(Exception, match=r"more than \d\d chains"):
        model.observe(cut(columns, 0, 100) | {"run": np.arange(100)})
    model.delete()


def test_many_columns_that_each_lose_few_rows_are_warned_of(rng):
    table = rng.standard_normal((2000, 600))
    table[table > 3.2] = np.nan
    model = Model(kind="mean", features=[f"c{j}" for j in range(600)], stop={"half_width": 0.1})
    said = f"{np.isnan(table).any(axis=1).sum():,} of 2,000 rows were skipped"
    for answer in (model.observe(table), model.intervals(), model.stop_status()):
        assert sum(said in warning for warning in answer.warnings) == 1
