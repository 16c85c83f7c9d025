"""Random input for each of our parsers. A trial gives True for a sound result, or raises InvalidError."""

import base64
import copy
import functools
import json

import numpy as np

from halfwidth import Model
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.models.build import build
from tests.cases import SPECS, data, fitted
from tests.models.language.test_formulas import LINE, ROWS, WORDS
from tests.models.stored.test_damage import SAVED, resealed

NUMBERS = [0, 1, -1, 2, 0.05, 0.5, 1.01, 400, 1e-300, 1e300, 2**63, -0.0]
ODDITIES = [*NUMBERS, None, True, "", "x", "1", [], [1], [[]], {}, {"x": 1}, "\ud800", float("nan"), 10**400]
OPERATORS = [*"+-*/%<>&|", "**", "//", "==", "!=", "<="]
CALLS = ["", "", "-", "I", "log", "exp", "abs", "sqrt", "np.log1p", "expit"]


def _sound(*answers):
    """No NaN and no infinity, and no interval without a width."""
    for answer in answers:
        document = answer.to_dict()
        json.dumps(document, allow_nan=False)
        assert all(each["lower"] < each["upper"] for each in document.get("parameters", ()) if each["status"] == "ok")
    return True


def _spoilt(rng, text, words):
    for _ in range(rng.choice([0, 0, 1, 1, 3])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(words) + text[at + rng.randrange(3) :]
    return text


def arithmetic(rng, atoms, operators=OPERATORS, calls=CALLS, depth=4):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(atoms)
    inner = functools.partial(arithmetic, rng, atoms, operators, calls, depth - 1)
    return f"{rng.choice(calls)}({inner()})" if rng.random() < 0.35 else f"{inner()} {rng.choice(operators)} {inner()}"


def expression(rng):
    text = arithmetic(rng, ["x", "z", "h", "Intercept", "1", "0", "2.5", "1e308", "Q('x')"])
    return _sound(LINE.contrast(_spoilt(rng, text, WORDS)))


def formula(rng):
    atoms = ["x", "z", "g", "h", "C(h)", "1", "0", "2", "I(x > 1.5)", "C(g, Treatment('b'))"]
    text = f"y ~ {arithmetic(rng, atoms, [*'++-*:/', '**'], ['', '', 'I', 'log', 'C'], depth=3)}"
    model = Model(kind="linear", formula=_spoilt(rng, text, WORDS), copies=0)
    model.observe(ROWS)
    return _sound(model.intervals())


def _member(rng, depth):
    names = ["x", "z", "x.diff", "x[arm=b]", "x[arm=b].lift", "x[q=0.5]", "x[arm=new]", "y"]
    fields = {
        "half_width": lambda: rng.choice([rng.choice(NUMBERS), {rng.choice(names): rng.choice(NUMBERS)}]),
        "within": lambda: sorted(rng.sample(NUMBERS, 2)),
        "parameters": lambda: rng.sample(names, rng.randint(1, 2)),
        "method": lambda: rng.choice(["laser", "anytime", "sandwich", "conb", "newton"]),
        "segments": lambda: rng.sample(["a", "b", "new", 1], 2),
        "level": lambda: rng.choice([*NUMBERS, 0.9, 1 - 1e-16]),
    }
    numbers = ["relative", "relative_sd", "excludes", "above", "below", "ess", "rhat", "min_n", "max_n"]
    fields |= dict.fromkeys(numbers, lambda: rng.choice(NUMBERS))
    found = {name: fields[name]() for name in rng.sample(sorted(fields), rng.randint(1, 2))}
    if (chance := rng.random()) < 0.2 and depth:
        found = {rng.choice(["any", "all"]): [_member(rng, depth - 1) for _ in range(rng.randint(1, 2))]}
    elif chance < 0.3:
        found = {"best": rng.choice(names), "goal": "min", "tolerance": rng.choice(NUMBERS)}
    return found | ({rng.choice(sorted(found)): rng.choice(ODDITIES)} if rng.random() < 0.1 else {})


@functools.cache
def _ruled():
    rng, mean = np.random.default_rng(0), {"kind": "mean", "features": ["x", "z"], "copies": 0}
    rows = {"x": rng.exponential(size=400), "z": rng.random(400) < 0.1, "arm": ["a", "b"] * 200}
    roles = [{}, {"quantiles": [0.5], "chain": "arm"}, {"by": "arm", "compare": {"baseline": "a"}}]
    return [fitted(mean | each, rows) for each in roles]


def rule(rng):
    model = copy.copy(rng.choice(_ruled()))
    model.set_stop(_member(rng, 2))
    return _sound(model.stop_status())


def snapshot(rng):
    name = rng.choice(sorted(SAVED))
    parent = document = json.loads(SAVED[name])
    if rng.random() < 0.5:
        key = rng.choice(sorted(arrays := document["arrays"]))
        content = bytearray(base64.b64decode(arrays[key]))
        numbers = np.float64(rng.choice(NUMBERS)), np.int64(rng.choice([0, 1, 3, 70, 10**6, 2**40]))
        at = 8 * rng.randrange(len(content) // 8 + 1)
        content[at : at + 8] = rng.choice([b"", rng.randbytes(8), *(each.tobytes() for each in numbers)])
        arrays[key] = base64.b64encode(content).decode()
        document = resealed(document)
    else:
        key = rng.choice(sorted(parent))
        while isinstance(parent[key], dict) and parent[key] and rng.random() < 0.8:
            key = rng.choice(sorted(parent := parent[key]))
        parent[key] = rng.choice(ODDITIES)
    model = Model.restore(json.dumps(document).encode())
    model.observe(data(SPECS[name], 20))
    return _sound(model.intervals(), model.stop_status())


_LAYOUT = Layout.of(build({"kind": "mean", "features": ["x", "z", {"name": "g", "levels": ["a", "b"]}]}))
_CELLS = ["1", "-2.5", "3,5", "1e3", '"4"', " 7 ", "", "NA", "1,234.5", "true", "5%", "1e999"]
_MARKS = [*'",;\t|#\n\r \0.-e', "\r\n", "\ufeff", "sep=;\n", "x", "é", "\u2212", "\n\n", '""']


def text(rng):
    delimiter, cells = rng.choice(",;\t| "), rng.sample(_CELLS, 3)
    rows = [[rng.choice(cells), rng.choice(cells), rng.choice("ab")] for _ in range(rng.randint(1, 6))]
    written = rng.choice(["\n", "\r\n", "\r"]).join(map(delimiter.join, ["xzg", *rows]))
    content = _spoilt(rng, written, _MARKS).encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace")
    found = body.from_body(_LAYOUT, content, body.CSV).rows
    assert found.shape[1] == _LAYOUT.width
    assert np.isfinite(found).all()
    return True


TRIALS = {trial.__name__: trial for trial in (expression, formula, rule, snapshot, text)}
