"""Files as simulators, samplers and spreadsheets write them. `fit`, `send` and HTTP must agree on each."""

import bz2
import contextlib
import json
import re
import subprocess
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

from halfwidth.cli.main import app
from halfwidth_client import HalfwidthError
from tests.servers import HALFWIDTH, clean_environment

FILES = Path(__file__).parents[1] / "fixtures" / "files"
TABLE = pd.DataFrame(json.loads((FILES / "columns.json").read_text()))
X, Y = TABLE.mean()
BOTH = {"x": X, "y": Y}
XY = ["--features", "x,y"]
MEDIA = {".json": "application/json", ".ndjson": "application/x-ndjson"}
COLUMNAR = (".parquet", ".feather")


def shares(name, **counts):
    return {f"{name}[{level}]": count / 14 for level, count in counts.items()}


# The options, every mean, and a note that must be among the warnings.
READ = {
    "stan_warmup.csv": ([], {"lp__": -Y, "mu": X}, "5 rows of saved warm-up"),
    "hash_rows.csv": (XY, BOTH, ""),
    "repeated_header_y.csv": (["--features", "y"], {"y": Y}, "header came again"),
    "letters_FTN.csv": ([], {"x": X} | shares("site", F=5, N=4, T=5), ""),
    "versions.csv": (["--categorical", "version"], {"x": X} | shares("version", **{"3.1": 5, "3.10": 5, "3.9": 4}), ""),
    "level_none.csv": ([], {"x": X} | shares("pain", mild=6, none=2, severe=6), ""),
    "empty_column.csv": ([], BOTH, "'note' is empty"),
    "aligned.txt": ([], {"Temp": X, "Press": Y}, "'Step' counts the rows"),
    "plumed_COLVAR": ([], {"d1": X, "d2": Y}, "'time' counts the rows"),
    "gromacs.xvg": ([], {"Potential": -100 * Y}, "'time' counts the rows"),
    "r_rownames_subset.txt": ([], BOTH, ""),
    "savetxt_one_column.txt": ([], {"x": X}, ""),
    "savetxt_tab.txt": ([], BOTH, ""),
    "header_line_break.csv": ([], {"x": X, "y (kg)": Y}, ""),
    "bracket_header.csv": ([], {"[Cl]": X, "y": Y}, ""),
    "columns.json": ([], BOTH, ""),
    "pandas_default.json": ([], BOTH, ""),
    "k6_like.ndjson": (["--features", "data.value"], {"data.value": Y}, ""),
    "t.csv.zst": ([], BOTH, ""),
    "t.csv.bz2": ([], BOTH, ""),
    "binary_strings.parquet": ([], {"x": X} | shares("arm", a=7, b=7), ""),
    "pd_cut.feather": ([], BOTH | shares("band", **{"(2.196, 4.2]": 7, "(4.2, 6.2]": 7}), ""),
    "accents.csv": ([], {"x": X} | shares("city", Zürich=7, Łódź=7), ""),
    "headerless_integers.txt": (["--columns", "y"], {"y": 10 * Y}, ""),
    "headerless_label.data": (["--columns", "x,y,colour"], BOTH | shares("colour", blue=7, red=7), ""),
}
# The options, the columns of a model that it is sent to, and what the refusal says.
REFUSED = {
    "total_no_final_newline.csv": (XY, BOTH, "Row 15, 'Total,58.6,197.5', is a total"),
    "total_unlabelled.csv": (XY, BOTH, "Row 15, ',58.6,197.5', is a total"),
    "total_with_category.csv": ([], BOTH, "Row 15, 'Total,58.6,197.5', is a total"),
    "stray_quotes.tsv": (XY, BOTH, "Row 3 has a quote"),
    "headerless_label.data": ([], BOTH, "no header.*--columns"),
    "headerless_integers.txt": (["--features", "y"], ["y"], "no header.*--columns"),
    "percent.csv": (["--kind", "linear", "--target", "y"], ["discount"], "'5%' is not a number"),
    "cut_last_row.csv": ([], BOTH, "Row 15, '4.2,1', has 2 fields"),
    "lammps.log": ([], ["Temp"], "not one plain table.*copy the table out"),
    "hyperfine_like.json": ([], None, "not a table.*one object for each row"),
    "t.dta": ([], BOTH, "Stata.*CSV"),
}


