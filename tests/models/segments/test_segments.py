"""`by`: each segment is a model of its own rows."""

import numpy as np
import orjson
import pytest

from halfwidth import InvalidError, Model
from halfwidth.models import limits
from halfwidth.models.cells.records import size_in_bytes
from halfwidth.models.stored import codec
from tests.cases import SPECS, cut, data, fitted, values

MEAN = {"kind": "mean", "features": ["x"], "by": "s"}
ALONE = {
    name: spec for name, spec in SPECS.items() if "features" in spec and not spec.keys() & {"by", "window", "derived"}
}
ODD_LABELS = ["a", "A", "7e10234", "5e12345", "a,b", "x]", "`", "<b>", "{0}", "A].diff", "=1+1", "é ü", "[s=a"]


def rows_of(columns, where):
    return {name: column[where] for name, column in columns.items()}


@pytest.mark.parametrize("spec", ALONE.values(), ids=ALONE)
def test_a_segment_answers_as_a_model_of_its_rows_alone(spec, rng):
    columns = data(spec, 14_000) | {"s": rng.choice(["big", "small"], 14_000, p=[0.95, 0.05])}
    whole = fitted(spec, columns, by="s").intervals()
    for label in ("big", "small"):
        for own in fitted(spec, rows_of(columns, columns["s"] == label)).intervals().parameters:
            found = whole[f"{own.name}[s={label}]"]
            assert found.estimate == pytest.approx(own.estimate, rel=1e-12, abs=1e-12)
            assert (found.status, found.std_error) == (own.status, pytest.approx(own.std_error, rel=0.1))


def test_a_table_of_counts_by_segment():
    table = {"x": [1, 0, 1, 0], "n": [100, 900, 130, 870], "s": ["A", "A", "B", "B"]}
    result = fitted(MEAN, table, frequency="n", compare={"baseline": "A", "split": {"A": 1, "B": 1}}).intervals()
    assert (result.segments, result.warnings) == ({"A": 1000, "B": 1000}, [])
    difference = result["x[s=B].diff"]
    assert (difference.estimate, difference.std_error) == pytest.approx((0.03, (0.09 + 0.13 * 0.87) ** 0.5 / 1000**0.5))


def test_a_thin_or_faulty_segment_does_not_withhold_the_others(rng):
    model = Model(MEAN)
    for label, x in {"fine": rng.normal(size=500), "thin": [1.0, 2.0], "flat": np.ones(50) * 3}.items():
        model.observe({"x": x}, segment=label)
    model.observe({"x": rng.normal(size=3000) + np.linspace(0, 1, 3000)}, segment="drifting")
    result = model.intervals()
    assert [p.status for p in result.parameters] == ["ok", "ok", "low_information", "low_information"]
    assert (result.status, result.doubts) == ("ok", {"drift": ["x[s=drifting]"]})
    assert "Too few rows for an interval in 'thin'." in result.warnings
    assert model.intervals(segments=["fine"]).warnings == []


def test_a_window_counts_the_whole_stream(rng):
    x, s = rng.normal(size=10_500), np.where(np.arange(10_500) < 3000, "gone", rng.choice(["a", "b"], 10_500))
    result = fitted(MEAN, {"x": x, "s": s}, window=4000).intervals()
    assert result["x[s=a]"].estimate == pytest.approx(x[8000:][s[8000:] == "a"].mean())
    assert (result.segments["gone"], result["x[s=gone]"].estimate, result.diagnostics["rows_used"]) == (0, None, 2500)


def test_chains_are_named_within_their_segment(rng):
    model = Model(MEAN, chain="run")
    for label, runs in {"a": ["a1", "a2", "a3"], "b": ["b1", "b2", "b3", "b4"]}.items():
        for run in runs:
            model.observe({"x": rng.normal(size=1000) + (run == "b3")}, segment=label, chain=run)
    result = model.intervals()
    assert result.doubts["chains"] == ["x[s=b]"]
    assert any("chain 'b3' is far" in warning for warning in result.warnings)


