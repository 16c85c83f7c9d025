"""`time`, and a window of it."""

import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfwidth import InvalidError, Model
from tests.cases import cut, fitted, records

TIMED = {"kind": "mean", "features": ["x"], "time": "t", "window": {"time": "5m"}}
NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()


def steady(rng, n=3000, seconds=1000):
    return {"t": NOON + np.arange(n) * seconds / n, "x": rng.standard_normal(n)}


def in_the_window(t):
    return t >= (t.max() // 150 - 1) * 150


def test_row_31_the_p99_of_the_last_minutes_at_any_rate(rng):
    rates = np.repeat([5, 500, 5, 50], [4000, 150_000, 4000, 30_000])
    t = NOON + rng.exponential(1 / rates).cumsum()
    x, model = rng.exponential(1 + (t - NOON) // 150), Model(TIMED, quantiles=[0.99], copies=0)
    for n in np.searchsorted(t, NOON + np.arange(400, 2400, 190)):
        model.observe({"t": t[model.n : n], "x": x[model.n : n]})
        result, recent = model.intervals(), x[:n][in_the_window(t[:n])]
        assert 150 <= t[n - 1] - result.diagnostics["window_start"] <= 300
        assert (result.diagnostics["rows_used"], result["x"].estimate) == (len(recent), pytest.approx(recent.mean()))
        assert (recent > result["x[q=0.99]"].estimate).mean() == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize(
    "fields", [{}, {"by": "g"}, {"chain": "g"}, {"frequency": "g"}, {"kind": "linear", "target": "g"}]
)
def test_rows_may_come_out_of_order(rng, fields):
    columns = steady(rng, 30_000) | {"g": rng.integers(1, 4, 30_000)}
    order = np.argsort(columns["t"] + rng.uniform(0, 60, 30_000))
    result = fitted(TIMED | fields, {name: values[order] for name, values in columns.items()}).intervals()
    recent = {name: values[in_the_window(columns["t"])] for name, values in columns.items()}
    alone = fitted(TIMED | fields | {"window": None}, recent).intervals()
    assert result.skipped == 0
    assert [p.estimate for p in result.parameters] == pytest.approx([p.estimate for p in alone.parameters])


def test_old_rows_are_skipped_and_counted(rng):
    model = fitted(TIMED, steady(rng))
    before = model.intervals()
    receipt = model.observe({"t": NOON + np.arange(50), "x": np.append(np.full(49, 1e6), np.nan)})
    assert (receipt.accepted, receipt.skipped, receipt.n) == (0, 50, 3000)
    assert "49 row(s) were too old for the window" in receipt.warnings[0]
    after = Model.restore(model.snapshot()).intervals()
    assert (after.parameters, after.skipped, after.diagnostics["late_rows"]) == (before.parameters, 50, 49)
    assert "It begins at 2026-03-01T12:12:30" in after.warnings[0]


@pytest.mark.parametrize("wild", [NOON * 1000, NOON + 1400, 1e60, 0, -1e60])
@pytest.mark.parametrize("at", [0, 1, 1999, 2800, 3000])
def test_one_wild_time_changes_nothing(rng, wild, at):
    columns = steady(rng)
    result = fitted(TIMED, {"t": np.insert(columns["t"], at, wild), "x": np.insert(columns["x"], at, 1e6)}).intervals()
    assert result["x"].estimate == pytest.approx(columns["x"][in_the_window(columns["t"])].mean())
    assert result.n + result.skipped == 3001
    assert result.diagnostics["rows_far_ahead"] == (wild > NOON)


@pytest.mark.parametrize("before", [1997, 1998, 1999, 2000, 3000])
def test_after_a_pause_the_window_has_just_the_new_rows(rng, before):
    model, later = fitted(TIMED, steady(rng, before)), steady(rng, 40, 10)
    later["t"] += 86_400
    assert "2 row(s) had a time far ahead" in model.observe(cut(later, 0, 2)).warnings[0]
    assert "2 row(s) had a time far ahead" in model.intervals().warnings[-1]
    model = Model.restore(model.snapshot())
    model.observe(cut(later, 2))
    result = model.intervals()
    assert (result["x"].estimate, result.warnings) == (pytest.approx(later["x"].mean()), [])


def test_rows_that_become_rare_leave_no_old_answer_standing(rng):
    model = fitted(TIMED, steady(rng))
    model.observe({"t": NOON + 1000 + 200 * np.arange(1, 6), "x": np.ones(5)})
    result = model.intervals()
    assert (result.status, "too few" in result.warnings[0]) == ("warming_up", True)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([1, 1, 1, 1, 20, 90, -40, -400, 400, 1e5, -1e5]), min_size=1, max_size=60))
