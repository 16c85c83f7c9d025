"""`burn_in: "auto"`, and a burn-in by time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.trust import warm_up
from benchmarks.trust.series import ar
from halfwidth import InvalidError, Model
from halfwidth.models import limits
from tests.cases import cut, fitted, values

MEAN = {"kind": "mean", "features": ["x"]}
AUTO = MEAN | {"burn_in": "auto"}


def far(rng, n, height=200):
    return ar(0.9)(rng, n) + height * 0.98 ** np.arange(n)


def test_row_26_a_queue_that_starts_long_stops_and_covers(rng):
    runs = [{"x": warm_up.queue(rng, 150_000, 0.8, 300)} for _ in range(20)]
    stops = [fitted(AUTO, x, stop={"relative": 0.15}, copies=0).stop_status() for x in runs]
    assert sum(stop.stopped for stop in stops) >= 19
    assert sum(stop.stopped and stop["x"].lower < 4 < stop["x"].upper for stop in stops) >= 16


@pytest.mark.parametrize(
    "spec",
    [
        MEAN | {"quantiles": [0.9]},
        MEAN | {"weight": "w"},
        {"kind": "quantile", "target": "x"},
        {"kind": "quantile", "target": "x", "features": ["w"]},
    ],
)
def test_it_is_a_model_of_the_rows_after_the_cut(rng, spec):
    columns = {"x": far(rng, 20_000), "w": rng.exponential(size=20_000)}
    result = fitted(spec, columns, burn_in="auto").intervals()
    left_out = result.diagnostics["burn_in"]
    assert 100 <= left_out <= 3200
    assert (result.n, result.diagnostics["rows_used"]) == (20_000, 20_000 - left_out)
    assert f"{left_out:,} rows of warm-up left out" in repr(result)
    alone = fitted(spec, cut(columns, left_out)).intervals()
    assert_allclose(values(result), values(alone), atol=0.05 * values(alone, "std_error").min())
    assert_allclose(values(result, "half_width"), values(alone, "half_width"), rtol=0.05)


def test_each_chain_loses_its_own_start_however_late_it_comes(rng):
    model, draws = Model(AUTO, chain="run"), np.array([far(rng, 6000, height) for height in (200, -200, 100)])
    for run, x in enumerate(draws):
        model.observe({"x": x}, chain=run)
    result = model.intervals()
    each, remainder = divmod(result.diagnostics["burn_in"], 3)
    assert (remainder, each >= 200, result.warnings) == (0, True, [])
    assert result["x"].estimate == pytest.approx(draws[:, each:].mean())


def test_many_short_chains_show_a_bias_that_none_shows_alone(rng):
    draws = rng.standard_normal((400, 200)) + 0.5 * 0.95 ** np.arange(400)[:, None]
    result = fitted(AUTO, {"x": draws.ravel(), "run": np.arange(draws.size) % 200}, chain="run").intervals()
    assert result.diagnostics["burn_in"] >= 200 * 50
    assert result["x"].lower < 0 < result["x"].upper


@pytest.mark.parametrize("burn_in", [0, "auto"])
def test_many_chains_do_not_stop_on_their_first_rows(rng, burn_in):
    waits = np.column_stack([warm_up.queue(rng, 60, 0.9, 0) for _ in range(100)])
    model = fitted(
        AUTO, {"x": waits.ravel(), "run": np.arange(6000) % 100}, chain="run", burn_in=burn_in, stop={"below": 8}
    )
    assert not model.stop_status().stopped


def test_chains_as_short_as_their_memory_get_no_interval_after_a_warm_up(rng):
    def result():
        waits = np.column_stack([warm_up.queue(rng, 300, 0.9, 0) for _ in range(50)])
        return fitted(AUTO, {"x": waits.ravel(), "run": np.arange(waits.size) % 50}, chain="run").intervals()

    assert sum(found["x"].status == "ok" and not found.warnings for found in (result() for _ in range(20))) <= 1


def test_each_segment_has_a_cut_of_its_own(rng):
    steady, x = ar(0.5)(rng, 10_000), far(rng, 10_000)
    columns = {"x": np.column_stack([steady, x]).ravel(), "s": ["A", "B"] * 10_000}
    result = fitted(AUTO, columns, by="s", compare={"baseline": "A"}).intervals()
    left_out = result.diagnostics["burn_in"]
    assert result.segments == {"A": 10_000, "B": 10_000 - left_out}
    assert result["x[s=B]"].estimate == pytest.approx(x[left_out:].mean())
    assert result["x[s=B].diff"].lower < 0 < result["x[s=B].diff"].upper


def test_a_wide_mean_follows_its_slowest_column(rng):
    table = rng.standard_normal((3000, 600))
    table[:, -1] += 50 * 0.95 ** np.arange(3000)
    result = fitted(AUTO, table, features=[f"x{k}" for k in range(600)], copies=0).intervals()
    assert result.diagnostics["burn_in"] >= 50
    assert abs(result["x599"].estimate) < 0.1


@pytest.mark.parametrize(
    "make",
    [ar(0), ar(0.9), lambda rng, n: rng.lognormal(0, 1.5, n), lambda rng, n: rng.random(n) < 0.001],
    ids=["normal", "AR(0.9)", "lognormal", "rare events"],
)
def test_a_steady_series_keeps_nearly_all_its_rows(rng, make):
    runs = (fitted(AUTO, {"x": make(rng, 8000)}, copies=0) for _ in range(25))
    assert np.mean([model.intervals().diagnostics["burn_in"] for model in runs]) < 0.05 * 8000


@pytest.mark.parametrize("name", ["Queue at load 1.05", "Random walk, from 100", "Noise around 1 + t / 1,000"])
def test_a_stream_that_never_settles_never_stops_and_says_so(rng, name):
    for _ in range(3):
        status = fitted(AUTO, {"x": warm_up.UNSETTLED[name](rng, 30_000)}, stop={"relative": 0.03}).stop_status()
        assert not status.stopped
        assert "not settled" in " ".join(status.warnings)


def test_the_warning_on_a_start_points_to_it(rng):
    (warning,) = (
        fitted(MEAN, {"x": rng.standard_normal(20_000) + 5 * 0.98 ** np.arange(20_000) * 2}).intervals().warnings
    )
    assert '"burn_in": "auto"' in warning


def replications(rng, count, offset=0.0):
    """Rows of several runs in turn. The first 100 time units have more rows than later ones, and a higher mean."""
    frames = []
    for run in range(count):
        t = np.sort(np.concatenate([[0], rng.uniform(0, 100, rng.integers(20, 90)), rng.uniform(100, 400, 60)]))
        frames.append(
            pd.DataFrame({"run": run, "age": t, "t": t + offset * run, "x": 5 * (t < 100) + ar(0)(rng, len(t))})
        )
    return pd.concat(frames).sort_values("age", kind="stable")


@pytest.mark.parametrize("offset", [0, 1024])
@pytest.mark.parametrize("role", ["chain", "cluster", "by"])
def test_row_27_each_run_loses_its_first_time_units(rng, role, offset):
    frame = replications(rng, 40, offset)
    kept = frame[frame.age >= 100]
    result = fitted(MEAN, frame, time="t", burn_in={"time": 100}, **{role: "run"}).intervals()
    assert (result.n, result.diagnostics["burn_in"]) == (len(frame), len(frame) - len(kept))
    alone = fitted(MEAN, kept, **{role: "run"}).intervals()
    assert_allclose(values(result), values(alone))
    assert_allclose(values(result, "std_error"), values(alone, "std_error"), rtol=0.02)


@pytest.mark.parametrize("wild", [0, 1.8e12])
@pytest.mark.parametrize("place", [0, 5])
def test_a_wild_time_does_not_end_a_burn_in(rng, wild, place):
    frame = replications(rng, 10).assign(t=lambda x: x.t + 1.8e9, x=lambda x: 1.0 * (x.age < 100))
    frame.loc[place, "t"] = wild
    result = fitted(MEAN, frame, time="t", burn_in={"time": 100}, cluster="run").intervals()
    assert (result["x"].estimate, result.diagnostics["rows_used"] > 500) == (0, True)


def test_a_unit_in_two_segments_begins_in_each(rng):
    frame = pd.concat(
        [replications(rng, 10).assign(s=label, t=lambda x, k=k: x.t + 512 * k) for k, label in enumerate("AB")]
    )
    result = fitted(MEAN, frame, time="t", burn_in={"time": 100}, cluster="run", by="s").intervals()
    assert_allclose(values(result), frame[frame.age >= 100].groupby("s").x.mean())


def test_units_beyond_the_limit_are_forgotten_with_a_warning(rng, monkeypatch):
    monkeypatch.setattr(limits, "TIMED_UNITS", 30)
    frame = replications(rng, 200).sort_values("run", kind="stable")
    result = fitted(MEAN, frame, time="t", burn_in={"time": 100}, cluster="run").intervals()
    assert result["x"].estimate == pytest.approx(frame[frame.age >= 100].x.mean())
    assert "the last 30 units" in result.warnings[0]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"burn_in": "automatic"}, "should be 'auto'"),
        ({"burn_in": {"time": 5}}, "Name the column"),
        ({"burn_in": "5m", "time": "t"}, "an object of its own"),
        ({"burn_in": "auto", "cluster": "user"}, "not units"),
        ({"burn_in": "auto", "frequency": "count"}, "no order"),
        ({"burn_in": "auto", "window": 100}, "not both"),
        ({"burn_in": "auto", "kind": "linear", "target": "y"}, "is for a mean"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(InvalidError, match=message):
        Model(MEAN | fields)
