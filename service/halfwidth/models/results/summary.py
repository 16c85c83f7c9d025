"""The results that one answer needs, as a table with a row for each name, and the checks that they fail."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from halfwidth.models.diagnostics.diagnostic import Check, Diagnostic, Effect, Reason
from halfwidth.models.errors import listed
from halfwidth.models.results import assumptions
from halfwidth.models.results.result import Result
from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import Vector, kernel
from halfwidth.stats.lazy import lazy
from halfwidth_client.results import Parameter

_HAIR = 1e-9
_ONLY_BEFORE_A_STOP = re.compile(r"\[(.*?)\]")
# For each column of a table, the highest reason under which it is shown. The ESS is, where it is the reason.
_SHOWN_UP_TO = np.array([Reason.SEPARATED - 1, *[Reason.NONE] * 4, Reason.FEW_BURSTS, *[Reason.NONE] * 2])


def known(value: float) -> float | None:
    return value if abs(value) < np.inf else None


@kernel
def _agreeing(tails: Vector, lower: Vector, upper: Vector, alpha: float) -> Floats:
    """Some distributions are inverted only roughly. Even so, p is below alpha just when the interval leaves 0 out."""
    p_values = np.full(len(tails), np.nan)
    for j in range(len(tails)):
        if lower[j] <= upper[j] and tails[j] >= 0:
            has_zero = lower[j] <= 0 <= upper[j]
            p_values[j] = max(tails[j], alpha * (1 + _HAIR)) if has_zero else min(tails[j], alpha * (1 - _HAIR))
    return p_values


class Table(NamedTuple):
    """NaN stands for unknown, here and no further."""

    estimate: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    half_width: Floats
    ess: Floats
    dof: Floats
    to_confirm: Floats

    @classmethod
    def withholding(cls, columns: Floats, reasons: Ints) -> "Table":
        return cls._make(
            np.where(reasons > _SHOWN_UP_TO[:, None], np.nan, columns) if np.count_nonzero(reasons) else columns
        )

    def parameters(
        self, names: Sequence[str], reasons: Ints, level: float, tails: Floats, of_chains: Floats
    ) -> list[Parameter]:
        """The last has a line of R-hat, and one of the tails' effective sample size."""
        rows = np.array([*self[:-2], _agreeing(tails, self.lower, self.upper, 1 - level), *of_chains]).T.tolist()
        return list(map(_parameter, names, reasons.tolist(), rows))


_COLUMNS = attrgetter(*Table._fields)


def _parameter(name: str, reason: int, row: list[float]) -> Parameter:
    estimate, std_error, lower, upper, half_width, ess, p_value, rhat, ess_tail = map(known, row)
    # Even a width below the estimate's last digit must not give an interval of one point.
    if estimate is not None and lower is not None and upper is not None and lower >= upper:
        lower, upper = math.nextafter(estimate, -math.inf), math.nextafter(estimate, math.inf)
    is_unidentified = reason == Reason.NOT_IDENTIFIED
    status = "ok" if not reason else "not_identified" if is_unidentified else "low_information"
    return Parameter(name, estimate, std_error, lower, upper, half_width, status, ess, rhat, p_value, ess_tail)  # type: ignore[arg-type]


class Failure(NamedTuple):
    check: Check
    row: int | None  # of the table; None for a check on the whole model
    value: float
    threshold: float


def failures(checks: Iterable[Check], effect: Effect, rows: Sequence[int | None]) -> Iterator[Failure]:
    """The checks' first entries are for these rows of a table."""
    for check in checks:
        if (fails := check.fails(effect)) is not False:
            columns: tuple[Any, ...] = fails, check.value, check.threshold(effect)
            entries = (np.resize(column, len(rows)).tolist() for column in columns)
            for row, has_failed, value, threshold in zip(rows, *entries, strict=True):
                if has_failed:
                    yield Failure(check, row, float(value), float(threshold))


