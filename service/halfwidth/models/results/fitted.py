"""A model at one moment: the fits of the cells that answer, and their results by the parameters' names."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from halfwidth import turns
from halfwidth.models import limits
from halfwidth.models.cells.cell import Cell
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.covariance.fit import Fit, NoFit
from halfwidth.models.covariance.methods import Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check
from halfwidth.models.errors import InvalidError, listed
from halfwidth.models.language.expressions import Expression, Name
from halfwidth.models.results import derived
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.results.result import Result
from halfwidth.models.results.summary import Summary
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.kernels import products
from halfwidth.stats.lazy import lazy
from halfwidth_client.results import ModelStatus

_FEWEST_ROWS = 3  # below this there is not even an estimate
_FEWEST_COUNTS = 2  # for the method `model`, which needs no residuals
MOST_WARNINGS = 3  # from the panels of a wide mean, or from the segments
_AT_ONCE = limits.PARAMETERS  # predictions, each of which takes a few numbers for every sampled row


def require_plain(others: Sequence[str]) -> None:
    if others:
        raise InvalidError(f"There is no region for {listed(others)}: it is derived, or its level has not appeared.")


@dataclass(frozen=True)
class Fitted:
    parameters: Parameters
    cells: Cells  # with every accepted row folded in
    n: int
    failure: str | None
    burnt: int  # rows that a burn-in has left out, or is still to
    segments: int = 1  # if this is one of several, which share each test's false alarms
    _fits: dict[int, Fit] = field(default_factory=dict, init=False)
    _last: dict[tuple[str, float], Summary] = field(default_factory=dict, init=False)  # of all the parameters

    @classmethod
    def of(
        cls, parameters: Parameters, cells: Cells, n: int, failure: str | None, burnt: int, segments: int = 1
    ) -> "Fitted":
        """If the cell that answers has rows waiting, they are folded in first. Any warm-up is found then, too."""
        if not cells.wait:
            return cls(parameters, cells, n, failure, burnt, segments)
        whole = cells.answering[0]
        try:
            with np.errstate(all="ignore"):
                cell = whole.answering(cells.estimator)
            burnt += whole.all_rows - cell.rows
        except (DivergedError, np.linalg.LinAlgError) as error:
            cell, failure = Cell.empty(cells.estimator), failure or str(error)
        return cls(parameters, cells.answered_by(cell), n, failure, burnt, segments)

    @lazy
    def cell(self) -> Cell:
        cell = self.cells.answering[0]
        assert isinstance(cell, Cell)
        return cell

    @property
    def estimator(self) -> Estimator[Any]:
        return self.cells.estimator

    @property
    def default_method(self) -> str:
        return self.estimator.default_method if self.estimator.roles.by else self.estimator.default_for(self.cell.state)

    def method(self, asked: str | None) -> str:
        return self.estimator.check_method(asked or self.default_method)

    def method_of_a_rule(self, asked: str | None) -> str:
        """Random scaling's width stays random, so a rule would stop on it by chance."""
        return "batch_means" if (method := self.method(asked)) == "random_scaling" else method

    @property
    def used(self) -> int:
        return max(self.n - self.burnt, 0)

    @property
    def warm_up_rows(self) -> int:
        """That have been left out so far. Plain SGD and `root` step on theirs, which are thus not `burnt`."""
        stated = getattr(self.estimator.spec, "burn_in", 0)
        return min(max(self.burnt, stated if isinstance(stated, int) else 0), self.n)

    @property
    def rows_in_use(self) -> int:
        return self.cells.rows_in_use(self.used)

    @property
    def size(self) -> int:
        """The rows so far, or the sum of the frequencies in use."""
        return self.cell.size if self.estimator.roles.counted else self.n

    def fit(self, panel: int = 0, method: str = "") -> Fit:
        cell = self.cell
        estimator, state = self.estimator.panel(cell.state, panel)
        if self.failure or cell.size < (_FEWEST_COUNTS if method == "model" else _FEWEST_ROWS):
            return NoFit(len(estimator.names), table.HAS_FIT(False))
        if panel not in self._fits:
            turns.give_way()
            with np.errstate(all="ignore"):
                fit = estimator.fit(state, cell.size)
            if fit.dependence and self.segments > 1:
                fit.dependence = replace(fit.dependence, family_size=fit.dependence.family_size * self.segments)
            fit.booleans, self._fits[panel] = self.parameters.booleans, fit
        return self._fits[panel].for_method(method)

    @property
    def checks(self) -> Sequence[Check]:
        """Of the whole model."""
        return ()

    @property
    def sizes(self) -> dict[str, int]:
        """The rows in use of each segment."""
        return {}

    def _all_fits(self) -> list[Fit]:
        return [self.fit(panel) for panel in range(len(self.estimator.panel_widths))]

    @lazy
    def status(self) -> ModelStatus:
        return self.status_under("")

    def status_under(self, method: str) -> ModelStatus:
        return "diverged" if self.failure else "warming_up" if self.fit(0, method).is_warming_up else "ok"

    def status_warnings(self, method: str = "") -> list[str]:
        if self.status_under(method) == "warming_up":
            after = f", of which {self.used:,} came after the burn-in," if self.burnt and self.n else ""
            if (in_use := self.rows_in_use) < self.used - (self.cells.clock.doubted if self.cells.clock else 0):
                return [f"The {in_use:,} rows in the window are too few for an interval. Use a longer `window`."]
            hint = f" {advice}" if (advice := self.estimator.for_few_rows) and self.n and not self.burnt else ""
            return [f"Still warming up: {self.n:,} rows{after} are too few for an interval.{hint}"]
        return [f"The model diverged: {self.failure}."] if self.failure else []

    def fit_warnings(self, names: Sequence[str] | None = None) -> list[str]:
        """On the cells that these parameters are of."""
        return self._fit_warnings

    @lazy
    def _fit_warnings(self) -> list[str]:
        with np.errstate(all="ignore"):
            found = [warning for fit in self._all_fits() for warning in fit.warnings()] if self.status == "ok" else []
        return found[:MOST_WARNINGS] if self.estimator.is_wide else found

    @lazy
    def statistics(self) -> dict[str, float | None]:
        estimator, roles = self.estimator, self.estimator.roles
        with np.errstate(all="ignore"):
            found = self.fit().statistics() if self.status == "ok" and not estimator.is_wide else {}
        if roles.chained:
            found["chains"] = len(self.parameters.labels.chains)
        if (units := estimator.count_units(self.cell.state)) is not None:
            found["clusters"] = units
        if roles.counted:
            found["frequencies"] = self.size
        if self.burnt or roles.chained or roles.has_burn_in or self.cells.partitions:
            found["rows_used"] = self.rows_in_use
        found |= self._left_out()
        if self.status == "ok" and (more := self.fit(0, self.default_method).left_out):
            found["burn_in"] = self.warm_up_rows + more
        return found

    def _left_out(self) -> dict[str, float | None]:
        found: dict[str, float | None] = {}
        if getattr(self.estimator.spec, "burn_in", 0):
            found["burn_in"] = self.warm_up_rows
        if (clock := self.cells.clock) and (window := self.estimator.roles.window_time):
            found |= {"late_rows": clock.late.rows, "rows_far_ahead": clock.ahead.rows}
            found |= {"window_start": clock.start(window), "window_end": clock.latest} if clock.part else {}
        return found

    def context(self, method: str, level: float) -> Context:
        estimator = self.estimator
        return Context(
            method=method,
            level=level,
            horizon=estimator.spec.horizon,
            error_share=self.cells.error_share,
            n=self.n,
            family_size=max(estimator.family_size, len(self.parameters.names)),
            has_window=estimator.roles.window is not None,
            finds_warm_up=estimator.roles.finds_warm_up,
            chain_labels=self.parameters.labels.chains,
        )

    def summary(self, method: str, level: float, names: Sequence[str] | None = None) -> Summary:
        """Of all the parameters by default. A rule, the history and a user often ask for just those."""
        if names is not None and names != self.parameters.names:
            return self.summary_in(self.context(method, level), names)
        if (known := self._last.get((method, level))) is None:
            self._last.clear()
            known = self._last[method, level] = self.summary_in(self.context(method, level), self.parameters.names)
        return known

    def summary_in(self, context: Context, names: Sequence[str]) -> Summary:
        places = self.parameters.places
        rows_of_panel: dict[int, list[int]] = defaultdict(list)
        others: list[int] = []
        widths, starts = self.estimator.panel_widths, [0, *accumulate(self.estimator.panel_widths)]
        for row, name in enumerate(names):
            (rows_of_panel[bisect_right(starts, places[name]) - 1] if name in places else others).append(row)
        parts: list[tuple[Result, Sequence[int]]] = []
        with np.errstate(all="ignore"):
            for panel, rows in sorted(rows_of_panel.items()):
                own = [places[names[row]] - starts[panel] for row in rows]
                parts.append(
                    (
                        Result(self.fit(panel, context.method), products.identity(widths[panel]).take(own, 0), context),
                        rows,
                    )
                )
        # A name that is not derived has a level that has not appeared, or that came in another spelling.
        functions = (self.parameters.derived.get(names[row], Name(names[row])) for row in others)
        parts += [(self.function(each, context), [row]) for each, row in zip(functions, others, strict=True)]
        return Summary(names, context.level, parts)

    def function(self, expression: Expression, context: Context) -> Result:
        with np.errstate(all="ignore"):
            return derived.result(expression, self.parameters.place, self.fit(0, context.method), context)

    def of_weights(self, weights: Mapping[str, float], context: Context) -> Result | None:
        """None unless the sum is a plain linear combination."""
        places = [self.parameters.places[name] for name in weights if name in self.parameters.places]
        if len(places) < len(weights):
            return None
        with np.errstate(all="ignore"):
            fit, row = self.fit(0, context.method), np.zeros((1, len(self.estimator.names)))
            row[0, places] = list(weights.values())
            return None if len(places) > 1 and fit.has_rare_events(places) else Result(fit, row, context)

    def together(self, names: Sequence[str] | None, context: Context) -> Summary:
        """One result for all these, which has their covariance. By default they are all but the derived ones."""
        places = self.parameters.places
        names = self.parameters.checked(names) if names else list(places)
        alone = self.parameters.derived if len(names) == 1 else {}  # which has no covariance with the others
        require_plain([name for name in names if name not in places and name not in alone])
        return self.summary(context.method, context.level, names)

    def predictions(self, rows: Floats, context: Context) -> list[tuple[Result, Sequence[int]]]:
        predictor, places = self.estimator.predictor(), range(len(rows))
        with np.errstate(all="ignore"):
            shares = (slice(low, low + _AT_ONCE) for low in places[::_AT_ONCE])
            fit = self.fit(0, context.method)
            return [(derived.Prediction(fit, predictor, rows[share], context), places[share]) for share in shares]

    def is_tied(self, name: str) -> bool:
        return not self.estimator.is_wide and self.parameters.places.get(name) in self.fit().tied()

    def standard_deviations(self, summary: Summary) -> Floats:
        """Of the rows, where the parameters are their means. For any other, that of its influence."""
        places, found = self.parameters.places, summary.table
        of_rows = np.concatenate([fit.sd() for fit in self._all_fits()])
        of_influence = found.std_error * np.sqrt(np.where(found.ess > 0, found.ess, self.cell.size))
        pairs = zip(summary.names, of_influence, strict=True)
        return np.array([of_rows[places[name]] if name in places else other for name, other in pairs])