@pytest.fixture
def run(service):
    # Once a test has saved a frame, Arrow hands bins to a reader of pandas', which the command never loads.
    with contextlib.suppress(KeyError):
        pa.unregister_extension_type("pandas.interval")

    def invoke(*words):
        runner = CliRunner(env={"HALFWIDTH_URL": service.url})
        return json.loads(runner.invoke(app, [*map(str, words), "--json"], catch_exceptions=False).stdout)

    return invoke


def means(answer):
    return {parameter["name"]: parameter["estimate"] for parameter in answer["parameters"]}


def spec_of(parameters):
    levels = {}
    for parameter in parameters:
        column, level = match.groups() if (match := re.fullmatch(r"(\w+)\[(.*)\]", parameter)) else (parameter, None)
        levels.setdefault(column, []).append(level)
    return {"kind": "mean", "features": [{"name": k, "levels": v} if v[0] else k for k, v in levels.items()]}


@pytest.mark.parametrize("file", READ)
def test_fit_reads(run, file):
    options, expected, note = READ[file]
    answer = run("fit", FILES / file, "--kind", "mean", *options)
    assert (answer["n"], answer["skipped"], means(answer)) == (14, 0, pytest.approx(expected))
    assert note in " ".join(answer["warnings"])


@pytest.mark.parametrize("file", READ)
def test_send_reads(run, client, name, file):
    options, expected, _ = READ[file]
    model = client.create(name, spec_of(expected))
    receipt = run("send", name, FILES / file, *(options if "--columns" in options else []))
    assert (receipt["accepted"], receipt["skipped"]) == (14, 0)
    assert means(model.intervals().to_dict()) == pytest.approx(expected)


@pytest.mark.parametrize("file", [file for file in READ if not file.endswith(COLUMNAR)])
def test_http_reads(client, name, file):
    options, expected, note = READ[file]
    model, columns = client.create(name, spec_of(expected)), options[1].split(",") if "--columns" in options else None
    receipt = model.send((FILES / file).read_bytes(), MEDIA.get(Path(file).suffix, "text/csv"), columns=columns)
    assert (receipt.accepted, receipt.skipped) == (14, 0)
    assert means(model.intervals().to_dict()) == pytest.approx(expected)
    assert note.startswith("'") or note in " ".join(receipt.warnings)  # only `fit` chooses columns


@pytest.mark.parametrize("file", REFUSED)
def test_a_refusal_names_the_cause(run, client, name, file):
    options, features, complaint = REFUSED[file]
    with pytest.raises(ValueError, match=complaint):
        run("fit", FILES / file, "--kind", "mean", *options)
    model = client.create(name, spec_of(features or ["times"]))
    with pytest.raises(ValueError, match=complaint if features else None):
        run("send", name, FILES / file)
    with pytest.raises(HalfwidthError, match=complaint if features else None):
        model.send((FILES / file).read_bytes(), MEDIA.get(Path(file).suffix, "text/csv"))
    assert model.info().n == 0


def test_a_number_with_a_unit_is_a_level_only_when_told(run):
    linear = ["fit", FILES / "percent.csv", "--kind", "linear", "--target", "y"]
    with pytest.raises(ValueError, match="the unit '%'"):
        run(*linear)
    assert len(run(*linear, "--categorical", "discount")["parameters"]) == 3


