"""A spec that fits a frame: its features, and their levels."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from halfwidth_client import label_columns
from halfwidth_client.frames import MOST_LEVELS, Fields, as_columns, plain, to_list

_REFERENCES = (
    "control",
    "ctrl",
    "controlgroup",
    "placebo",
    "baseline",
    "holdout",
    "untreated",
    "reference",
    "original",
    "default",
)
_NAME = r"""`([^`]+)`|Q\(\s*["']([^"']+)["']\s*\)|"[^"]*"|'[^']*'|([^\W\d][\w.]*(?:\[[^][]*\])?)(?![\w.]|\s*[(=][^=])"""


def reference_first(levels: Sequence[Any]) -> list[Any]:
    """A level such as "control" goes first, so that the others are compared with it."""
    ranks = {word: rank for rank, word in enumerate(_REFERENCES)}
    best = min(levels, key=lambda level: ranks.get(label_columns.plain(str(level)), len(ranks)), default=None)
    return sorted(levels, key=lambda level: level is not best)


def columns_in(formula: str) -> tuple[list[str], list[str]]:
    """The names that may be columns on a formula's right side, and those of them that stand alone in C()."""
    right = re.sub(r"^(`[^`]*`|[^~])*~", "", formula)
    named, wrapped = re.findall(_NAME, right), re.findall(rf"\bC\(\s*(?:{_NAME})\s*[,)]", right)
    return [name for groups in named if (name := "".join(groups))], ["".join(groups) for groups in wrapped]


def _levels(name: str, column: Any, *, forced: bool, prefers_control: bool) -> list[Any] | None:
    """None for a numeric column. A pandas or polars categorical keeps its own order."""
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "kind", "O") in "fiubM" and not forced:
        return None
    declared = getattr(dtype, "categories", None)
    levels = to_list(declared) if hasattr(declared, "__len__") else []
    if not levels:
        values = _distinct(column)
        if any(isinstance(value, str) for value in values):
            levels = sorted(map(str, values))
            levels = reference_first(levels) if prefers_control else levels
        elif not forced:
            return None
        else:
            levels = [False, True] if _is_boolean(column) else sorted(values)
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f"The column {name!r} has {len(levels):,} levels, and the limit is {MOST_LEVELS}. Leave it out."
        )
    return levels


def _is_boolean(column: Any) -> bool:
    return isinstance(next((value for value in to_list(column[:100]) if value is not None), None), bool)


def _distinct(column: Any) -> set[Any]:
    values = {value for value in to_list(column) if value is not None and plain(value) is not None}
    return {value for value in values if value != "" and not (isinstance(value, float) and math.isnan(value))}


def derive_spec(
    data: Any,
    kind: str,
    target: str | None = None,
    features: Sequence[Any] | None = None,
    *,
    prefers_control: bool = True,
    **fields: Any,
) -> dict[str, Any]:
    """Make a spec that fits a frame, with its features and their levels.

    Parameters
    ----------
    data : dict, list of dict or table
        A frame with named columns, or a list of rows.
    kind : str
        The kind of model, such as "mean", "linear" or "logistic".
    target : str, optional
        The column that a regression explains.
    features : sequence of str or mapping, optional
        The default is every column but the target and those that `fields` give a role, such as `weight`. Text and
        categorical columns get their levels, as does a mapping that has a `name` and no `levels`. With a `formula`, the
        features are its categorical columns.
    prefers_control : bool, default True
        Whether a level such as "control" or "placebo" goes first in a regression, as the reference. Levels are
        otherwise sorted, and a pandas or polars categorical keeps its own order.
    **fields
        Other fields of the spec, which are passed on.

    Returns
    -------
    dict
        A spec for `Client.create` or `halfwidth.Model`.

    Raises
    ------
    ValueError
        If a feature is not in the frame, or has more than 500 levels.

    Warns
    -----
    UserWarning
        If the default features leave out a column that looks like the label of a chain or a user. The warning says what
        to declare.

    Examples
    --------
    >>> from halfwidth_client import derive_spec
    >>> frame = {"spend": [12.0, 15.5, 9.0], "age": [31, 45, 27], "arm": ["control", "banner", "control"]}
    >>> derive_spec(frame, "linear", target="spend")["features"]
    ['age', {'name': 'arm', 'levels': ['control', 'banner']}]
    """
    columns = as_columns(data, Fields([], None))
    if columns is None:
        rows = [data] if isinstance(data, Mapping) else list(data)
        columns = {
            name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)
        }
    formula, forced = fields.get("formula"), list[str]()
    if isinstance(formula, str):
        named, forced = columns_in(formula)
        given = [feature if isinstance(feature, str) else feature["name"] for feature in features or ()]
        others = [name for name in dict.fromkeys(named) if name in columns and name not in given]
        features, forced = (
            [*(features or ()), *others],
            forced + [name for name in others if _is_boolean(columns[name])],
        )
    elif features is None:
        others = [name for name in columns if name != target]
        features, notes = label_columns.set_aside(others, lambda name: _distinct(columns[name]), fields, "{}={!r}")
        for note in notes:
            warnings.warn(note, stacklevel=2)

    def resolved(feature: Any) -> Any:
        is_open = isinstance(feature, Mapping) and "levels" not in feature and feature.get("name") in columns
        if not (isinstance(feature, str) or is_open):
            return feature
        name = feature["name"] if is_open else feature
        if name not in columns:
            raise ValueError(f"The frame has no column {name!r}. It has {list(columns)}.")
        levels = _levels(
            name, columns[name], forced=is_open or name in forced, prefers_control=prefers_control and kind != "mean"
        )
        if is_open:  # the frame's levels come first, as far as there is room
            return {**feature, "levels": (levels or [])[: feature.get("max_levels")]}
        return name if levels is None else {"name": name, "levels": levels}

    features = [feature for feature in map(resolved, features) if not (formula and isinstance(feature, str))]
    return {"kind": kind, **({} if target is None else {"target": target}), "features": features, **fields}
