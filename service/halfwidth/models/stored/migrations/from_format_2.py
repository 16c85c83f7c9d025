"""Format 2 had one state, in which a window kept two. Format 3 stores each cell apart, and the labels too.

A mean's quantiles now stand beside its other sums, and a chain keeps its batches' sums in place of running totals.
The largest values and the sample of chains' draws are new, and begin empty. So do a path's moments, and the history
that a root's gain is tuned on.
"""

import re
from typing import Any

import numpy as np
import orjson

from halfwidth.models.stored.form import LABELS, PROGRESS, Stored

_MARKS, _LARGEST_JACOBIAN = 32, 64
_OTHER_SPACES = "[\u00a0\u2000-\u200a\u202f]"  # in a label, they have become plain ones
_TUNING = ["braking", *(f"values.{name}" for name in ("count", "positive", "negative"))]
_TUNING += [f"slope.{name}" for name in ("steps", "squares", "products", "gains", "mean_point", "mean_value")]
# The number of any panel, a window's state, and the mean that a model with quantiles had inside it.
_STATE = re.compile(r"state(\.[0-9]+)?(?:\.(older|younger))?(?:\.mean)?(\..+)")


def migrate(stored: Stored) -> Stored:
    spec, progress = stored.spec, orjson.loads(stored.fields[PROGRESS])
    chains, levels, have_others = (progress.pop(name, ()) for name in ("chains", "levels", "have_others"))
    progress["burnt"] = [chain["burnt"] for chain in chains]
    labels = {f"level:{name}": {"words": [], "has_other": True} for name in have_others}
    labels |= {f"level:{name}": {"words": levels[name], "has_other": name in have_others} for name in levels}
    if chains:
        spelt = [chain["label"] for chain in chains]
        keys = [re.sub(_OTHER_SPACES, " ", label) for label in spelt]
        keys = keys if len(set(keys)) == len(keys) else spelt
        labels[f"chain:{spec['chain']}"] = {"words": list(zip(keys, spelt, strict=True)), "has_other": False}
    cells = _cells(spec, progress)
    fields = {f"{prefix}.rows": rows.to_bytes(8, "little") for prefix, rows in cells.values()}
    for name, data in (_with_chain_batches(stored.fields) | _additions(stored)).items():
        if not (match := _STATE.fullmatch(name)):
            fields[name] = data
        elif match[2] in cells and match[3] != ".above.count":  # which repeated the count of the batches
            fields[f"{cells[match[2]][0]}.state{match[1] or ''}{match[3]}"] = data
    return stored._replace(fields=fields | {PROGRESS: orjson.dumps(progress), LABELS: orjson.dumps(labels)})


def _additions(stored: Stored) -> dict[str, bytes]:
    means, regressions = (
        [name.removesuffix(mark) for name in stored.fields if name.endswith(mark)]
        for mark in (".shape.nonzero", ".target.nonzero")
    )
    added = [f"{owner}.tails.largest" for owner in means + regressions]
    if stored.spec.get("chain") and not stored.spec.get("weight"):
        added += [f"{owner}.draws.{part}" for owner in means for part in ("values", "chains", "places", "priorities")]
    kind, dimension = stored.spec["kind"], stored.spec.get("dimension", 0)
    if kind in ("root", "passive") and dimension <= _LARGEST_JACOBIAN:
        added += [f"state.moments.{part}" for part in ("lengths", "means", "products", "tallies")]
    zeros = {f"state.tuning.{name}": bytes(8 * dimension) for name in _TUNING} if kind == "root" else {}
    return dict.fromkeys(added, b"") | zeros


def _cells(spec: dict[str, Any], progress: dict[str, Any]) -> dict[str | None, tuple[str, int]]:
    """The new name of each old state that had begun, and its rows."""
    steps_on_burn_in = spec["kind"] == "root" or spec.get("step")
    burnt = sum(progress["burnt"]) if spec.get("chain") or steps_on_burn_in else spec.get("burn_in", 0)
    used, half = max(progress["folded"] - burnt, 0), (spec.get("window") or 0) // 2
    if not half:
        return {None: ("cell", used)}
    newest = max(used - 1, 0) // half
    numbers = dict(zip(("older", "younger"), range(max(newest - 1, 0), newest + 1), strict=False))
    return {name: (f"cell@{number}", used - number * half) for name, number in numbers.items()}


def _with_chain_batches(old: dict[str, bytes]) -> dict[str, bytes]:
    fields = dict(old)
    for prefix in (name.removesuffix(".marks") for name in old if name.endswith(".chains.marks")):
        lengths = np.frombuffer(fields[f"{prefix}.lengths"], "<i8").tolist()
        totals, marks = (np.frombuffer(fields.pop(f"{prefix}.{part}"), "<f8") for part in ("totals", "marks"))
        fields[f"{prefix}.slots"] = b""
        for chain, length in enumerate(lengths):
            total, running = totals.reshape(len(lengths), -1)[chain], marks.reshape(len(lengths), _MARKS, -1)[chain]
            whole = length >> (length // (_MARKS + 1)).bit_length()
            running = np.vstack([running[:whole], np.tile(total, (_MARKS + 1 - whole, 1))])
            fields[f"{prefix}.slots"] += np.diff(running, axis=0, prepend=0.0).astype("<f8").tobytes()
    return fields
