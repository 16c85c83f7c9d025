"""How a constant-step iterate has moved lately, and so how far its noise spreads it.

Source: Krishnamurthy and Yin, Corollary 8. If the iterate is pulled back by A times its error, and a step's noise
has the covariance Q, then the iterate's stationary covariance X solves A X + X A' = Q.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from halfwidth.stats.arrays import Floats
from halfwidth.stats.passive.multi_kernel import Moves

_MEMORY = 0.998  # what each sum keeps at a new batch
_ROUNDING, _TINY = 1e-12, 1e-100


class Motion(NamedTuple):
    """Sums over the batches, in which old ones fade."""

    batches: float
    mass: float  # of the kernel's weights
    effective_weights: float  # their effective number
    last_step: Floats
    jitter: Floats  # of (step - previous step)^2 / 2, which a drift does not inflate

    @classmethod
    def none(cls, dimension: int) -> "Motion":
        still = np.zeros(dimension)
        return cls(batches=0.0, mass=0.0, effective_weights=0.0, last_step=still, jitter=np.diag(still))

    def after(self, moves: Moves) -> "Motion":
        count = len(moves.steps)
        kept, fading = _MEMORY**count, _MEMORY ** np.arange(count - 1.0, -1.0, -1.0)
        effective = 1 / (moves.weights.reshape(count, -1) ** 2).sum(axis=1)
        changes = np.diff(moves.steps, axis=0, prepend=self.last_step[None] if self.batches else moves.steps[:1])
        return Motion(
            batches=self.batches * kept + float(fading.sum()),
            mass=self.mass * kept + float(fading @ moves.mass),
            effective_weights=self.effective_weights * kept + float(fading @ effective),
            last_step=moves.steps[-1],
            jitter=self.jitter * kept + (changes.T * fading) @ changes / 2,
        )

    def spread(self, gain: Floats, slope: Floats, scale: Floats) -> Floats | None:
        """The iterate's stationary standard deviations.

        `slope` is the gradient's, in units of `scale`. None if the iterate is not drawn back in every direction.
        """
        scales = np.outer(scale, scale)
        pull, noise = gain / scales @ slope * self.mass / self.batches, self.jitter / scales / self.batches
        if not (np.isfinite(pull).all() and np.isfinite(noise).all()):
            return None
        rates = np.linalg.eigvals(pull).real
        if rates.min() <= max(_ROUNDING * rates.max(), _TINY):
            return None
        variances = solve_continuous_lyapunov(pull, noise).diagonal()
        return np.sqrt(variances) * scale if (variances > 0).all() else None
