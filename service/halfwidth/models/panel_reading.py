"""A reading of a model whose parameters are shared out among panels. Each panel is read by itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from halfwidth.models import limits
from halfwidth.models.catalogue import Catalogue
from halfwidth.models.errors import InvalidError
from halfwidth.models.estimates import Estimates
from halfwidth.models.estimator import Estimator
from halfwidth.models.fit import Fit, Remarks
from halfwidth.models.methods.spread import Spread
from halfwidth.models.reading import Reading
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy

_MOST_REMARKS = 3


def require_joint(estimator: Estimator[Any]) -> None:
    if estimator.panels:
        raise InvalidError(
            f"A model of more than {limits.PARAMETERS} parameters keeps no covariances between them, so it has no "
            "contrasts, regions or derived parameters. Send the combination as a column of its own, or those columns "
            "to a smaller model."
        )


class PanelReading(Reading):
    @lazy
    def _parts(self) -> list[Reading]:
        shared = {"n": self.n, "failure": self.failure, "burnt": self.burnt, "chain_labels": self.chain_labels}
        panels = zip(self.estimator.panels, self.state, strict=True)
        return [Reading(catalogue=Catalogue(panel), state=state, **shared) for panel, state in panels]  # type: ignore[arg-type]

    @lazy
    def fit(self) -> Fit | None:
        """The first panel's. All have the same rows, and so warm up together."""
        return self._parts[0].fit

    def estimate(self, method: str, level: float, weights: Floats) -> tuple[Estimates, Spread | None]:
        require_joint(self.estimator)
        raise AssertionError

    def at_places(self, method: str, level: float, places: Sequence[int]) -> Estimates:
        order = np.argsort(places)
        ends = np.cumsum([len(panel.names) for panel in self.estimator.panels])
        ranked = np.asarray(places)[order]
        shares = np.split(ranked, ranked.searchsorted(ends[:-1]))
        parts = [
            part.at_places(method, level, (share - end + len(part.estimator.names)).tolist())
            for part, share, end in zip(self._parts, shares, ends, strict=True)
            if len(share)
        ]
        return Estimates.joined(parts).picked(np.argsort(order))

    def _deviations(self) -> Floats:
        return np.concatenate([part._deviations() for part in self._parts])

    @lazy
    def remarks(self) -> Remarks:
        found = [warning for part in self._parts for warning in part.remarks.warnings]
        return Remarks(warnings=found[:_MOST_REMARKS])
