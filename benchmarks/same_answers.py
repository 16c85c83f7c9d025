"""Whether a change has left every answer alone. `python -m benchmarks.same_answers OTHER_CHECKOUT`.

Each case of the shared suite is run in both checkouts, on its own data and on some that trip the diagnostics. The
other's snapshots are also restored here, and fed more rows. A field that only this checkout has is no difference.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.study import heading, line
from halfwidth import InvalidError, Model
from tests.cases import SPECS, cut, data

ENDS = (2, 9, 12, 40, 300, 2000, 2345, 9000, 30_000)
MORE = 4321
TROUBLES = {
    "none": lambda values: values,
    "sorted": lambda values: np.sort(values, axis=0),
    "constant": lambda values: np.repeat(values[:1], len(values), axis=0),
    "sticky": lambda values: np.repeat(values[::200], 200, axis=0),
    "stuck": lambda values: values[np.minimum(np.arange(len(values)), 1500)],
    "rounded": lambda values: np.round(values) if values.dtype.kind == "f" else values,
    "rare": lambda values: (values.T * (np.arange(len(values)) % 700 == 5)).T if values.dtype.kind == "f" else values,
}
RULES = ({"half_width": 0.1}, {"relative": 0.5, "excludes": 0.3, "min_n": 10}, {"half_width": 5.0, "min_n": 0})
FIGURES = "The check `"  # how the warnings begin that repeat a stop's `checks`


def attempt(question, *arguments, **options):
    try:
        found = question(*arguments, **options).to_dict()
    except InvalidError as error:
        return str(error)
    return found | {"warnings": [text for text in found.get("warnings", ()) if not text.startswith(FIGURES)]}


def answers(model):
    names, found = model.info().parameters, [attempt(model.stop_status), attempt(model.history), attempt(model.point)]
    regions = []
    for method in model.info().methods:
        found += [
            attempt(model.intervals, 0.9, method),
            attempt(model.contrast, {names[0]: 1, names[-1]: -2}, method=method),
            attempt(model.contrast, f"`{names[0]}` / `{names[-1]}`", method=method),
            attempt(model.predict, {"x": 1, "z": 2, "g": "b"}, method=method),
        ]
        regions.append(attempt(model.region, method=method, parameters=names[:2], point=[0, 0]))
    return {"others": found, "regions": regions}


def run(name, trouble):
    """The answers along the way, the last snapshot, and the answers after more rows."""
    spec, rule = SPECS[name], RULES[list(TROUBLES).index(trouble) % len(RULES)]
    rule = rule | {"parameters": ["x", *spec["derived"]]} if "derived" in spec else rule
    columns, model, found = data(spec, ENDS[-1]), Model(spec, history=True, stop=rule), []
    last = list(columns)[-1] if trouble != "sorted" or "target" in spec else next(iter(columns))
    for column in {last, "y"} & columns.keys():
        columns[column] = TROUBLES[trouble](columns[column])
    for end in ENDS:
        model.observe(cut(columns, model.n, end))
        found.append(answers(model))
    return {"along": found, "snapshot": model.snapshot().decode(), "after": go_on(name, model)}


def go_on(name, model):
    model.observe(data(SPECS[name], MORE, seed=1))
    return answers(model)


def difference(ours, theirs):
    """The largest relative difference. It is infinite if anything but a number differs."""
    if isinstance(theirs, dict) and isinstance(ours, dict) and ours.keys() >= theirs.keys():
        return max((difference(ours[key], theirs[key]) for key in theirs), default=0.0)
    if isinstance(theirs, list) and isinstance(ours, list) and len(ours) == len(theirs):
        return max(map(difference, ours, theirs), default=0.0)
    if isinstance(theirs, float) and isinstance(ours, float) and ours != theirs:
        is_zero_but_for_rounding = 0 in (ours, theirs) and abs(ours - theirs) <= np.finfo(float).eps
        return 0.0 if is_zero_but_for_rounding else abs(ours - theirs) / max(abs(ours), abs(theirs))
    return 0.0 if ours == theirs else np.inf


def pairs(name, trouble, theirs):
    """Of this checkout's answers and the other's: run here, restored here, and then fed more rows."""
    ours, restored = run(name, trouble), Model.restore(theirs["snapshot"].encode())
    return [
        list(zip([*ours["along"], ours["after"]], [*theirs["along"], theirs["after"]], strict=True)),
        [(answers(restored), theirs["along"][-1])],
        [(go_on(name, restored), theirs["after"])],
    ]


def compare(other):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(other / part) for part in ("service", "client"))}
    command = [sys.executable, "-m", "benchmarks.same_answers"]
    heading("The largest relative difference", "Case", "Run here", "Restored here", "And fed more rows", "Regions")
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        for name in SPECS:
            gaps = []
            for trouble in TROUBLES:
                if (theirs := json.loads(process.stdout.readline())) is None:
                    continue
                stages = pairs(name, trouble, theirs)
                others = [max(difference(a["others"], b["others"]) for a, b in stage) for stage in stages]
                gaps.append([*others, max(difference(a["regions"], b["regions"]) for a, b in stages[0])])
            line(name, *([f"{gap:.1e}" for gap in np.max(gaps, axis=0)] if gaps else ["the other refuses it"] * 4))


if __name__ == "__main__":
    if sys.argv[1:]:
        compare(Path(sys.argv[1]).resolve())
    else:
        for case in SPECS:
            for kind_of_trouble in TROUBLES:
                try:
                    print(json.dumps(run(case, kind_of_trouble)), flush=True)
                except InvalidError:  # an older checkout lacks the newer fields
                    print("null", flush=True)
