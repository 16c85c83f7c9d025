"""What a Newton state says: the estimate, the sandwich's parts, the copies, and how much data stands behind them.

White's sandwich is B M B, with the bread B = inverse(H) and the meat M = sum_i r_i^2 x_i x_i'. The running sums
hold each residual r_i as it was on its day. The sampled rows are evaluated again at the present estimate, and
their weighted changes bring the sums up to date.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels import linalg, products
from halfwidth.stats.lazy import lazy, remembering_last
from halfwidth.stats.solvers import newton, newton_objective
from halfwidth.stats.solvers.families import LINEAR, RIDGE_REACH, Data, Family
from halfwidth.stats.variance import groups

_SMALLEST_MEAT = 0.01  # of the sample's own estimate, in every direction
_LARGEST_HAT = 0.99
_FELT = 0.1  # of the influence on a typical row that has information
_NEXT_TO_NONE = 0.01  # of the information on a combination
_CLEAR_PULL = 4.0  # standard errors
_TINY = 1e-300


class Support(NamedTuple):
    """How much data stands behind each of some linear combinations a'theta.

    Row i has the share p_i = c_i (x_i'Ba)^2 / a'Ba of the information on one, where c_i is its curvature.
    """

    rows: Floats  # 1 / sum_i p_i^2; a level that was seen k times has k
    events: Floats  # 1 / sum_i (p_i^2 / c_i); near 0 under separation
    leverage_bias: Floats  # the share that HC2 (MacKinnon and White) adds to HC0's variance
    dispersion: Floats  # a'BMBa / a'Ba; for a linear model, the variance of the residuals that bear on it
    confirmed: Floats  # sum_i p_i: the information that the sample shows today, over the Hessian's; usually near 1


class Solution:
    def __init__(self, solver: newton.Newton, state: newton.State, family: Family, weight_unit: float = 1.0) -> None:
        """The rows' weights are those that the user gave, over `weight_unit`."""
        self.solver, self._state, self._kept = solver, state, state.sample.rows
        kept, sample = self._kept, state.sample
        self.sample, self.basis = sample, state.gram.basis
        self.point, hessian = state.point, state.hessian
        if family.code != LINEAR and not sample.has_every_row:
            self.point, hessian = newton_objective.solve(
                family,
                state.past,
                sample,
                new=Data(x=kept.x[:0], y=kept.y[:0]),
                starts=[state.point],
                basis=self.basis,
                tolerance=newton_objective.EXACT,
                guess=state.hessian,
            )
        self.bread = linalg.inverse(hessian, self.basis)
        self._predictor = kept.x @ self.point
        plain = family.on(kept.x).offset_by(kept.offset).derivatives(self._predictor, kept.y)
        self._residual, self._curvature = plain.weighted(kept.weight)
        self._weight_unit, self._is_smooth = weight_unit, family.is_smooth
        self._weights = sample.weights
        # A row that stands for f identical ones has f times the square of one's score, and not f^2 times.
        self.per_row = newton.reciprocal(kept.weight) if solver.counted and kept.weight is not None else 1.0
        whole = self._predictor if kept.offset is None else self._predictor + kept.offset
        self._is_certain = (np.abs(whole) > RIDGE_REACH) & (not family.identity_link)
        # Under a kinked loss, a sampled row corrects only itself.
        self._correction_weights = self._weights if family.is_smooth else np.ones(len(kept.y))
        counted = plain.residual if kept.weight is None else plain.residual * (kept.weight > 0)
        counted = self._residual * np.sqrt(self.per_row) if solver.counted else counted
        self.residual_squares = float(self._weights @ counted**2)

    @lazy
    def _misfit(self) -> Floats:
        """Each sampled row's residual, less what its quadratic makes of it."""
        kept = self._kept
        return self._residual - kept.residual - kept.curvature * (self._predictor - kept.predictor)

    @lazy
    def residual_changes(self) -> Floats:
        """What each sampled row adds to a sum of residuals, now that the estimate has moved."""
        kept = self._kept
        return (
            self._weights * kept.curvature * (self._predictor - kept.predictor)
            + self._correction_weights * self._misfit
        )

    @lazy
    def _sizes(self) -> Callable[[Floats], Floats]:
        """Of loadings, about their combinations' standard errors. Dividing by them keeps powers within range."""
        units = np.sqrt(np.abs(self._state.hessian.diagonal()))
        return lambda loadings: np.maximum(np.abs(loadings) @ units, _TINY)

    @lazy
    def influence(self) -> Callable[[Floats], Floats]:
        """From some combinations' loadings: each row's squared move along each, in the units of `_sizes`."""
        x, sizes = self._kept.x, self._sizes

        def compute(loadings: Floats) -> Floats:
            moves = x @ (loadings / sizes(loadings)[:, None]).T
            return np.square(moves, out=moves)

        return remembering_last(compute)

    @lazy
    def row_shares(self) -> Callable[[Floats], Floats]:
        """From some combinations' loadings: the share of the information that each sampled row stands for."""
        # Under a kinked loss, which rows have any curvature is a matter of their residuals and not of the design.
        curvature = self._curvature if self._is_smooth else 1.0 if self._kept.weight is None else self._kept.weight
        weights, influence = self._weights * curvature, self.influence

        def compute(loadings: Floats) -> Floats:
            moves = influence(loadings)
            return products.scaled_both_ways(moves, weights, 1 / np.maximum(weights @ moves, _TINY)[None])

        return remembering_last(compute)

    @lazy
    def _revision(self) -> Floats:
        """What each sampled row adds to the squared residuals, now that the estimate has moved."""
        kept, weights = self._kept, self._correction_weights
        # The second term is the sampling variance of the objective's correction.
        return (
            weights * self.per_row * (self._residual**2 - kept.residual**2) + weights * (weights - 1) * self._misfit**2
        )

    @lazy
    def meat(self) -> Floats:
        meat = self._state.scores.squares + products.gram(self._kept.x, self._revision)
        if self._state.sample.has_every_row:
            return meat
        from_sample = products.gram(self._kept.x, self._correction_weights * self.per_row * self._residual**2)
        return linalg.repair(meat, from_sample, _SMALLEST_MEAT)

    def copies(self) -> Floats:
        """Each bootstrap copy less the estimate. A copy takes one Newton step with the main Hessian."""
        kept = self._kept
        revised = np.copysign(np.sqrt(np.maximum(kept.residual**2 + self._revision, 0.0)), self._residual)
        weights = self.solver.bootstrap.draws(kept.position, kept.label, self._state.draws_shared_from)
        return -(self._state.perturbations + ((weights - 1) * (revised - kept.residual)) @ kept.x) @ self.bread

    def group_gradients(self, quadratics: groups.Quadratics, hessians: Floats, sample_groups: Ints) -> Floats:
        """Each group's gradient at the estimate, with its own sampled rows' part of the correction."""
        from_quadratics = quadratics.gradients + hessians @ self.point
        return groups.plus_rows(from_quadratics, self._kept.x, sample_groups, self._correction_weights * self._misfit)

    @lazy
    def _weight_per_trial(self) -> Floats | float:
        """A row is one trial, whatever its weight. But where the targets are shares or rates, weights count trials."""
        if (weight := self._kept.weight) is None or self.solver.counted:
            return 1.0
        is_aggregated = (self._kept.y % 1 != 0).any()
        return weight / np.maximum(weight * self._weight_unit, 1.0) if is_aggregated else weight

    @lazy
    def _leverage_excess(self) -> Floats:
        """What HC2 adds to each sampled row's squared residual."""
        hat = np.minimum(
            self.per_row * self._curvature * linalg.quadratic_forms(self._kept.x, self.bread), _LARGEST_HAT
        )
        return self._weights * self.per_row * self._residual**2 * hat / (1 - hat)

    def imbalance(self, contrasts: Floats) -> Floats:
        """The z-score of the gradient along each combination, from the sample alone. At the exact fit it is 0."""
        moves = (self._kept.x @ (contrasts @ self.bread).T) * self._residual[:, None]
        return np.abs(self._weights @ moves) / np.sqrt(self._weights**2 @ moves**2)

    def smoothing_offset(self, contrasts: Floats, atoms: Mask) -> Floats:
        """How far each combination would move if the rows within a quantile's kernel pulled the fit onto themselves.

        Under a smooth density their pulls cancel, so the sum counts only when it is beyond chance. That of the
        `atoms`, which are sampled rows that share a value, always counts.
        """
        x, information = self._kept.x, self._weights * self._curvature
        loadings = contrasts @ linalg.inverse(products.gram(x, information), self.basis)
        pulls = (x @ loadings.T) * (information * self.residuals())[:, None]
        of_all, of_atoms = np.abs(pulls.sum(axis=0)), np.abs(atoms @ pulls)
        is_clear = of_all > _CLEAR_PULL * np.sqrt(np.resize(self.per_row, len(x)) @ pulls**2)
        # Atoms that have left the sample are still in the sums under the wider kernel of their day.
        past = contrasts @ self.bread @ ((atoms * (self._weights - self._correction_weights) * self._misfit) @ x)
        return np.maximum(of_all * is_clear, of_atoms) + np.abs(past)

    def cubes(self, loadings: Floats) -> Floats:
        return self._weights * self.per_row**2 @ (self._residual[:, None] * (self._kept.x @ loadings.T)) ** 3

    def residuals(self) -> Floats:
        """The sampled rows' targets, less their predictors."""
        return self._kept.y - self._predictor

    def rows_in_design(self, contrasts: Floats) -> Floats:
        """The effective rows, if every row had the same curvature."""
        shares = np.square(self._kept.x @ (contrasts @ self._state.gram.inverse).T)
        shares *= 1.0 if self._kept.weight is None else self._kept.weight[:, None]
        shares /= self._weights @ shares
        return 1 / (self._weights * self.per_row @ shares**2)

    def _moves_certain_rows(self, influence: Floats, scale: Floats) -> Mask:
        """A few rows that are fitted beyond all doubt are only wild ones. Where they are the most, it is separation."""
        uncertain, influence = self._weights * ~self._is_certain, influence * scale
        information = (uncertain * self._curvature) @ influence
        is_moved = influence * information >= _FELT * ((uncertain * self._curvature) @ influence**2)
        return np.asarray((self._weights - uncertain) @ is_moved > uncertain @ is_moved) | (information < _NEXT_TO_NONE)

    def support(self, contrasts: Floats) -> Support:
        loadings = contrasts @ -self.bread
        variance = np.maximum(-products.dots(loadings, np.ascontiguousarray(contrasts)), _TINY)
        # Times `scale`, the influence is that of a move by one standard error.
        influence, scale = self.influence(loadings), np.square(self._sizes(loadings) / np.sqrt(variance))
        trials = self._weight_per_trial * ~self._is_certain
        by_rows = np.array([self.per_row * self._curvature, trials]) * (self._weights * self._curvature)
        rows, events = 1 / (by_rows @ np.square(influence) * scale**2)
        if self._is_certain.any():
            events = np.where(self._moves_certain_rows(influence, scale), 0.0, events)
        dispersion = linalg.quadratic_forms(loadings / np.sqrt(variance)[:, None], self.meat)
        return Support(
            rows=rows,
            events=events,
            leverage_bias=self._leverage_excess @ influence * scale / dispersion,
            dispersion=dispersion,
            confirmed=(self._weights * self._curvature) @ influence * scale,
        )
