"""The checks of a tail's shape, which means and regressions share."""

from typing import Any

import numpy as np

from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance.tails import Shape

_QUANTILES, _EVEN_WEIGHTS = (
    "Quantiles, such as the median, are safe.",
    "If the weights are the cause, make them more even.",
)
_HILLS_BIAS = 0.15  # about, on the deviations of a Pareto from its median


def tail_checks(shape: Shape, contrasts: Floats, *, has_weights: bool, withholds: bool = True) -> list[Check]:
    """A combination's tail is the heaviest of its columns'. Weights may clump below others that have not come yet."""
    if not np.count_nonzero(shape.values):
        return []

    def heaviest(values: Floats, *, even_if_clumped: bool = False) -> Floats:
        return np.where((contrasts != 0) & (even_if_clumped | ~shape.is_clumped), values, 0.0).max(axis=1)

    details: dict[str, Any] = {"k": heaviest(shape.k).max(), "remedy": _EVEN_WEIGHTS if has_weights else _QUANTILES}
    return [
        table.PARETO_K(heaviest(np.maximum(shape.k, shape.hill - _HILLS_BIAS), even_if_clumped=has_weights)),
        table.HEAVY_TAIL(heaviest(shape.k - shape.std_error), None if withholds else np.inf, **details),
    ]
