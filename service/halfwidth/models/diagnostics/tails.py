"""The checks of a tail's shape, which means and regressions share."""

from typing import Any

import numpy as np

from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.variance.scores import Influence
from halfwidth.stats.variance.tails import Shape, Tails

_QUANTILES, _EVEN_WEIGHTS = (
    "Quantiles, such as the median, are safe.",
    "If the weights are the cause, make them more even.",
)
_HILLS_BIAS = 0.15  # about, on the deviations of a Pareto from its median


def of_units(influence: Influence) -> list[Check]:
    """A unit's many rows hide its tail from theirs. One that is only large is left to `effective_units`."""
    units, width = influence.sums.shape
    values = influence.sums / np.fmax(influence.shares, 1 / units)
    deviations = np.ascontiguousarray(values - np.median(values, axis=0))
    shape = Tails.none().plus(deviations, width).shape(np.full(width, float(units)))
    return tail_checks(shape, np.eye(width, dtype=bool), has_weights=False, withholds=False)


def of_weighted_means(shape: Shape, contrasts: Floats) -> list[Check]:
    """The last column is the weights' own, which bears on every mean.

    Their tail is often reached only slowly, so that Hill's estimate is not too high, and it gets no allowance.
    """
    shape = shape._replace(hill=np.append(shape.hill[:-1], shape.hill[-1] + _HILLS_BIAS))
    return tail_checks(shape, np.column_stack([contrasts, np.ones(len(contrasts))]), has_weights=True)


def tail_checks(shape: Shape, contrasts: Floats | Mask, *, has_weights: bool, withholds: bool = True) -> list[Check]:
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
