"""The rule `best`. benchmarks/best.py has the long study."""

import numpy as np
import pytest

from benchmarks import best
from benchmarks.trust import series
from halfwidth import Model
from tests.cases import cut, fitted

RULE = {"best": "x", "goal": "min", "tolerance": 0.2}
SPEC = {"kind": "mean", "features": ["x"], "by": "s", "stop": RULE}


def in_rounds(lines):
    rep, s = np.divmod(np.arange(np.size(lines)), len(lines))
    return {"x": np.array(lines)[s, rep], "s": s, "rep": rep}


def test_it_needs_about_the_rows_of_kim_and_nelson_and_far_fewer_with_common_numbers():
    means, found = best.LAYOUTS["0, 0.2, ..., 1.8"], []
    for rng in map(np.random.default_rng, range(8)):
        apart, common = (means[:, None] + best.noise(series.normal, each)(rng) for each in (0.0, 0.8))
        found.append([best.race(apart), best.kim_nelson(apart), best.race(common, cluster="rep")])
    chosen, rows = np.array(found).transpose(2, 1, 0)
    assert np.count_nonzero(chosen[[0, 2]] != 9) <= 1
    assert rows[0].mean() <= 1.25 * rows[1].mean()
    assert rows[2].mean() <= rows[0].mean() / 2


def test_the_status_says_who_leads_and_who_still_needs_rows(rng):
    model = Model(SPEC, stop=RULE | {"segments": ["far", "near", "late", "top"]})
    assert (model.stop_status().best, model.stop_status().contenders) == (None, ["far", "near", "late", "top"])
    for _ in range(45):
        model.observe({"x": rng.normal([9, 0.1, 0], 1), "s": ["far", "near", "top"]})
    status = model.stop_status()
    assert (status.contenders, status.best in ("near", "top")) == (["near", "late", "top"], True)
    assert ("first_stage", 0, 20) in [(check.name, check.value, check.threshold) for check in status.checks]
    assert Model.restore(model.snapshot()).stop_status() == status

    model.observe({"x": rng.normal(np.tile([0.1, 0], 3000), 1), "s": ["near", "top"] * 3000})
    assert not model.stop_status().stopped
    model.observe({"x": rng.normal(-3, 1, 1500)}, segment="late")
    status = model.stop_status()
    assert (status.reason, status.best, status.contenders, status.warnings) == ("best", "late", [], [])
    assert "late is best" in repr(status)

    model.observe({"x": rng.normal(-9, 1, 50)}, segment="later")
    assert model.stop_status().warnings[0].startswith("'later' came after the stop")


def test_it_does_not_stop_on_a_field_of_one(rng):
    model = Model(SPEC)
    assert not model.observe({"x": rng.normal(size=3000)}, segment="only").stopped
    assert model.stop_status().warnings == ["The rule waits for a second segment."]


def test_nothing_is_eliminated_before_20_rows_or_min_n(rng):
    columns = in_rounds(rng.normal([[0], [100]], 1, (2, 200)))
    assert 40 <= fitted(SPEC, columns, cluster="rep", stop=RULE | {"min_n": 0}).stop_status().stopped_at <= 44
    assert fitted(SPEC, columns, stop=RULE | {"min_n": 300}).stop_status().stopped_at == 300


def test_a_clear_loser_goes_soon_however_small_the_tolerance(rng):
    status = fitted(SPEC, in_rounds(rng.normal([[0], [1]], 1, (2, 500))), stop=RULE | {"tolerance": 1e-6}).stop_status()
    assert (status.best, status.stopped_at < 400) == ("0", True)


def test_scenarios_that_are_the_same_under_common_numbers_end_the_race(rng):
    assert fitted(SPEC, in_rounds([x := rng.normal(size=200), x]), cluster="rep").stop_status().reason == "best"


def test_dependent_series_are_not_eliminated_on_a_short_stretch(rng):
    for _ in range(3):
        status = fitted(SPEC, in_rounds([series.ar(0.95)(rng, 300) for _ in range(6)])).stop_status()
        assert len(status.contenders) == 6


@pytest.mark.parametrize(
    ("name", "fields"), [("x[q=0.9]", {"quantiles": [0.9]}), ("sd", {"derived": {"sd": "sqrt(square - x ** 2)"}})]
)
def test_by_a_quantile_or_a_derived_parameter(rng, name, fields):
    columns = in_rounds([series.ar(0.5)(rng, 5000) * scale + mean for mean, scale in ((-0.5, 2), (0, 1), (-0.2, 1.6))])
    spec = SPEC | fields | {"features": ["x", "square"], "stop": RULE | {"best": name}}
    assert fitted(spec, columns | {"square": columns["x"] ** 2}).stop_status().best == "1"


def test_the_race_does_not_depend_on_where_requests_end(rng):
    columns, model = in_rounds(rng.normal([[0], [0.3], [1]], 1, (3, 400))), Model(SPEC, cluster="rep")
    for low in range(0, 1200, 7):
        model.observe(cut(columns, low, low + 7))
    assert model.snapshot() == fitted(SPEC, columns, cluster="rep").snapshot()


def test_max_n_ends_an_undecided_race_and_says_so(rng):
    status = fitted(
        SPEC, in_rounds(rng.normal(size=(2, 50))), stop=RULE | {"tolerance": 0.01, "max_n": 100}
    ).stop_status()
    assert (status.reason, status.best in "01") == ("max_n", True)
    assert status.warnings[1].startswith("The leader had not been shown to be as good as")


def test_two_scenarios_with_no_failure_are_as_good_as_each_other():
    columns = in_rounds(np.zeros((2, 3000), bool))
    assert fitted(SPEC, columns, stop=RULE | {"tolerance": 0.01}).stop_status().reason == "best"
