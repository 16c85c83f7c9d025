"""Each segment as a model of its own. It is fitted when it is first asked about."""

from dataclasses import dataclass, field

from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.tally import Tally
from halfwidth.models.covariance.methods import Context
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.parameters import Parameters


@dataclass(frozen=True)
class OwnFits:
    parameters: Parameters  # of one segment
    cells: Cells
    tally: Tally
    failure: str | None
    _by_code: dict[int | None, Fitted] = field(default_factory=dict, init=False)

    def __getitem__(self, label: str) -> Fitted:
        """A label that has not appeared has no rows."""
        if (code := self.parameters.labels.segments.get(label)) not in self._by_code:
            self._by_code[code] = self._fitted(code)
        return self._by_code[code]

    def _fitted(self, code: int | None) -> Fitted:
        cell, burnt = (None, 0) if code is None else (self.cells.segments.get(code), self.tally.burnt_of(code))
        cell = cell or self.cells.new_cell()
        own, count = Cells(self.cells.estimator, (), {(): cell}), len(self.parameters.labels.segments)
        return Fitted.of(self.parameters, own, cell.all_rows + burnt, self.failure, burnt, count)

    def context(self, label: str, of_model: Context) -> Context:
        code = self.parameters.labels.segments.get(label)
        chains = [] if code is None else [of_model.chain_labels[at] for at in self.tally.chains_of(code)]
        return of_model._replace(n=self[label].n, chain_labels=chains, is_of_a_segment=True)
