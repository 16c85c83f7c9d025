"""The name under which each part of a state is stored.

These are the stored format, and a record's Python names are not. A field can be renamed by changing only its left
side here. A nested record's names follow its own and a dot, or with the name `INLINE` stand beside its parent's.
"""

from collections.abc import Callable
from typing import Any

from halfwidth.models import fit, history
from halfwidth.models.kinds import root, windowed
from halfwidth.models.kinds.mean import estimator as mean
from halfwidth.models.kinds.mean import quantiles
from halfwidth.models.kinds.passive import estimator as passive
from halfwidth.models.kinds.regression import grouping, newton_state, plain, tuned
from halfwidth.stats.course import backdrop, short_memory, stretches
from halfwidth.stats.passive import multi_kernel, tracking
from halfwidth.stats.quantiles import summary
from halfwidth.stats.solvers import (
    basis,
    families,
    newton,
    newton_objective,
    robbins_monro,
    row_sample,
    sgd,
    spreads,
    tuned_sgd,
)
from halfwidth.stats.variance import (
    chain_sums,
    groups,
    laser,
    laser_chains,
    laser_windows,
    moments,
    no_lags,
    path_sums,
    units,
)

INLINE = ""

STORED_NAMES: dict[type, dict[str, str]] = {
    history.Trace: {
        "n": "n",
        "estimates": "estimates",
        "std_errors": "std_errors",
        "half_widths": "half_widths",
        "below": "below",
        "dof": "dof",
        "flags": "flags",
    },
    mean.State: {
        "shift": "shift",
        "powers": "shape",
        "bootstrap_sums": "weighted",
        "products": "laser",
        "path": "path",
        "stretches": "stretches",
        "weighted": "weights",
        "clusters": "clusters",
    },
    mean.Weighted: {"unit": "unit", "squares": "squares", "powers": "powers", "backdrop": "backdrop"},
    mean.Clusters: {"units": "units", "sums": "sums"},
    quantiles.State: {"summary": "summary", "above": "above", "mean": "mean"},
    windowed.State: {"older": "older", "younger": "younger"},
    newton_state.State: {
        "shift": "shift",
        "basis": "basis",
        "usual_target": "usual",
        "target_powers": "target",
        "smoothing": "scales",
        "newton": "newton",
        "weight_unit": "weight_unit",
        "grouping": "groups",
        "score_stretches": "stretches",
        "target_stretches": "target_stretches",
        "backdrop": "backdrop",
        "path": "path",
    },
    grouping.Grouping: {"units": "units", "quadratics": INLINE},
    tuned.State: {"guide": "guide", "sgd": "sgd", "path": "path"},
    plain.State: {
        "sgd": "sgd",
        "path": "path",
        "gram": "gram",
        "rank": "rank",
        "usual_target": "usual",
        "varied": "varied",
        "memory": "memory",
        "guide": "guide",
    },
    root.State: {"point": "point", "tuning": "tuning", "averaged": "averaged", "path": "path", "drivers": INLINE},
    fit.Drivers: {"sums": "values", "squares": "squares"},
    passive.State: {
        "centre": "centre",
        "scale": "scale",
        "tuning": "tuning",
        "iterates": "iterates",
        "near": "near",
        "inner": "wide.inner",
        "outer": "wide.outer",
        "motion": "motion",
        "residuals": "residuals",
        "residual_count": "residual_count",
    },
    newton.State: {
        "past": INLINE,
        "hessian": "curvature",
        "gram": INLINE,
        "perturbations": "noise",
        "draws_shared_from": "shared_from",
        "scores": "scores",
        "sample": "sample",
    },
    newton.Gram: {"matrix": "gram", "rows": "gram_rows", "inverse": "metric"},
    newton_objective.Quadratic: {"anchor": "point", "gradient": "gradient", "hessian": "hessian"},
    row_sample.Sample: {"rows": INLINE, "threshold": "threshold"},
    row_sample.Rows: {
        "x": "x",
        "y": "notes.y",
        "predictor": "notes.predictor",
        "residual": "notes.residual",
        "curvature": "notes.curvature",
        "position": "notes.position",
        "leverage": "notes.leverage",
        "priority": "notes.priority",
        "weight": "notes.weight",
        "label": "notes.label",
        "offset": "notes.offset",
    },
    families.Smoothing: {"bandwidth": "bandwidth", "tie_step": "tie_step", "spreads": "spreads"},
    spreads.Spreads: {"direction": "direction", "curve": INLINE},
    spreads.Curve: {"places": "index", "log_spreads": "logs"},
    sgd.State: {"iterates": "iterates", "totals": "totals"},
    tuned_sgd.State: {
        "iterates": "iterates",
        "averages": "averages",
        "information": "information",
        "restarts": "restarts",
    },
    robbins_monro.Tuning: {"length": "length", "mean_square": "size"},
    laser.State: {
        "lag_zero": "products.lag_zero",
        "lagged": "products.lagged",
        "lagged_by_power": "products.by_power",
        "squared_powers": "high_pairs",
        "ladder": "ladder",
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
    chain_sums.ChainSums: {"lengths": "lengths", "totals": "totals", "marks": "marks"},
    no_lags.State: {"lag_zero": "products.lag_zero"},
    units.Units: {"founders": "founders", "smallest": "smallest"},
    groups.Quadratics: {"gradients": "gradients", "upper_hessians": "hessians"},
    path_sums.State: {"mean": "mean", "bridge_squares": "scatter", "bridge_moment": "lean", "marks": "marks"},
    moments.PowerSums: {
        "nonzero": "nonzero",
        "values": "values",
        "squares": "squares",
        "cubes": "cubes",
        "fourth_powers": "fourth_powers",
    },
    basis.Basis: {"transform": "transform", "scales": "scales"},
    summary.Summary: {"mass": "mass", "sizes": "sizes", "values": "values", "below": "below", "equal": "equal"},
    short_memory.ShortMemory: {"dof": "dof", "of_sums": "of_sums", "of_rows": "of_rows"},
    stretches.Stretches: {"rows": "count", "slots": "slots"},
    backdrop.Backdrop: {"rows": "count", "powers": INLINE, "ladder": "ladder"},
    multi_kernel.Tuning: {"bandwidths": "bandwidths", "gain": "gain"},
    tracking.Motion: {
        "batches": "batches",
        "mass": "mass",
        "effective_weights": "effective",
        "last_step": "last_step",
        "jitter": "jitter",
    },
}


def _parts(record: Any, prefix: str) -> list[tuple[str, Any]]:
    """Each field's full stored name, and its value."""
    if type(record) is tuple:  # of like records, which are stored by their numbers
        return [(f"{prefix}.{number}", value) for number, value in enumerate(record)]
    names = STORED_NAMES[type(record)]
    return [
        (f"{prefix}.{names[field]}" if names[field] else prefix, value)
        for field, value in zip(record._fields, record, strict=True)
    ]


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
