import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from halfwidth import cofb
from halfwidth.cli.main import app
from halfwidth.ingest.files import pieces
from tests.cases import SPECS, data, fitted, records
from tests.servers import HALFWIDTH, clean_environment, free_port, until

SPEC = SPECS["linear-newton"]
FRAME = pd.DataFrame(data(SPEC, 3000))
LINEAR = ["--kind", "linear", "--target", "y"]


@pytest.fixture
def run(service):
    def invoke(*words, code=0):
        result = CliRunner(env={"HALFWIDTH_URL": service.url}).invoke(
            app, list(map(str, words)), catch_exceptions=False
        )
        assert result.exit_code == code, result.output
        return result.stdout

    return invoke


@pytest.fixture
def table(tmp_path):
    FRAME.to_csv(path := tmp_path / "model")
    return path


@pytest.mark.parametrize("form", ["csv", "parquet", "feather"])
def test_fit_finds_the_features_and_their_levels(run, table, form, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 5000)
    frame = FRAME.sort_values("g", ignore_index=True)  # the last level appears only in a late piece
    getattr(frame, f"to_{form}")(table)
    assert json.loads(run("fit", table, *LINEAR, "--json")) == fitted(SPEC, frame).intervals().to_dict()


@pytest.mark.parametrize("method", ["laser", "conb", "sandwich", "batch_means", "random_scaling", "anytime", "cofb"])
def test_fit_offers_every_method(run, table, method):
    spec = SPEC | {"solver": "sgd"} if method in ("batch_means", "random_scaling") else SPEC
    expected = cofb(FRAME, spec, level=0.9) if method == "cofb" else fitted(spec, FRAME).intervals(0.9, method)
    assert run("fit", table, *LINEAR, "--method", method, "--level", 0.9) == f"{expected!r}\n"


def test_formulas_derived_parameters_and_decisions(run, table, name):
    flags = "--kind", "linear", "--formula", "y ~ x * g + I(z ** 2)", "--derived", "ratio = x / Intercept"
    local = json.loads(run("fit", table, *flags, "--json"))["parameters"]
    assert [p["name"] for p in local[-4:]] == ["x:g[T.b]", "x:g[T.c]", "I(z ** 2)", "ratio"]
    run("create", name, *flags, "--like", table, "--max-levels", 5, "--excludes", 0, "--parameter", "x")
    run("send", name, table)
    assert "(excludes)" in run("wait", name)
    ratio = json.loads(run("show", name, "--contrast", "x / Intercept", "--json"))
    assert ratio["upper"] == pytest.approx(local[-1]["upper"])


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_fit_takes_any_spec(run, table, spec):
    columns = data(spec, 3000)
    table.write_text("\n".join(map(json.dumps, records(columns))))
    found = json.loads(run("fit", table, "--spec", json.dumps(spec), "--json"))
    assert found == fitted(spec, columns).intervals().to_dict()


def test_fit_leaves_out_stans_diagnostics(run, table):
    FRAME[["x", "z", "y"]].set_axis(["lp__", "stepsize__", "theta.1"], axis=1).to_csv(table, index=False)
    assert [p["name"] for p in json.loads(run("fit", table, "--kind", "mean", "--json"))["parameters"]] == [
        "lp__",
        "theta.1",
    ]


@pytest.mark.parametrize("options", [(), ("--features", "score"), ("--cluster", "doc_id")])
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("label", [int, "doc-{}".format])
def test_fit_names_a_column_of_ids_that_repeat_far_apart(run, table, rng, label, copies, options):
    ids = np.tile([label(k) for k in range(30_000)], copies)
    pd.DataFrame({"doc_id": ids, "score": rng.standard_normal(len(ids))}).to_csv(table, index=False)
    warnings = json.loads(run("fit", table, "--kind", "mean", "--json", *options))["warnings"]
    assert ("--cluster 'doc_id'" in " ".join(warnings)) == (copies == 2 and "--cluster" not in options)


@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_a_column_of_false_is_a_share_in_every_form(run, table, client, name, form):
    frame = pd.DataFrame({"failed": [False] * 5000})
    getattr(frame, f"to_{form}")(table, **({"orient": "records"} if form == "json" else {"index": False}))
    fit = json.loads(run("fit", table, "--kind", "mean", "--json"))["parameters"][0]
    sent, framed, listed = (client.create(name + end, kind="mean", features=["failed"]) for end in "abc")
    run("send", name + "a", table)
    framed.observe(frame)
    with listed.producer() as producer:
        for _ in range(5000):
            producer.add({"failed": False})
    uppers = [model.intervals()["failed"].upper for model in (sent, framed, listed)]
    assert [fit["upper"], *uppers] == pytest.approx([3.84 / 5004] * 4, rel=0.01)


def test_fit_takes_numbers_as_levels_only_when_told(run, table):
    FRAME.assign(g=FRAME["g"].map({"a": 10, "b": 2, "c": 1})).to_csv(table, index=False)
    assert "g[T" not in run("fit", table, *LINEAR)
    assert [line.split()[0] for line in run("fit", table, *LINEAR, "--categorical", "g").splitlines()[-2:]] == [
        "g[T.2]",
        "g[T.10]",
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("x,y\n" + "1,2\n" * 3000 + "oops,2\n", "Row 3001, column 'x': 'oops' is not a number"),
        ("x,y\n" + "".join(f"{k} km,2\n" for k in range(50)), "'0 km' is not a number"),
        ("1.5,2.5\n3.5,4.5\n", "no header"),
        ("x,y\n", "no rows"),
        ("", "empty"),
    ],
    ids=range(5),
)
def test_fit_explains_a_bad_file(run, table, monkeypatch, text, complaint):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 5000)
    table.write_text(text)
    with pytest.raises(ValueError, match=complaint):
        run("fit", table, *LINEAR)