@dataclass(frozen=True)
class Summary:
    names: Sequence[str]
    level: float
    parts: Sequence[tuple[Result, Sequence[int]]]  # each with the rows that its first combinations go to
    checks: Sequence[Check] = ()  # of the whole model, which bear on every row

    def _gathered(self, columns: Callable[[Result], NDArray[Any]], table: NDArray[Any]) -> NDArray[Any]:
        for result, rows in self.parts:
            table[..., rows if len(self.parts) > 1 else slice(None)] = columns(result)[..., : len(rows)]
        return table

    @lazy
    def reasons(self) -> Ints:
        return self._gathered(lambda result: result.reasons, np.empty(len(self.names), np.int64))

    @lazy
    def table(self) -> Table:
        columns = self._gathered(
            lambda result: np.array(_COLUMNS(result)), np.empty((len(Table._fields), len(self.names)))
        )
        return Table.withholding(columns, self.reasons)

    @lazy
    def rows(self) -> Floats:
        """That each result rests on."""
        return self._gathered(lambda result: np.array([result.fit.n]), np.empty(len(self.names)))

    def parameters(self) -> list[Parameter]:
        return list(self._parameters)

    @lazy
    def convergence(self) -> Floats:
        """A line of R-hat, and one of the tails' effective sample size."""
        with np.errstate(all="ignore"):
            found = self._gathered(Result.convergence, np.empty((2, len(self.names))))
        found[:, self.reasons >= Reason.NO_VARIATION.value] = np.nan  # they would judge only rounding
        return found

    @lazy
    def _parameters(self) -> list[Parameter]:
        with np.errstate(all="ignore"):
            tails = self._gathered(lambda result: result.p_values(), np.empty(len(self.names)))
        return self.table.parameters(self.names, self.reasons, self.level, tails, self.convergence)

    @lazy
    def unsteady(self) -> list[Failure]:
        """What withholds each interval, or else makes its width too unsteady to stop on."""
        found, reasons = [], self.reasons.tolist()
        for result, rows in self.parts:
            withheld = failures(result.checks, "withholds", rows) if any(reasons) else ()
            held = failures(result.checks, "holds", rows)
            found += [each for each in withheld if reasons[each.row or 0] == each.check.diagnostic.reason]
            found += [each for each in held if not reasons[each.row or 0]]
        return found

    @lazy
    def _assumptions(self) -> list[tuple[list[Check], Sequence[int]]]:
        with np.errstate(all="ignore"):
            found = [(assumptions.failed_checks(result, len(rows)), rows) for result, rows in self.parts]
        return [*found, (list(self.checks), range(len(self.names)))]

    def violations(self, effect: Effect) -> list[Failure]:
        """Of what the intervals assume."""
        return [failure for checks, rows in self._assumptions for failure in failures(checks, effect, rows)]

    @lazy
    def doubts(self) -> dict[Diagnostic, tuple[Check, list[str]]]:
        """For each diagnostic that warns: its first check, and the names that it warns of."""
        found: dict[Diagnostic, tuple[Check, list[int]]] = {}
        for check, row, *_ in self.violations("warns"):
            found.setdefault(check.diagnostic, (check, []))[1].append(row or 0)
        return {key: (check, [self.names[row] for row in sorted(set(rows))]) for key, (check, rows) in found.items()}

    def warnings(self, *, has_stopped: bool = False) -> list[str]:
        found = []
        for reason in Reason if np.count_nonzero(self.reasons) else ():
            if reason.explanation and (rows := np.flatnonzero(self.reasons == reason.value).tolist()):
                found.append(f"No interval for {listed([self.names[row] for row in rows])}: {reason.explanation}.")
        for diagnostic, (check, names) in self.doubts.items():
            text = _ONLY_BEFORE_A_STOP.sub("" if has_stopped else r"\1", diagnostic.warning)
            found.append(text.format(names=listed(names), **check.details))
        return found
