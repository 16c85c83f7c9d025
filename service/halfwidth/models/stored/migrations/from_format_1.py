"""Format 1 packed several quantities into one array. Format 2 stores each under a name of its own.

Format 2 also has sums that format 1 did not keep. They begin empty, and count their own rows.
"""

import numpy as np

from halfwidth.models.stored.form import Stored

_POWER_SUMS = ("nonzero", "values", "squares", "cubes", "fourth_powers")
# By the last word of an array's name: the parts that stood one after another in it.
_STACKED = {
    "products": ("lag_zero", "lagged", "by_power"),
    "ramp": ("now", "next"),
    "cursor": ("length", "size", "left"),
    "shape": _POWER_SUMS,
    "target": _POWER_SUMS,
    "scales": ("bandwidth", "tie_step"),
    "wide": ("inner", "outer"),
}
_SAMPLE_COLUMNS = ("y", "predictor", "residual", "curvature", "position", "leverage", "priority")
_HISTORY_LINES = 60
_HISTORY_TABLES = ("estimates", "std_errors", "half_widths", "dof", "flags")
_WHOLE_NUMBERS = ("position", "n", "flags")  # format 1 held these as floats

_ZERO, _EMPTY = bytes(8), b""
_NO_STRETCHES = {"stretches.count": _ZERO, "stretches.slots": _EMPTY}
_NEW_IN_A_REGRESSION = {
    **_NO_STRETCHES,
    **{f"target_{name}": data for name, data in _NO_STRETCHES.items()},
    **{f"backdrop.{name}": _ZERO for name in ("count", *_POWER_SUMS)},
    "newton.shared_from": _ZERO,
    "backdrop.ladder": _ZERO * 24 * 5,
    **dict.fromkeys(["basis.transform", "basis.scales"], _EMPTY),
    **{f"scales.spreads.{name}": _EMPTY for name in ("direction", "index", "logs")},
}


def migrate(stored: Stored) -> Stored:
    fields: dict[str, bytes] = {}
    for name, data in stored.fields.items():
        parts = _parts(name.rpartition(".")[2], data)
        fields |= {f"{name}.{part}": _to_bytes(part, array) for part, array in parts.items()} if parts else {name: data}
    return stored._replace(fields=fields | _additions(fields))


def _additions(fields: dict[str, bytes]) -> dict[str, bytes]:
    added = {"history.below": fields.get("history.half_widths", b"")}  # its intervals were symmetric
    if "state.weighted" in fields:  # a mean
        added |= {f"state.{name}": data for name, data in _NO_STRETCHES.items()}
    if "state.rank" in fields:  # plain SGD
        by_column = bytes(len(fields.get("state.path.mean", b"")))
        added |= {"state.memory.dof": _ZERO, "state.memory.of_sums": by_column, "state.memory.of_rows": by_column}
    for owner in ("state", "state.guide"):
        if f"{owner}.newton.point" in fields:
            added |= {f"{owner}.{name}": data for name, data in _NEW_IN_A_REGRESSION.items()}
    return added


def _parts(word: str, data: bytes) -> dict[str, np.ndarray]:
    if word in _STACKED:
        # Raw words, since some of these arrays hold integers.
        return dict(zip(_STACKED[word], np.split(np.frombuffer(data, "V8"), len(_STACKED[word])), strict=True))
    if word == "notes":
        return dict(zip(_SAMPLE_COLUMNS, np.frombuffer(data, "<f8").reshape(-1, len(_SAMPLE_COLUMNS)).T, strict=True))
    if word == "history":  # each line was n, and then each table's entries for all the parameters
        lines = np.frombuffer(data, "<f8").reshape(_HISTORY_LINES, -1)
        tables = np.hsplit(lines[:, 1:], len(_HISTORY_TABLES))
        return {"n": lines[:, :1], **dict(zip(_HISTORY_TABLES, tables, strict=True))}
    return {}


def _to_bytes(part: str, array: np.ndarray) -> bytes:
    if part not in _WHOLE_NUMBERS:
        return array.tobytes()
    if not (np.abs(array) < 2**62).all():
        raise ValueError(f"{part} holds a number that is not a count")
    return array.astype("<i8").tobytes()
