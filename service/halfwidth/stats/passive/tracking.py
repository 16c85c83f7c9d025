"""How a constant-step iterate has moved lately, and so how far its noise spreads it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from halfwidth.stats.arrays import Floats
from halfwidth.stats.passive.multi_kernel import Moves

_MEMORY = 0.998  # what each sum keeps at a new batch


class Motion(NamedTuple):
    batches: float
    mass: float
    effective: float  # the number of kernel weights
    last_step: Floats
    jitter: Floats  # of (step - previous step)^2 / 2, which a drift does not inflate

    def after(self, moves: Moves) -> "Motion":
        count = len(moves.steps)
        kept, fading = _MEMORY**count, _MEMORY ** np.arange(count - 1.0, -1.0, -1.0)
        effective = 1 / (moves.weights.reshape(count, -1) ** 2).sum(axis=1)
        changes = np.diff(moves.steps, axis=0, prepend=self.last_step[None] if self.batches else moves.steps[:1])
        return Motion(
            self.batches * kept + float(fading.sum()),
            self.mass * kept + float(fading @ moves.mass),
            self.effective * kept + float(fading @ effective),
            moves.steps[-1],
            self.jitter * kept + (changes.T * fading) @ changes / 2,
        )

    def spread(self, gain: Floats, slope: Floats, scale: Floats) -> Floats | None:
        """Corollary 8: the stationary covariance X solves A X + X A' = the covariance of a step.

        `slope` is the gradient's, in units of `scale`. None if the iterate is not drawn back in every direction.
        """
        scales = np.outer(scale, scale)
        pull, noise = gain / scales @ slope * self.mass / self.batches, self.jitter / scales / self.batches
        if not (np.isfinite(pull).all() and np.isfinite(noise).all()):
            return None
        rates = np.linalg.eigvals(pull).real
        if rates.min() <= max(1e-12 * rates.max(), 1e-100):
            return None
        variances = solve_continuous_lyapunov(pull, noise).diagonal()
        return np.sqrt(variances) * scale if (variances > 0).all() else None
