"""The delete-a-group jackknife, for rows that may depend on each other in any way within a group.

Group g keeps the sum of its rows' quadratic losses: a Hessian H_g and a gradient. Scores alone would not do, since
the estimate has moved since they came. With s_g the gradient at the estimate, leaving the group out moves that by

    m_g = inverse(H - H_g) s_g        and the covariance is        (G - 1) / G sum_g m_g m_g'

This is the CV3 of MacKinnon, Nielsen and Webb. It allows for the leverage of a large group, where the usual clustered
sandwich, which has inverse(H) s_g in place of m_g, is too small.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels.compile import IntVector, Matrix, Vector, WritableMatrices, WritableMatrix, kernel
from halfwidth.stats.kernels.simd import WIDTH, load, splat, spread, store
from halfwidth.stats.lazy import lazy, remembering_last

# A regression's groups take d^2 numbers each, so a wide one has fewer.
MOST_GROUPS, _USUAL_GROUPS, _FEWEST_GROUPS = 1024, 256, 32
_SMALL_BUDGET, _BUDGET = 2**16, 2**20  # numbers
_RIDGE = 1e-9  # a column that only one group has is left free without it


def regression_groups(width: int) -> int:
    if MOST_GROUPS * width**2 <= _SMALL_BUDGET:
        return MOST_GROUPS
    return min(max(_BUDGET // width**2, _FEWEST_GROUPS), _USUAL_GROUPS)


@kernel
def _add_rows(rows: Matrix, factors: Vector, groups: IntVector, sums: WritableMatrix) -> None:
    for i in range(len(rows)):
        for j in range(0, sums.shape[1], WIDTH):
            store(sums, groups[i], j, load(sums, groups[i], j) + splat(factors[i]) * load(rows, i, j))


@kernel
def _add_squares(rows: Matrix, factors: Vector, groups: IntVector, sums: WritableMatrices) -> None:
    """Only the upper triangle is sure to be added."""
    width = rows.shape[1]
    for i in range(len(rows)):
        table = sums[groups[i]]
        for j in range(0, width, WIDTH):
            part = splat(factors[i]) * load(rows, i, j)
            for k in range(min(j + WIDTH, width)):
                store(table, k, j, load(table, k, j) + part * spread(rows, i, k))


def plus_rows(sums: Floats, rows: Floats, groups: Ints, factors: Floats | None = None) -> Floats:
    """Each group's sum, with the first columns of its new rows, each times its factor."""
    sums = _with_room(sums, groups)
    _add_rows(rows, np.ones(len(rows)) if factors is None else factors, groups, sums)
    return sums


def _with_room(sums: Floats, groups: Ints) -> Floats:
    more = max(int(groups.max(initial=-1)) + 1 - len(sums), 0)
    return np.concatenate([sums, np.zeros((more, *sums.shape[1:]))])


class Quadratics(NamedTuple):
    """Each has a line for every group."""

    gradients: Floats  # at the origin
    upper_hessians: Floats

    @classmethod
    def none(cls, groups: int, width: int) -> "Quadratics":
        return cls(gradients=np.zeros((groups, width)), upper_hessians=np.zeros((groups, width, width)))

    def plus(self, x: Floats, groups: Ints, *, predictor: Floats, residual: Floats, curvature: Floats) -> "Quadratics":
        hessians = _with_room(self.upper_hessians, groups)
        _add_squares(x, curvature, groups, hessians)
        gradients = plus_rows(self.gradients, x, groups, residual - curvature * predictor)
        return Quadratics(gradients=gradients, upper_hessians=hessians)

    def hessians(self) -> Floats:
        is_upper = np.tri(self.gradients.shape[1], dtype=bool).T
        return np.where(is_upper, self.upper_hessians, self.upper_hessians.transpose(0, 2, 1))


@dataclass(frozen=True, kw_only=True)
class Jackknife:
    """The arrays have a line for each group that has any weight."""

    is_used: Mask  # of all the groups
    moves: Floats  # m_g
    influence: Floats  # -inverse(H) s_g, by which the group moves the estimate
    information: Callable[[Floats], Floats]  # each group's, on each of some linear combinations

    @property
    def count(self) -> int:
        return len(self.moves)

    @lazy
    def covariance(self) -> Floats:
        return self.moves.T @ self.moves * (1 - 1 / max(self.count, 1))

    def transformed(self, matrix: Floats) -> "Jackknife":
        """That of `matrix` times the estimate."""
        return Jackknife(
            is_used=self.is_used,
            moves=self.moves @ matrix.T,
            influence=self.influence @ matrix.T,
            information=lambda contrasts: self.information(contrasts @ matrix),
        )

    @lazy
    def shares(self) -> Callable[[Floats], Floats]:
        """p_g: each group's share of the information on each of some combinations."""
        information_on = self.information  # `compute` must not refer to self, which keeps it

        def compute(contrasts: Floats) -> Floats:
            information = np.maximum(information_on(contrasts), 0.0)
            return information / information.sum(axis=0)

        return remembering_last(compute)

    def effective_groups(self, contrasts: Floats) -> Floats:
        """1 / sum_g p_g^2."""
        return np.nan_to_num(1 / (self.shares(contrasts) ** 2).sum(axis=0), posinf=0.0)

    def leverage_bias(self, contrasts: Floats) -> Floats:
        """The share of the jackknife's variance that the clustered sandwich lacks."""
        sandwich = ((self.influence @ contrasts.T) ** 2).sum(axis=0)
        return np.maximum(1 - sandwich / linalg.quadratic_forms(contrasts, self.covariance), 0.0)


def jackknife_of_means(centred_sums: Floats, masses: Floats) -> Jackknife:
    """From each group's sum of weighted rows less the mean, and its total weight."""
    used = masses > 0
    centred_sums, masses = centred_sums[used], masses[used, None]
    return Jackknife(
        is_used=used,
        moves=centred_sums / (masses.sum() - masses),
        influence=centred_sums / masses.sum(),
        information=lambda contrasts: np.repeat(masses, len(contrasts), axis=1),
    )


def jackknife_of_quadratics(gradients: Floats, hessians: Floats, bread: Floats) -> Jackknife:
    """From each group's s_g and H_g. The bread may be more up to date than the inverse of their sum."""
    used = np.asarray(hessians.diagonal(axis1=1, axis2=2).any(axis=1))
    gradients, hessians = gradients[used], hessians[used]
    total, scale = linalg.correlation(hessians.sum(axis=0))
    scale = scale * (bread.diagonal() > 0)
    total = total * np.outer(scale > 0, scale > 0)
    others = total + _RIDGE * np.eye(len(total)) - hessians * np.outer(scale, scale)
    solved = np.linalg.solve(others, (gradients * scale)[..., None])[..., 0] * scale

    def information(contrasts: Floats) -> Floats:
        directions = contrasts @ bread
        parts = np.array_split(directions, 1 + len(hessians) * directions.size // _BUDGET)  # to bound the memory
        return np.hstack([np.einsum("gcj,cj->gc", part @ hessians, part) for part in parts])

    # H m_g is the gradient that would make the same move under the whole Hessian.
    moves = solved @ hessians.sum(axis=0) @ bread
    return Jackknife(is_used=used, moves=moves, influence=-gradients @ bread, information=information)
