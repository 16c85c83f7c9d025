"""Each file has the same 14 rows. `fit`, `send` and HTTP make the same of it, with no features declared."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from halfwidth.cli import send
from halfwidth.cli.main import app
from halfwidth_client import RefusedError

FILES = Path(__file__).with_name("files")
CASES = {  # any fields of the spec, and what a note or the refusal says
    "long_text.csv": ({}, "'answer' holds free text", None),
    "sparse_metrics.csv": ({}, None, "one column at a time"),
    "sample_counter.log": ({}, "'Sample' counts the rows", None),
    "quoted_lines.csv": ({}, None, "Each line is quoted whole"),
    "comment_first.jsonl": ({}, "", None),
    "nested_runs.json": ({}, None, "with rows in 'benchmarks'"),
    "spaced_labels.csv": ({"cluster": "user"}, "", None),
    "total_row.json": ({"features": ["x", "y"]}, None, "Row 15, 'Total', is a total"),
}


@pytest.fixture(params=["fit", "send", "send in pieces", "HTTP"])
def read(request, service, client, name, monkeypatch):
    def command(*words):
        runner = CliRunner(env={"HALFWIDTH_URL": service.url})
        return json.loads(runner.invoke(app, [*map(str, words), "--json"], catch_exceptions=False).stdout)

    def answer_and_notes(path, spec):
        if request.param == "fit":
            answer = command("fit", path, "--spec", json.dumps(spec))
            return answer, answer["warnings"]
        model = client.create(name, spec)
        if request.param == "HTTP":
            notes = model.send(path.read_bytes(), "application/json" if "json" in path.suffix else "text/csv").warnings
        else:
            monkeypatch.setattr(send, "_ONE_REQUEST", send._ONE_REQUEST * (request.param == "send"))
            notes = command("send", name, path).get("warnings", [])
        return model.intervals().to_dict(), notes

    return answer_and_notes


@pytest.mark.parametrize("file", CASES)
def test_a_file(read, file):
    fields, note, refusal = CASES[file]
    if refusal:
        with pytest.raises((ValueError, RefusedError), match=refusal):
            read(FILES / file, {"kind": "mean"} | fields)
        return
    answer, notes = read(FILES / file, {"kind": "mean"} | fields)
    found = {parameter["name"]: parameter["estimate"] for parameter in answer["parameters"]}
    assert (answer["n"], found) == (14, pytest.approx({"x": 4.1857, "y": 14.107}, abs=2e-4))
    assert note in " ".join(notes)
    assert answer["diagnostics"].get("units", 7) == 7


@pytest.mark.parametrize("content", ["1\n2.5\n-0.5\n", "[1, 2.5, -0.5]"])
def test_bare_numbers(read, tmp_path, content):
    (path := tmp_path / ("numbers.json" if "[" in content else "numbers.txt")).write_text(content)
    answer, _ = read(path, {"kind": "mean"})
    assert [(answer["n"], each["name"], each["estimate"]) for each in answer["parameters"]] == [(3, "value", 1)]


def test_words_in_a_regression(read, tmp_path):
    (path := tmp_path / "rows.csv").write_text("y,g\n" + "3,b\n1,a\n5,b\n" * 10)
    found = read(path, {"kind": "linear", "formula": "y ~ g"})[0]["parameters"]
    assert {each["name"]: each["estimate"] for each in found} == pytest.approx({"Intercept": 1, "g[T.b]": 3})


def test_pandas_header_is_no_bare_number(read, tmp_path):
    (path := tmp_path / "series.csv").write_text("0\n" + "1000.5\n999.5\n" * 10)
    with pytest.raises((ValueError, RefusedError), match="no header"):
        read(path, {"kind": "mean"})


def test_a_first_row_that_ends_in_an_empty_field(read, tmp_path):
    (path := tmp_path / "rows.csv").write_text("a,b\n1,\n" + "1.5,2.5\n" * 10)
    assert read(path, {"kind": "mean"})[0]["n"] == 10