def test_a_terminal_that_lacks_a_letter_still_gets_the_table():
    command = [*HALFWIDTH, "fit", FILES / "accents.csv", "--kind", "mean"]
    shown = subprocess.run(command, env=clean_environment() | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert (shown.returncode, shown.stdout.decode("cp1252").count("city[")) == (0, 2)


def test_a_folder_of_parquet_parts(run, client, name, tmp_path):
    TABLE.assign(arm=["a", "b"] * 7).to_parquet(tmp_path, partition_cols=["arm"])
    (tmp_path / "_SUCCESS").touch()
    expected = BOTH | shares("arm", a=7, b=7)
    assert means(run("fit", tmp_path, "--kind", "mean")) == pytest.approx(expected)
    client.create(name, spec_of(expected))
    assert run("send", name, tmp_path)["accepted"] == 14
    (tmp_path / "more.csv").write_text("x,y\n1,2\n")
    with pytest.raises(ValueError, match=r"'more\.csv' is not one"):
        run("fit", tmp_path, "--kind", "mean")


def test_divergent_transitions_are_counted(run, tmp_path):
    TABLE.assign(lp__=-1.0, divergent__=[1, 1] + [0] * 12).to_csv(path := tmp_path / "chain.csv", index=False)
    assert "2 of the 14 transitions were divergent" in " ".join(run("fit", path, "--kind", "mean", *XY)["warnings"])


def test_ids_and_times_are_left_out_with_a_note(run, tmp_path):
    others = {
        "user_id": range(500, 486, -1),
        "token": [f"k{k}x" for k in range(14)],
        "day": pd.date_range("2026-01-01", periods=14),
        "created_at": range(1_760_000_000, 1_760_000_014),
    }
    TABLE.assign(**others, response_time=TABLE["x"]).to_csv(path := tmp_path / "events.csv", index=False)
    answer = run("fit", path, "--kind", "mean")
    assert means(answer) == pytest.approx(BOTH | {"response_time": X})
    assert all(f"The column '{name}'" in " ".join(answer["warnings"]) for name in others)


def test_a_fit_of_no_complete_row_is_an_error(run, tmp_path):
    (path := tmp_path / "gaps.csv").write_text("x,y\n1,\n,2\n")
    with pytest.raises(ValueError, match="no complete rows"):
        run("fit", path, "--kind", "mean", *XY)


def test_dotted_names_reach_into_objects_and_structs(client, name):
    model = client.create(name, {"kind": "mean", "features": ["a.b.c"]})
    rows = [{"a": {"b": {"c": 1.0}}}, {"a": {"b": None}}, {"a": {"b": {"c": 5.0}}}]
    for receipt in (
        model.send(json.dumps(rows).encode(), "application/json"),
        model.observe(pa.Table.from_pylist(rows)),
    ):
        assert (receipt.accepted, receipt.skipped) == (2, 1)
    assert means(model.intervals().to_dict()) == {"a.b.c": 3.0}


@pytest.mark.parametrize("compress", [bz2.compress, lambda data: pa.compress(data, "zstd", asbytes=True)])
def test_a_compressed_body_is_read_whole_or_refused(client, name, compress):
    model = client.create(name, {"kind": "mean", "features": ["x"]})
    with pytest.raises(HalfwidthError, match="not whole"):
        model.send(compress(b"x\n" + b"".join(b"%d\n" % k for k in range(1000)))[:-8], "text/csv")
    assert model.send(compress(b"x\n1\n") + compress(b"2\n3\n"), "text/csv").n == 3


ROWS = TABLE.rename(index="s{}".format).to_csv(header=False)
ALIGNED = TABLE.to_csv(header=False, index=False, sep=" ")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f"name,x,y\n{ROWS}Total,58.6,197.5\nSource: a survey,,\n", "Row 15, 'Total"),
        (f"name,x,y\n{ROWS}Average (all),4.19,14.1\nSD,1.3,3.2\nCount,14,14\n", "Row 15, 'Average"),
        (f"name,x,y\n{ROWS}All,{X:.3f},{Y:.3f}\n", "Row 15, 'All"),
        (f"#! FIELDS x y\n{ALIGNED}#! FIELDS y x\n{ALIGNED}".replace(" ", "  "), "columns change part way"),
        (f"# x y\n{ALIGNED}# y x\n{ALIGNED}", "columns change part way"),
        (f"name,x,y\nid,K,bar\n{ROWS}", "could be the header.*units"),
        ("step,x\n" + TABLE.set_axis(range(1, 15)).to_csv(header=False), "a name for each of the 3"),
        (f"# TimeStep Number-of-rows\n# Row x\n100 14\n{ALIGNED}", "a series of blocks"),
    ],
    ids=["footnote", "summaries", "margin", "plumed", "savetxt", "units", "short header", "blocks"],
)
def test_what_would_be_misread_is_refused(run, tmp_path, text, complaint):
    (path := tmp_path / "table").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        run("fit", path, "--kind", "mean")


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\n" + ROWS.replace("s13", "Max"),
        f"Year,2024,\nname,x,y\n{ROWS}",
        "+---+---+\n| x | y |\n+---+---+\n" + "".join(f"| {x} | {y} |\n" for x, y in TABLE.values) + "+---+---+\n",
        f"x  y\n-----  -----\n{ALIGNED}",
    ],
    ids=["a name like a summary's", "a padded title", "a drawn box", "a rule"],
)
def test_what_only_looks_odd_is_read(run, tmp_path, text):
    (path := tmp_path / "table").write_text(text)
    answer = run("fit", path, "--kind", "mean")
    assert (answer["n"], means(answer)) == (14, pytest.approx(BOTH))