def test_nothing_depends_on_the_requests_whatever_the_times(steps):
    columns = {"t": np.cumsum(steps), "x": np.sin(np.arange(len(steps)))}
    whole, single = (Model(TIMED, stop={"above": 5, "min_n": 0}, copies=0) for _ in range(2))
    receipt = whole.observe(columns)
    assert sum(single.observe(row).skipped for row in records(columns)) == receipt.skipped
    assert (single.snapshot(), single.n + receipt.skipped) == (whole.snapshot(), len(steps))


def test_a_rule_keeps_looking_when_the_rate_falls(rng):
    model = fitted(TIMED, steady(rng, 300_000), stop={"above": 1}, copies=0)
    assert model.observe({"t": NOON + 1000 + np.arange(700), "x": 5 + rng.standard_normal(700)}).stopped


def _as_text(t, zone=UTC):
    return [datetime.fromtimestamp(each, zone).isoformat() for each in t]


FORMS = {
    "pandas": lambda t: pd.to_datetime(t, unit="s"),
    "pandas with a zone": lambda t: pd.to_datetime(t, unit="s", utc=True).tz_convert("Asia/Tokyo"),
    "NumPy": lambda t: (t * 1e9).astype("M8[ns]"),
    "polars": lambda t: pl.Series((t * 1e3).astype(int)).cast(pl.Datetime("ms")),
    "datetime": lambda t: [datetime.fromtimestamp(each, UTC).replace(tzinfo=None) for each in t],
    "text with Z": lambda t: [text.replace("+00:00", "Z") for text in _as_text(t)],
    "text with an offset": lambda t: _as_text(t, timezone(timedelta(hours=-5))),
    "text with a space": lambda t: [text.replace("T", " ").removesuffix("+00:00") for text in _as_text(t)],
    "text and numbers": lambda t: [*_as_text(t[:500]), *t[500:].tolist()],
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_times_in_any_form(rng, client, name, form):
    columns = steady(rng, 1000)
    expected, times = fitted(TIMED, columns).intervals(), form(columns["t"])
    rows = [{"t": t, "x": x} for t, x in zip(times, columns["x"].tolist(), strict=True)]
    for k, data in enumerate((columns | {"t": times}, rows)):
        remote = client.create(f"{name}-{k}", TIMED)
        remote.observe(data)
        for result in (fitted(TIMED, data).intervals(), remote.intervals()):
            assert (result.parameters, result.diagnostics) == (expected.parameters, expected.diagnostics)


def test_times_in_a_text_table(rng, service, client, name):
    columns, text = steady(rng, 1000), io.StringIO()
    pd.DataFrame(columns | {"t": [*_as_text(columns["t"][:-1]), ""]}).to_csv(text, index=False)
    model = client.create(name, TIMED)
    receipt = service.http.post(
        f"/v1/models/{name}/observations", content=text.getvalue(), headers={"Content-Type": "text/csv"}
    ).json()
    assert (receipt["accepted"], receipt["skipped"]) == (999, 1)
    assert model.intervals()["x"].estimate == pytest.approx(columns["x"][750:999].mean())


@pytest.mark.parametrize("bad", ["yesterday", "03/01/2026", "2026-13-01", "12:00"])
def test_what_is_no_time_is_refused(bad):
    with pytest.raises(InvalidError, match=r"Row 2, column 't'.*is not a time"):
        Model(TIMED).observe({"t": ["2026-03-01", bad], "x": [1, 2]})


def test_milliseconds_beside_a_unit_are_pointed_out(rng):
    columns = steady(rng, seconds=10)
    assert "does not look like seconds" in fitted(TIMED, columns | {"t": 1000 * columns["t"]}).intervals().warnings[-1]


@pytest.mark.parametrize(("text", "seconds"), [("300s", 300), ("1h30m", 5400), ("0.5d", 43_200), ("200000ms", 200)])
def test_lengths_of_time(rng, text, seconds):
    columns = steady(rng, seconds=4 * seconds)
    written, counted = (fitted(TIMED, columns, window={"time": each}).intervals() for each in (text, seconds))
    assert written.diagnostics == counted.diagnostics


@pytest.mark.parametrize("length", ["5 minutes", "m", "0s", 0, -5, "5M", None, True])
def test_what_is_no_length_is_refused(length):
    with pytest.raises(InvalidError, match="window"):
        Model(TIMED, window={"time": length})
