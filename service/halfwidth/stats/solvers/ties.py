"""The one detector of ties in a regression's target: values on a lattice, or atoms among continuous values."""

from dataclasses import dataclass

import numpy as np

from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.lazy import lazy

_FEWEST_NEAR, _FEWEST_CONTINUOUS = 10, 40  # rows
_FINEST_STEP = 1e-3  # of the typical residual
_SAME_VALUE = 1e-9  # of the larger
_MOSTLY_DISTINCT = 0.9
_ATOM = 10  # times the count of a neighbouring value


@dataclass(frozen=True)
class Ties:
    y: Floats
    frequencies: Floats | None = None

    @lazy
    def _tally(self) -> tuple[Floats, Ints, Ints]:
        """The distinct values, which of them each row has, and how many rows have each."""
        values, which = np.unique(self.y, return_inverse=True)
        return values, which, np.bincount(which, self.frequencies).astype(np.int64)

    def step(self, near: Ints, eta: Floats, typical_residual: float) -> float:
        """The step between the values if the rows `near` the quantile are tied, and else 0. `eta` is the fit."""
        ranked, fits = np.sort(self.y[near]), eta[near]
        distinct = 1 + np.count_nonzero(np.diff(ranked) > _SAME_VALUE * min(np.abs(ranked).max(), typical_residual))
        if len(near) < _FEWEST_NEAR or distinct >= len(near) / 2 or not len(steps := np.diff(self._tally[0])):
            return 0.0
        step = max(float(steps.min()), _FINEST_STEP * typical_residual)
        # Ties in y do no harm where the features spread the residuals out.
        fits_repeat = distinct == 1 or fits.std() < step / 4 or len(np.unique(fits)) < len(near) / 4
        return step if fits_repeat else 0.0

    def atoms(self) -> Mask:
        """The rows whose value is far commoner than the next ones on both sides, as a cap or a mass of zeros is."""
        _, which, counts = self._tally
        padded = np.pad(counts, 1, constant_values=1)
        return (counts >= _ATOM * np.maximum(padded[:-2], padded[2:]))[which]

    def continuous_part(self) -> Ints:
        """The rows whose value is their own, if all the others share a few values. Otherwise none."""
        _, which, counts = self._tally
        is_continuous = np.count_nonzero(counts == 1) >= max(_MOSTLY_DISTINCT * len(counts), _FEWEST_CONTINUOUS)
        return np.flatnonzero((counts[which] == 1) & is_continuous)
