"""A random table, in a random form, gives its own rows or a refusal, however its file is cut into pieces."""

import bz2
import csv
import gzip
import io
import json
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from halfwidth.cli.source import Source, with_settled_marks
from halfwidth.ingest.block import Layout
from halfwidth.ingest.body import from_body
from halfwidth.ingest.cells.numbers import Notation
from halfwidth.ingest.files import cutting, pieces
from halfwidth.ingest.formats import compression, encoding
from halfwidth.models.build import build
from halfwidth.models.errors import InvalidError

NAMES = ["x", "y", "n", "E_pot", "mu.1", "[Cl]", "größe"]
WORDS = ["red", "#4", "@ann", "a b", "a, b", 'say "hi"', "5%", "two\nlines", "x", "T"]
LEGENDS = {
    "plain": None,
    "commented": lambda names: "# " + " ".join(names),
    "plumed": lambda names: "#! FIELDS " + " ".join(names),
    "grace": lambda names: "\n".join(
        [f'@ xaxis label "{names[0]}"', *(f'@ s{k} legend "{name}"' for k, name in enumerate(names[1:]))]
    ),
}
FLAWS = ["total", "unlabelled total", "stray quote", "two stray quotes", "cut row", "no header"]


@dataclass
class Saved:
    names: list[str]  # of the numeric columns
    numbers: np.ndarray
    content: bytes
    media: str
    is_flawed: bool  # so that it may be refused


def delimited(fields, delimiter):
    csv.writer(line := io.StringIO(), delimiter=delimiter).writerow(fields)
    return line.getvalue().removesuffix("\r\n")


def as_text(draw, names, rows, label_at, flaw):
    delimiter = draw(st.sampled_from([",", ";", "\t", "|", " ", "aligned", "mixed"]))
    is_spaced = delimiter in (" ", "aligned", "mixed")
    style = draw(st.sampled_from(["{}", "{:.6e}", "{:.4f}"]))
    mark = draw(st.sampled_from(".,")) if delimiter in ";\t" and style == "{}" else "."

    def line(row):
        fields = [cell if isinstance(cell, str) else style.format(cell).replace(".", mark) for cell in row]
        if not is_spaced:
            return delimited(fields, delimiter)
        fields = [f'"{field}"' if field in ("a b", "a, b", "") else field for field in fields]
        if delimiter == "aligned":
            return "".join(field.rjust(16) for field in fields)
        return (" \t " if delimiter == "mixed" else " ").join(fields)

    if is_spaced:
        rows = [["red" if cell in ('say "hi"', "two\nlines") else cell for cell in row] for row in rows]
    legend = LEGENDS[draw(st.sampled_from(list(LEGENDS)))] if is_spaced and len(names) > 1 else None
    head, lines = legend(names) if legend else line(names), list(map(line, rows))
    somewhere = st.integers(1, len(lines) - 1)
    if flaw in ("total", "unlabelled total") and label_at is not None:
        total = [sum(column) if at != label_at else "" for at, column in enumerate(zip(*rows, strict=True))]
        total[label_at] = "Total" if flaw == "total" else ""
        lines.append(line(total))
    elif flaw in ("stray quote", "two stray quotes") and label_at is not None:
        for stray in ('"so', 'so"')[: 1 + (flaw == "two stray quotes")]:
            row = rows[at := draw(somewhere)]
            lines[at] = line([*row[:label_at], "STRAY", *row[label_at + 1 :]]).replace("STRAY", stray)
    elif flaw == "cut row" and len(names) > 1:
        lines.append(line(rows[0][:-1]))
    heads = [] if flaw == "no header" else [head]
    for extra in draw(st.lists(st.sampled_from(["", "# restarted here", *heads]), max_size=3)):
        lines.insert(draw(somewhere), extra)
    above = draw(st.sampled_from([[], ["# seed = 1", "# a run, of many"], ["Results of the third run", ""]]))
    above = [] if legend and "" in above else above
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    return ending.join([*above, *heads, *lines]) + draw(st.sampled_from(["", ending]))


def as_json(draw, names, rows):
    records = [dict(zip(names, row, strict=True)) for row in rows]
    columns = {name: [record[name] for record in records] for name in names}
    labelled = {name: dict(enumerate(column)) for name, column in columns.items()}
    forms = [(json.dumps(form), "application/json") for form in (records, columns, labelled)]
    return draw(st.sampled_from([*forms, ("\n".join(map(json.dumps, records)), "application/x-ndjson")]))


@st.composite
def saved_tables(draw):
    numeric = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    numbers = rng.normal(draw(st.sampled_from([0, 500])), 100, (draw(st.integers(12, 120)), len(numeric))).round(2)
    names, rows = list(numeric), numbers.tolist()
    if draw(st.booleans()):
        rows = (numbers := numbers.astype(int)).tolist()
    if (label_at := draw(st.none() | st.integers(0, len(numeric)))) is not None:
        words = draw(st.lists(st.sampled_from(WORDS), min_size=1, max_size=4))
        names.insert(label_at, "note")
        for row in rows:
            row.insert(label_at, str(rng.choice([*words, "blue"])))
    flaw = draw(st.none() | st.sampled_from(FLAWS))
    is_text = draw(st.integers(0, 7)) > 0
    text, media = (as_text(draw, names, rows, label_at, flaw), "text/csv") if is_text else as_json(draw, names, rows)
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    compress = draw(st.sampled_from([bytes, bytes, gzip.compress, bz2.compress]))
    return Saved(numeric, numbers, compress(content), media, is_flawed=is_text and flaw is not None)


def as_a_request(saved, estimator):
    return from_body(Layout.of(estimator), compression.inflate(saved.content, "", 2**20), saved.media).rows


def as_a_file(saved, estimator, path, piece_bytes):
    path.write_bytes(saved.content)
    with (
        patch.object(pieces, "PIECE_BYTES", piece_bytes),
        patch.object(encoding, "SAMPLE_BYTES", 64),
        patch.object(cutting, "HEAD_BYTES", 3000),
        path.open("rb") as file,
    ):
        source = Source(str(path), file, None, Notation(is_of_a_piece=True), None)
        blocks = with_settled_marks([source], estimator, lambda: list(source.blocks("Reading", estimator)))
    return np.concatenate([block.rows for block in blocks])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@settings(max_examples=250)
@given(saved_tables(), st.integers(1, 400))
def test_its_own_rows_or_a_refusal(path, saved, piece_bytes):
    estimator, outcomes = build({"kind": "mean", "features": saved.names}), []
    for read in (
        lambda: as_a_request(saved, estimator),
        lambda: as_a_file(saved, estimator, path, pieces.PIECE_BYTES),
        lambda: as_a_file(saved, estimator, path, piece_bytes),
    ):
        try:
            outcomes.append(read().tolist())
        except InvalidError:
            if not saved.is_flawed:
                raise
            outcomes.append(None)
    assert outcomes in ([saved.numbers.tolist()] * 3, [None] * 3)
