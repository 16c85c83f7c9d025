"""The name under which each part of a state is stored.

A field is stored under its Python name unless it is listed here. So a field can be renamed by adding a line, and the
tests of the released formats fail if that is forgotten. A nested record's names follow its own and a dot, or with the
name `INLINE` stand beside its parent's.
"""

from collections.abc import Callable
from typing import Any

from halfwidth.models.kinds.mean import fit as mean
from halfwidth.models.kinds.passive import fit as passive
from halfwidth.models.kinds.paths import root
from halfwidth.models.kinds.regression import newton_state, plain
from halfwidth.models.results import history
from halfwidth.stats.passive import tracking
from halfwidth.stats.solvers import newton, newton_groups, newton_objective, robbins_monro, row_sample, spreads
from halfwidth.stats.variance import (
    batches,
    groups,
    laser,
    laser_chains,
    laser_windows,
    no_lags,
    path_sums,
    pooled_noise,
)

INLINE = ""

STORED_NAMES: dict[type, dict[str, str]] = {
    history.Trace: {"reasons": "flags"},
    mean.State: {
        "powers": "shape",
        "bootstrap_sums": "weighted",
        "products": "laser",
        "batches": "stretches",
        "weighted": "weights",
        "quantiles": INLINE,
    },
    mean.Quantiles: {"above": "above.slots"},
    mean.Weighted: {"noise": "backdrop"},
    newton_state.State: {
        "usual_target": "usual",
        "target_powers": "target",
        "smoothing": "scales",
        "grouping": "groups",
        "score_batches": "stretches",
        "target_batches": "target_stretches",
        "noise": "backdrop",
    },
    newton_groups.Grouping: {"quadratics": INLINE},
    plain.State: {"usual_target": "usual", "variance_ratio": "memory"},
    root.State: {"values": INLINE},
    path_sums.Values: {"sums": "values"},
    passive.State: {"inner": "wide.inner", "outer": "wide.outer"},
    newton.State: {
        "past": INLINE,
        "hessian": "curvature",
        "gram": INLINE,
        "perturbations": "noise",
        "draws_shared_from": "shared_from",
    },
    newton.Gram: {"matrix": "gram", "rows": "gram_rows", "inverse": "metric"},
    newton_objective.Quadratic: {"anchor": "point"},
    row_sample.Sample: {"rows": INLINE},
    row_sample.Rows: {name: f"notes.{name}" for name in row_sample.Rows._fields if name != "x"},
    spreads.Spreads: {"curve": INLINE},
    spreads.Curve: {"places": "index", "log_spreads": "logs"},
    robbins_monro.Tuning: {"mean_square": "size"},
    laser.State: {
        "lag_zero": "products.lag_zero",
        "lagged": "products.lagged",
        "lagged_by_power": "products.by_power",
        "squared_powers": "high_pairs",
        "levels": "ladder",
        "ramp": INLINE,
        "recent_rows": "tail",
    },
    laser_windows.Ramp: {
        "table": "ramp.now",
        "next_table": "ramp.next",
        "length": "cursor.length",
        "size": "cursor.size",
        "rows_left": "cursor.left",
    },
    laser_chains.State: {"pooled": INLINE, "ramps": "chains.ramps", "last_sums": "chains.last_sums", "sums": "chains"},
    laser_windows.Ramps: {
        "tables": "now",
        "next_tables": "next",
        "lengths": "length",
        "sizes": "size",
        "rows_left": "left",
    },
    no_lags.State: {"lag_zero": "products.lag_zero"},
    groups.Quadratics: {"upper_hessians": "hessians"},
    path_sums.State: {"bridge_squares": "scatter", "bridge_moment": "lean"},
    batches.Batches: {"rows": "count"},
    pooled_noise.PooledNoise: {"rows": "count", "powers": INLINE, "levels": "ladder"},
    tracking.Motion: {"effective_weights": "effective"},
}


def _parts(record: Any, prefix: str) -> list[tuple[str, Any]]:
    """Each field's full stored name, and its value. A plain tuple's are stored by their numbers."""
    renamed, fields = STORED_NAMES.get(type(record), {}), getattr(record, "_fields", map(str, range(len(record))))
    names = (renamed.get(field, field) for field in fields)
    return [(f"{prefix}.{name}" if name else prefix, value) for name, value in zip(names, record, strict=True)]


def flatten(record: Any, prefix: str) -> dict[str, Any]:
    """A record's arrays and numbers, by their stored names. A part that is None has none."""
    leaves: dict[str, Any] = {}
    for name, value in _parts(record, prefix):
        if isinstance(value, tuple):
            leaves |= flatten(value, name)
        elif value is not None:
            leaves[name] = value
    return leaves


def unflatten(template: Any, prefix: str, read: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    """A record like `template`. For each record in it, `read` turns the template's leaves into the stored ones."""
    parts = _parts(template, prefix)
    found = read({name: like for name, like in parts if not isinstance(like, tuple | None)})
    return getattr(template, "_make", tuple)(
        unflatten(like, name, read) if isinstance(like, tuple) else found.get(name) for name, like in parts
    )
