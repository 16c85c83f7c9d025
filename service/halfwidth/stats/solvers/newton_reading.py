"""Reading a Newton state: the estimate, the sandwich's parts, the copies, and how far to trust them."""

from typing import NamedTuple

import numpy as np

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels import linalg
from halfwidth.stats.kernels import products as rows
from halfwidth.stats.kernels.random import bootstrap_weights
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers import newton
from halfwidth.stats.solvers import newton_objective as objective
from halfwidth.stats.solvers.families import LINEAR, Family
from halfwidth.stats.solvers.row_sample import CURVATURE, ETA, SLOPE, Y
from halfwidth.stats.variance import laser

_AT_ONCE = 256  # combinations, each of which takes a few numbers for every sampled row


class Support(NamedTuple):
    """How much data stands behind each of some linear combinations."""

    rows: Floats  # the effective number of rows; a level that was seen k times has k
    events: Floats  # the same, counted in events; near 0 under separation
    optimism: Floats  # the share that HC2 adds to HC0's variance
    noise: Floats  # the sandwich variance over the model's own


class Solution:
    def __init__(self, solver: newton.Newton, state: newton.State, family: Family) -> None:
        self._solver, self._state = solver, state
        kept = state.sample
        self.basis = np.flatnonzero(state.metric.diagonal())
        self.point, hessian = state.point, state.curvature
        if family.code != LINEAR and kept.threshold > 0:
            sums, nothing = (state.point, state.gradient, state.hessian), (kept.x[:0], np.zeros(0))
            self.point, hessian = objective.solve(family, sums, kept, nothing, [state.point], self.basis)
        self.bread = linalg.inverse(hessian, self.basis)
        self._eta = kept.x @ self.point
        self._slope, self._bend = family.derivatives(self._eta, kept.column(Y))
        self._weights = kept.weights
        self._trust = self._weights if family.reweights else np.ones(len(kept.x))
        self.residual_squares = float(self._weights @ self._slope**2)

    @lazy
    def _revision(self) -> Floats:
        """What each sampled row adds to the squared residuals, now that the estimate has moved."""
        kept = self._state.sample
        then = kept.column(SLOPE)
        misfit = self._slope - then - kept.column(CURVATURE) * (self._eta - kept.column(ETA))
        # The second term is the sampling variance of the objective's correction.
        return self._trust * (self._slope**2 - then**2) + self._trust * (self._trust - 1) * misfit**2

    @lazy
    def meat(self) -> Floats:
        """The sum of `g g'` over all rows, at the present estimate."""
        x, running = self._state.sample.x, laser.squares(self._state.scores)
        meat = running + rows.gram(x, self._revision)
        if self._state.sample.threshold == 0:
            return meat
        return linalg.repair(meat, rows.gram(x, self._trust * self._slope**2), 0.01)

    def copies(self) -> Floats:
        """Each bootstrap copy less the estimate. A copy takes one Newton step with the main Hessian."""
        kept = self._state.sample
        then = kept.column(SLOPE)
        now = np.copysign(np.sqrt(np.maximum(then**2 + self._revision, 0.0)), self._slope)
        weights = bootstrap_weights(self._solver.seed, kept.indices, self._solver.copies)
        return -(self._state.noise + ((weights - 1) * (now - then)) @ kept.x) @ self.bread

    @lazy
    def _leverage_excess(self) -> Floats:
        """What HC2 adds to each sampled row's squared residual."""
        hat = np.minimum(self._bend * linalg.quadratic_forms(self._state.sample.x, self.bread), 0.99)
        return self._weights * self._slope**2 * hat / (1 - hat)

    def support(self, contrasts: Floats) -> Support:
        if len(contrasts) > _AT_ONCE:
            parts = [self.support(contrasts[low : low + _AT_ONCE]) for low in range(0, len(contrasts), _AT_ONCE)]
            return Support(*np.hstack(parts))
        x = self._state.sample.x
        variance = np.maximum(linalg.quadratic_forms(contrasts, self.bread), 1e-300)
        directions = contrasts @ self.bread / np.sqrt(variance)[:, None]
        # The squared move of each row's predictor when the combination moves by one standard error.
        reach = (x @ directions.T) ** 2
        share = reach * self._bend[:, None]
        noise = linalg.quadratic_forms(directions, self.meat)
        return Support(
            1 / (self._weights @ (share * share)),
            1 / (self._weights @ (share * reach)),
            self._leverage_excess @ reach / noise,
            noise,
        )