def test_labels_match_as_those_of_chains_do_and_are_sorted(rng):
    model = Model(MEAN, compare={"baseline": 7.0})
    for label in (10, "7", 7.0, " 7 ", "b", "B", True):
        model.observe({"x": rng.normal(size=20)}, segment=label)
    assert list(model.intervals().segments.items()) == [("1", 20), ("7", 60), ("10", 20), ("B", 20), ("b", 20)]
    assert model.intervals(parameters=["x[s=10.0].diff"]).parameters[0].status == "ok"


def test_a_label_stays_text_in_names_and_expressions(rng):
    model = fitted(
        MEAN, {"x": rng.normal(5, 1, 100 * len(ODD_LABELS)), "s": ODD_LABELS * 100}, compare={"baseline": "a"}
    )
    result = Model.restore(model.snapshot()).intervals()
    assert len({p.name for p in result.parameters}) == 3 * len(ODD_LABELS) - 2
    for label in ODD_LABELS[1:]:
        quoted = f"x[s={label}]".replace("`", "``")
        assert model.contrast(f"`{quoted}` - x[s=a]").estimate == result[f"x[s={label}].diff"].estimate


def test_derived_parameters_are_made_for_each_segment_or_once(rng):
    columns = {"x": rng.normal(5, 1, 4000), "y": rng.normal(2, 1, 4000), "s": rng.choice(["A", "B"], 4000)}
    derived = {"r": "x / y", "gap": "r[s=B] - r[s=A]", "twice": "2 * gap + x[q=0.5][s=B].diff"}
    result = fitted(
        MEAN, columns, features=["x", "y"], quantiles=[0.5], derived=derived, compare={"baseline": "A"}
    ).intervals()
    a, b = (columns["x"][columns["s"] == s].mean() / columns["y"][columns["s"] == s].mean() for s in "AB")
    assert [result[name].estimate for name in ("r[s=A]", "r[s=B].lift", "gap")] == pytest.approx([a, b / a - 1, b - a])
    assert result["gap"].half_width == pytest.approx(result["r[s=B].diff"].half_width)
    assert result["twice"].estimate == pytest.approx(2 * (b - a) + result["x[q=0.5][s=B].diff"].estimate)


def test_only_the_segments_and_parameters_that_are_asked_for(rng):
    model = fitted(MEAN, {"x": rng.normal(5, 1, 300), "s": [1, 2, 3] * 100}, compare={"baseline": 1})

    def names(**only):
        return [p.name for p in model.intervals(**only).parameters]

    assert names(segments=[3]) == ["x[s=3]", "x[s=3].diff", "x[s=3].lift"]
    assert names(parameters=["x.lift"]) == ["x[s=2].lift", "x[s=3].lift"]
    assert names(parameters=["x", "x[s=2].diff"], segments=["1"]) == ["x[s=1]"]
    assert "No row has had the label '9' yet." in model.intervals(segments=[9]).warnings[-1]


def test_regions_predictions_and_history_by_segment(rng):
    x, s = rng.normal(size=6000), rng.choice(["A", "B"], 6000)
    columns = {"x": x, "s": s, "y": x * np.where(s == "A", 1, 2) + rng.normal(size=6000)}
    model = fitted({"kind": "linear", "formula": "y ~ x", "by": "s"}, columns, history=True)
    assert [p.estimate for p in model.predict({"x": [1, 1, 3], "s": ["B", "A", "B"]}).predictions] == pytest.approx(
        [2, 1, 6], abs=0.2
    )
    with pytest.raises(InvalidError, match="no segment 'C'"):
        model.predict({"x": [1], "s": ["C"]})
    region = model.region(parameters=["x[s=B]", "x[s=A]"], point=[2, 1], level=0.999)
    assert (region.contains, region.shape[0][1]) == (True, 0)
    assert not model.region(parameters=["x"], point=[2, 1]).contains
    (then,) = (point for point in model.history().points if point.n == 4000)
    assert values(then) == pytest.approx(values(fitted(model.spec, cut(columns, 0, 4000)).intervals()))


def test_labels_past_the_limit_share_one_segment(rng):
    model = Model(MEAN)
    assert model.observe({"x": rng.normal(size=1000), "s": np.arange(1000)}).warnings == []
    (warning,) = model.observe({"x": (x := rng.normal(size=3000)), "s": 1000 + np.arange(3000)}).warnings
    assert "1,000 segments" in warning
    assert model.observe({"x": 1.0, "s": 5}).warnings == []
    result = Model.restore(model.snapshot()).intervals(segments=["(other)"])
    assert (result.parameters[0].estimate, result.warnings) == (pytest.approx(x.mean()), [warning])


