"""Columns that say how a row counts, instead of what it measured: its `weight`, and its `chain` or `cluster`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from halfwidth.models import limits
from halfwidth.models.columns import Column
from halfwidth.models.errors import InvalidError
from halfwidth.models.spec import Count, LaserOptions, Name, Spec
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.variance.accumulator import Accumulator
from halfwidth.stats.variance.laser_chains import ChainLaser
from halfwidth.stats.variance.no_lags import NoLags


class RolesSpec(Spec):
    burn_in: Count = Field(0, description="Rows to leave out at the start; with `chain`, of each chain.")
    chain: Name | None = Field(None, description="Rows with the same label in this column are one series.")
    cluster: Name | None = Field(None, description="Rows with the same label in this column may depend on each other.")
    weight: Name | None = Field(None, description="The column that has each row's weight, 0 or more.")
    window: Annotated[Count, Field(ge=limits.SHORTEST_WINDOW)] | None = Field(
        None, description="Answers rest on at most this many recent rows, and on at least half as many."
    )

    @model_validator(mode="after")
    def _one_label(self) -> Self:
        if self.chain and self.cluster:
            raise ValueError("give chain for a few long series or cluster for many units, and not both")
        return self


class Roles:
    """In a stored row they come last: the weight, and then the label."""

    def __init__(self, spec: RolesSpec) -> None:
        self.chained, self.clustered, self.weighted = bool(spec.chain), bool(spec.cluster), bool(spec.weight)
        self.labelled = self.chained or self.clustered
        weight = [Column(spec.weight, domain="weight")] if spec.weight else []
        chain = [Column(spec.chain, domain="chain")] if spec.chain else []
        self.columns = (*weight, *chain, *([Column(spec.cluster, domain="unit")] if spec.cluster else []))

    def weights(self, rows: Floats) -> Floats | None:
        return np.ascontiguousarray(rows[:, -len(self.columns)]) if self.weighted else None

    def labels(self, rows: Floats) -> Ints | None:
        """A chain's number, or a unit's code."""
        return rows[:, -1].astype(np.int64) if self.labelled else None

    def copies(self, wanted: int) -> int:
        """A few chains are too few to resample."""
        return 0 if self.chained else wanted

    def methods(self, unlabelled: tuple[str, ...]) -> tuple[str, ...]:
        """Of a model's usual methods, those that respect its labels, and the default first."""
        if self.chained:
            return "laser", "anytime"
        if self.clustered:
            return "cluster", *(("conb",) if "conb" in unlabelled else ()), "anytime"
        return unlabelled

    def accumulator(self, options: LaserOptions, *, cancels: bool) -> Accumulator:
        if self.chained and options.phi == 1:
            raise InvalidError("laser.phi 1 keeps past rows, and cannot be used with chain. Leave it at 2.")
        single = options.build(cancels=cancels)
        return ChainLaser(single) if self.chained else NoLags() if self.clustered else single


def weight_unit(known: float | None, weights: Floats | None) -> float | None:
    """What weights are divided by, so that their own units cannot overflow a sum. It is 0 until one is positive.

    A power of two, so that dividing by it is exact.
    """
    if known or weights is None or not weights.any():
        return known
    return float(2.0 ** np.floor(np.log2(weights[weights > 0].mean())))
