"""Each saved form gives the clean table's result, and each ambiguous one a message."""

import json

import pytest
from typer.testing import CliRunner

from halfwidth import InvalidError
from halfwidth.cli.main import app
from halfwidth.ingest.block import Layout
from halfwidth.ingest.body import from_body
from halfwidth.ingest.cells.names import fold
from halfwidth.ingest.cells.numbers import Notation
from halfwidth.ingest.files import pieces
from halfwidth.models.encoding.columns import Column
from tests.cases import fitted
from tests.forms import FORMS, SPEC, TABLE

every_form = pytest.mark.parametrize(("media", "content"), FORMS.values(), ids=FORMS)


@every_form
def test_over_http(client, name, media, content):
    model = client.create(name, SPEC)
    receipt = model.send(content, media)
    assert (receipt.accepted, receipt.skipped) == (78, 2)
    assert model.intervals() == fitted(SPEC, TABLE, name=name).intervals()


@every_form
@pytest.mark.parametrize("piece", [pieces.PIECE_BYTES, 500], ids=["whole", "in pieces"])
def test_through_fit(tmp_path, monkeypatch, media, content, piece):
    monkeypatch.setattr(pieces, "PIECE_BYTES", piece)
    (path := tmp_path / "model").write_bytes(content)
    flags = ["--kind", "logistic", "--target", "late", "--features", "air time,city", "--json"]
    result = CliRunner().invoke(app, ["fit", str(path), *flags], catch_exceptions=False)
    assert json.loads(result.stdout) == fitted(SPEC, TABLE).intervals().to_dict()


@every_form
def test_the_header_is_found_with_no_name_to_look_for(tmp_path, media, content):
    (path := tmp_path / "model").write_bytes(content)
    result = CliRunner().invoke(app, ["fit", str(path), "--kind", "mean", "--json"], catch_exceptions=False)
    found = {fold(p["name"]): p["estimate"] for p in json.loads(result.stdout)["parameters"]}
    complete = TABLE.dropna()
    if any(name.startswith("note") for name in found):  # an empty note is a missing value too
        complete = complete[complete["note"] != ""]
    assert found["airtime"] == pytest.approx(complete["air time"].mean())
    assert found["city[köln]"] == pytest.approx((complete["city"] == "Köln").mean())


def read(text, *columns, media="text/csv", decimal=None, **options):
    layout = Layout(
        [Column(c) if isinstance(c, str) else c for c in columns], notation=Notation.given(decimal), **options
    )
    return from_body(layout, text if isinstance(text, bytes) else text.encode(), media)


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("x\n1,5\n2,25\n", None, [1.5, 2.25]),
        ('x,y\n"1,234",1\n', ".", [1234]),
        ('x,y\n"1,234",1\n', ",", [1.234]),
        ("x;y\n1.234;1\n0,5;1\n", None, [1234, 0.5]),
        ("x;y\n1.234;1\n0.5;1\n", None, [1.234, 0.5]),
        ("id,x\n#1,1\n#N/A,2\n#,3\n", None, [1, 2, 3]),
        ('x,size\n1,5" nail\n2,x\n', None, [1, 2]),
        ("X,x\n1,2\n", None, [2]),
        ("x,y\n", None, []),
    ],
)
def test_values_that_could_be_misread(text, decimal, expected):
    assert read(text, "x", decimal=decimal).rows.ravel().tolist() == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('x,y\n5,1\n"1,234",1\n', "Row 2, column 'x': '1,234' could be a decimal or have a thousands separator"),
        ("x;y\n1.234;1\n", "could be a decimal"),
        ("x;y\n1.5;1\n2,5;1\n", "Use one mark throughout"),
        ("x,y\n1,5,2\n", "has 3 fields, but the header has 2"),
        ('x,note\n1,"open\n2,b\n3,c\n', "Row 1 has a quote that is not closed"),
        ("x,x\n1,2\n", "ambiguous"),
        ("X , X\n1,2\n", "ambiguous"),
        ("xx,y\n1,2\n", "No row has the column 'x'.*Did you mean 'xx'"),
        ("x\n12%\n", "'12%' is not a number"),
        ("x\n1_000\n", "is not a number"),
        ("x,y\n#DIV/0!,1\n", "is not a number"),
        ("x\n-Inf\n", "not a finite number"),
        ("x\n1e999\n", "not a finite number"),
        ("day,x\nMon,1\nTue,2\nTotal,3\n", "is a total"),
        (b"PK\x03\x04...", "Excel workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, complaint):
    with pytest.raises(InvalidError, match=complaint):
        read(text, "x")


def test_levels_are_matched_exactly_first():
    region, month = Column("r", ("NA", "na ", "EU")), Column("m", (1, 2, 10))
    block = read("r,m\nNA,2.0\nna ,010\neu,1\n,1\n", region, month)
    assert (block.rows.tolist(), block.missing) == ([[0, 1], [1, 2], [2, 0]], {"r": 1})


def test_a_declared_code_page():
    assert read("цена\n5\n".encode("cp1251"), "цена", media="text/csv; charset=windows-1251").rows.tolist() == [[5]]


def test_missing_values_can_be_refused():
    with pytest.raises(InvalidError, match=r"Row 2, column 'x'.*missing"):
        read("x,y\n1,1\nNA,1\n", "x", skip_missing=False)


@pytest.mark.parametrize(
    ("domain", "text", "complaint"),
    [
        ("binary", "1\n2", "Row 2.* 2 is not a binary"),
        ("binary", "0\n1\n-1", "-1 is not a binary"),
        ("count", "-3", "negative"),
    ],
)
def test_a_target_outside_its_family(domain, text, complaint):
    with pytest.raises(InvalidError, match=complaint):
        read(f"y\n{text}\n", Column("y", domain=domain))


def test_vectors_can_be_spread_over_csv_columns():
    assert read("v[1],v[0]\n2,1\n", Column("v", length=2)).rows.tolist() == [[1, 2]]


@pytest.mark.parametrize("note", ["plain", '"},{"', {"inner": [{}, {}]}])
@pytest.mark.parametrize("hole", [1.0, float("nan")])
@pytest.mark.parametrize("lines", [False, True])
def test_json_in_slices_is_the_same_wherever_the_cuts_fall(monkeypatch, note, hole, lines):
    rows = [{"note": note, "x": hole if k == 150 else k} for k in range(200)]
    data = ("\n".join(map(json.dumps, rows)) if lines else json.dumps(rows)).encode()
    for size in range(50, 120):
        monkeypatch.setattr("halfwidth.ingest.formats.long_json.SLICE_BYTES", size)
        block = from_body(Layout([Column("x")]), data, "application/x-ndjson" if lines else "application/json")
        assert block.rows[:, 0].tolist() == [row["x"] for row in rows if row["x"] == row["x"]]