@pytest.mark.parametrize(
    "name", ["mean-quantiles-chain-weight", "logistic-chain", "linear-cluster-weight", "poisson-sgd"]
)
def test_full_segments_fit_in_the_limit_on_state(name):
    spec = SPECS[name]
    stream = fitted(spec, data(spec, 21_999) | {"s": np.zeros(21_999)}, by="s")._stream
    cell = stream.fitted.cells.answering[0].settled(stream.estimator)
    room = stream.labels.of_segments.room
    assert size_in_bytes(cell) * (room + 1) <= limits.WIDE_STATE_BYTES
    assert room == limits.SEGMENTS or size_in_bytes(cell) * room > limits.WIDE_STATE_BYTES / 4


def test_a_block_of_one_segment_writes_only_its_cell(rng):
    model = fitted(MEAN, {"x": rng.normal(size=10_000), "s": np.arange(10_000) % 20})
    before = model._stream
    model.observe({"x": rng.normal(size=before.block_end - before.n)}, segment=7)
    assert {name.partition(".")[0] for name in codec.encode(model._stream, before)} == {"cell@7", "progress"}


def test_a_damaged_snapshot_of_segments_is_refused(rng):
    document = orjson.loads(fitted(MEAN, {"x": rng.normal(size=30), "s": [1, 2, 3] * 10}).snapshot())
    document["labels"]["segment:s"]["words"].pop()
    with pytest.raises(InvalidError, match="impossible value for 's'"):
        Model.restore(orjson.dumps(document))


def test_a_width_waits_for_a_second_segment_and_then_for_all(rng):
    model = Model(MEAN, stop={"half_width": 0.1})
    assert not model.observe({"x": rng.normal(size=3000)}, segment="a").stopped
    assert not model.observe({"x": rng.normal(size=200)}, segment="b").stopped
    assert model.stop_status().blocking == ["x[s=b]"]
    assert model.observe({"x": rng.normal(size=2000)}, segment="b").stopped


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"by": None, "compare": {"baseline": "A"}}, "compare is for segments"),
        ({"cluster": "s"}, "a column of its own"),
        ({"compare": {"baseline": "A", "split": {"1": 1, "1.0": 1}}}, "split"),
        ({"compare": {"baseline": [1]}}, "baseline"),
        ({"compare": {"baseline": "none"}}, "stands for a missing value"),
        ({"kind": "linear", "target": "y", "compare": {"baseline": "A", "adjust": ["z"]}}, "for the kind mean"),
        ({"features": [f"x{j}" for j in range(513)]}, "the limit is 512"),
        ({"derived": {"d": "x / x[s=A]"}}, "say which segment's 'x' is meant"),
        ({"stop": {"excludes": 0}}, "Say which `parameters`"),
        ({"stop": {"half_width": 1, "parameters": ["x[s=A].diff"]}}, "There is no parameter"),
        ({"stop": {"best": "x"}}, "lacks 'goal', 'tolerance'"),
        ({"stop": {"best": "y", "goal": "min", "tolerance": 1}}, "that each segment has: 'x'"),
        ({"stop": {"best": "x", "goal": "min", "tolerance": 1, "half_width": 1}}, "a rule of its own"),
        ({"by": None, "stop": {"best": "x", "goal": "min", "tolerance": 1}}, "chooses among segments"),
    ],
)
def test_a_spec_that_makes_no_sense_is_refused(fields, message):
    with pytest.raises(InvalidError, match=message):
        Model(MEAN | fields)


def test_rows_without_a_segment_are_refused_or_skipped():
    with pytest.raises(InvalidError, match=r"\?segment=, segment= or --segment"):
        Model(MEAN).observe({"x": 1})
    with pytest.raises(InvalidError, match="this model has no segments"):
        Model(MEAN, by=None).observe({"x": 1}, segment="A")
    assert Model(MEAN).observe({"x": [1, 2], "s": ["A", None]}).skipped == 1
    assert Model(MEAN).observe({"x": [1, 2], "s": ["A", None]}, segment="B").skipped == 0
