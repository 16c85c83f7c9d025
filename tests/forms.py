"""One small table, in the forms in which people save it."""

import codecs
import gzip
import json
import unicodedata

import numpy as np
import pandas as pd

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "late": _rng.random(80) < 0.5,
        "air time": (3000 * _rng.random(80) - 500).round(2),
        "note": _rng.choice(["a, b", 'say "hi"', "two\nlines", "# 1", ""], 80),
        "city": _rng.choice(["Köln", "New York", "Zürich"], 80),
    }
)
TABLE.loc[[5, 9], "air time"] = np.nan
SPEC = {
    "kind": "logistic",
    "target": "late",
    "features": ["air time", {"name": "city", "levels": ["Köln", "New York", "Zürich"]}],
}


def _csv(table=TABLE, **options):
    return table.to_csv(**{"index": False} | options)


def _with(name, spell):
    return TABLE.assign(**{name: TABLE[name].map(spell, na_action="ignore")})


def _german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


_CLEAN, _PLAIN = _csv(), _csv(TABLE.drop(columns="note"))
_HEAD, _ROWS = _PLAIN.split("\n", 1)
_SPACED = TABLE.rename(columns={"late": " Late", "air time": "AIR_TIME ", "city": "City"})
CSV = {
    "clean": _CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + _CLEAN.encode(),
    "utf-16": _csv(sep="\t").encode("utf-16"),
    "utf-16 big-endian, no mark": _CLEAN.encode("utf-16-be"),
    "windows-1252": _CLEAN.encode("cp1252"),
    "one stray byte": _CLEAN.encode().replace(b"a, b", b"a\xff b", 1),
    "decomposed accents": unicodedata.normalize("NFD", _CLEAN),
    "gzip": gzip.compress(_CLEAN.encode()),
    "crlf": _csv(lineterminator="\r\n"),
    "cr": _PLAIN.replace("\n", "\r"),
    "no last line end": _CLEAN.rstrip(),
    "all quoted": _csv(quoting=1),
    "semicolons": _csv(sep=";"),
    "decimal commas": _csv(sep=";", decimal=","),
    "quoted decimal commas": _csv(decimal=","),
    "thousands": _csv(_with("air time", "{:,.2f}".format)),
    "german thousands": _csv(_with("air time", _german), sep=";"),
    "french thousands": _csv(_with("air time", lambda value: _german(value).replace(".", "\u202f")), sep=";"),
    "unicode minus": _CLEAN.replace("-", "\u2212"),
    "excel's sep line": "sep=;\n" + _csv(sep=";"),
    "tabs": _csv(sep="\t"),
    "pipes": _csv(sep="|"),
    "spaces after commas": _PLAIN.replace(",", ", "),
    "title": "Was it late, by city and air time\n\n" + _CLEAN,
    "padded title": "Flights,,,\n,,,\n" + _CLEAN,
    "cmdstan comments": f"# model = m\n#   seed = 1\n{_HEAD}\n"
    f"# Adaptation terminated\n# 0.5, 0.25, 1\n{_ROWS}# \n# Elapsed\n",
    "numpy's commented header": f"# {_PLAIN}",
    "index column": _csv(index=True),
    "r's row names": _csv(TABLE.set_axis([str(k + 1) for k in range(80)]), index=True, index_label=False, quoting=2),
    "r's write.table": _csv(
        TABLE.set_axis([f"r{k}" for k in range(80)]), index=True, index_label=False, quoting=2, sep=" "
    ),
    "trailing delimiters": f"{_HEAD}\n" + _ROWS.replace("\n", ",\n"),
    "empty rows": _PLAIN.replace("\nTrue", "\n\n,,\n  \nTrue", 3) + ",,\n\n",
    "names in another case": _csv(_SPACED),
    "levels in another case": _CLEAN.replace("New York", " NEW YORK ", 3),
    **{f"missing as {word}": _csv(na_rep=word) for word in ("NA", "NaN", "n/a", "NULL", "None", "#N/A", ".", "-")},
    **{
        f"booleans as {yes}": _csv(_with("late", {True: yes, False: no}.get))
        for yes, no in (("TRUE", "FALSE"), ("yes", "no"), ("T", "F"), ("1", "0"), ("+1", "-1"), ("WAHR", "FALSCH"))
    },
}


def _json_forms(write):
    def rows(table, missing=None):
        return table.astype(object).where(table.notna(), missing).to_dict("records")

    clean = write(rows(TABLE))
    return {
        "clean": clean,
        "utf-8 mark": codecs.BOM_UTF8 + clean.encode(),
        "utf-16": clean.encode("utf-16"),
        "windows-1252": clean.encode("cp1252"),
        "crlf and blank lines": "\r\n" + clean.replace("\n", "\r\n\r\n"),
        "gzip": gzip.compress(clean.encode()),
        "NaN": write(rows(TABLE, np.nan)),
        "NA": write(rows(TABLE, "NA")),
        "absent keys": write([{key: value for key, value in row.items() if value is not None} for row in rows(TABLE)]),
        "numbers as strings": write(rows(_with("air time", str))),
        "decimal commas in strings": write(rows(_with("air time", _german))),
        "booleans as strings": write(rows(_with("late", str))),
        "names in another case": write(rows(_SPACED)),
        "names that change": write(rows(TABLE)[:40] + rows(_SPACED)[40:]),
    }


FORMS = {
    f"{label}: {name}": (media, content if isinstance(content, bytes) else content.encode())
    for label, media, forms in (
        ("csv", "text/csv", CSV),
        ("json", "application/json", _json_forms(lambda rows: json.dumps(rows, indent=1, ensure_ascii=False))),
        (
            "ndjson",
            "application/x-ndjson",
            _json_forms(lambda rows: "\n".join(json.dumps(r, ensure_ascii=False) for r in rows)),
        ),
    )
    for name, content in forms.items()
}