def test_a_column_of_too_many_levels_is_refused_when_it_is_asked_for(run, table):
    table.write_text("x,y\n" + "".join(f"id{k},{k % 7}\n" for k in range(600)))
    with pytest.raises(ValueError, match="more than 500 levels"):
        run("fit", table, *LINEAR, "--features", "x")
    assert "The column 'x' looks like an id" in run("fit", table, *LINEAR)


def test_a_models_life(run, table, name, tmp_path):
    run("create", name, *LINEAR, "--like", table, "--half-width", 0.2)
    assert "Not stopped" in run("wait", name, "--timeout", 0, code=3)
    assert run("send", name, table) == "3,000 rows accepted and 0 skipped; n = 3,000. The rule is met.\n"
    assert "Stopped at" in run("wait", name)
    assert "Stopped at" in run("show", name)
    assert name in run("list")
    run("export", name, tmp_path / "saved")
    run("delete", name)
    assert name not in run("list", "--json")
    run("restore", name, tmp_path / "saved")
    assert json.loads(run("show", name, "--json")) == fitted(SPEC, FRAME, name=name).intervals().to_dict()


@pytest.mark.parametrize(
    ("fields", "code"),
    [({"stop": {"half_width": 1e-9, "max_n": 500}}, 5), ({"step": {"scale": 1e9}, "stop": {"half_width": 1}}, 4)],
)
def test_waits_other_exit_codes(run, client, name, fields, code):
    client.create(name, SPEC | fields).observe(FRAME)
    run("wait", name, code=code)


def test_a_file_with_a_bad_value_sends_nothing(run, client, table, name, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 5000)
    model = client.create(name, SPEC)
    table.write_text(table.read_text() + "3000,1,1,nowhere,1\n")
    with pytest.raises(ValueError, match="Row 3001, column 'g'"):
        run("send", name, table)
    assert model.info().n == 0


@pytest.mark.parametrize(
    "lines", [["# a comment\n", "x\n", "1\n", "2\n"], ["\n", '{"x"', ": 1}\n", '{"x": 2}\n']], ids=["csv", "ndjson"]
)
def test_send_follows_a_pipe_and_show_watches(service, client, name, lines):
    model = client.create(name, kind="mean", features=["x"])
    options = {"env": clean_environment(url=service.url), "text": True}
    with subprocess.Popen(
        [*HALFWIDTH, "show", name, "--watch", "--json"], stdout=subprocess.PIPE, **options
    ) as watcher:
        try:
            with subprocess.Popen([*HALFWIDTH, "send", name, "-"], stdin=subprocess.PIPE, **options) as sender:
                for line, n in zip(lines, (0, 0, 1, 2), strict=True):
                    print(line, end="", file=sender.stdin, flush=True)
                    until(lambda n=n: model.info().n == n)
            assert sender.returncode == 0
            assert any(json.loads(line)["n"] == 2 for line in watcher.stdout)
        finally:
            watcher.terminate()


def test_an_error_is_one_line_and_exit_code_1(tmp_path):
    for words, complaint in (
        (["show", "m", "--url", f"127.0.0.1:{free_port()}"], "No answer"),
        (["fit", "nowhere.csv", *LINEAR], "No such file"),
    ):
        result = subprocess.run([*HALFWIDTH, *words], capture_output=True, text=True, cwd=tmp_path)
        assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
        assert complaint in result.stderr


def test_commands_that_only_talk_import_none_of_the_numerics(service, name, table):
    for words in (["--help"], ["create", name, "--kind", "mean"], ["send", name, table], ["show", name], ["list"]):
        command = [sys.executable, "-X", "importtime", "-m", "halfwidth", *words]
        result = subprocess.run(
            command, env=clean_environment(url=service.url), capture_output=True, text=True, check=True
        )
        imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
        assert result.stdout
        assert not {"numba", "numpy", "scipy", "pyarrow"} & imported


def test_the_demo_stops_and_leaves_nothing_behind(tmp_path):
    environment = clean_environment(redis_url=f"redis://127.0.0.1:{free_port()}") | {"TMPDIR": str(tmp_path)}
    result = subprocess.run(
        [*HALFWIDTH, "demo"], capture_output=True, text=True, cwd=tmp_path, env=environment, check=True
    )
    assert "Stopped at n = " in result.stdout
    assert "nycflights13 (CC0)" in result.stdout
    assert not list(tmp_path.iterdir())


def test_time_warm_up_and_rules_have_flags(run, client, name, table):
    FRAME.assign(ts=pd.date_range("2026-03-01", periods=3000, freq="s")).to_csv(table, index=False)
    timed = ["--kind", "mean", "--time", "ts", "--window", "10m", "--burn-in", "90s"]
    result = json.loads(run("fit", table, *timed, "--json"))
    assert (result["diagnostics"]["burn_in"], result["parameters"][0]["name"]) == (90, "x")
    assert result["parameters"][0]["estimate"] == pytest.approx(FRAME.x[2400:].mean())
    run("create", name, *timed, "--like", table, "--within", "-5,5", "--ess", 50, "--stop", '{"level": 0.9}')
    run("send", name, table)
    remote = client.model(name)
    assert remote.intervals().to_dict()["parameters"] == result["parameters"]
    assert remote.stop_status().rule == {"within": [-5, 5], "ess": 50, "level": 0.9}
    assert json.loads(run("fit", table, "--kind", "mean", "--burn-in", "auto", "--json"))["diagnostics"]["burn_in"] == 0
