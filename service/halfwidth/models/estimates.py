"""Intervals for some linear combinations, as arrays, and the form in which users get them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from halfwidth.models.errors import listed
from halfwidth.models.safeguards.flags import EXPLANATIONS, Flag, has_effective_size, has_estimate, has_noise
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.kernels.compile import Vector, kernel
from halfwidth.stats.lazy import once
from halfwidth_client.results import Parameter

_HAIR = 1e-9


class Caution(NamedTuple):
    """A warning on some of the combinations, which also holds back a stop on them."""

    cause: str
    where: Mask
    text: Callable[[str], str]  # from the list of their names
    row: float | None = None  # about where in the stream, if that is known


def _known(value: float) -> float | None:
    return value if abs(value) < np.inf else None


def _parameter(
    name: str,
    flag: int,
    estimate: float | None,
    std_error: float | None,
    lower: float | None,
    upper: float | None,
    half_width: float | None,
    ess: float | None,
    p_value: float | None,
    rhat: float | None = None,
) -> Parameter:
    # Even a width below the estimate's last digit must not give an interval of one point.
    if estimate is not None and lower is not None and upper is not None and lower >= upper:
        lower, upper = math.nextafter(estimate, -math.inf), math.nextafter(estimate, math.inf)
    return Parameter(
        name=name,
        estimate=estimate,
        std_error=std_error,
        lower=lower,
        upper=upper,
        half_width=half_width,
        status="ok" if not flag else "not_identified" if flag == Flag.NOT_IDENTIFIED else "low_information",
        ess=ess,
        rhat=rhat,
        p_value=p_value,
    )


@kernel
def _agreeing(tails: Vector, lower: Vector, upper: Vector, alpha: float) -> Floats:
    """Some laws are inverted only roughly. Even so, a p-value is below alpha just when the interval leaves 0 out."""
    p_values = np.full(len(tails), np.nan)
    for j in range(len(tails)):
        if lower[j] <= upper[j] and tails[j] >= 0:
            has_zero = lower[j] <= 0 <= upper[j]
            p_values[j] = max(tails[j], alpha * (1 + _HAIR)) if has_zero else min(tails[j], alpha * (1 - _HAIR))
    return p_values


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """NaN stands for unknown, here and no further."""

    values: Floats
    std_errors: Floats
    lower: Floats
    upper: Floats
    half_widths: Floats  # exact even where they are below the bounds' last digits
    dof: Floats
    ess: Floats
    flags: Ints
    settled: Callable[[], Mask]  # whether the width is steady enough to stop on
    rhat: Floats | None = None
    level: float = 0.95
    # For each, the alpha at which its interval would just reach a given value.
    tails: Callable[[Floats], Floats] | None = None
    cautions: Callable[[], list[Caution]] = list  # worked out only for someone to read, or for a stop

    @classmethod
    def without_intervals(cls, values: Floats, flags: Ints) -> "Estimates":
        unknown = np.full(len(values), np.nan)
        return cls(
            values=np.where(has_estimate(flags), values, np.nan),
            std_errors=unknown,
            lower=unknown,
            upper=unknown,
            half_widths=unknown,
            dof=unknown,
            ess=unknown,
            flags=flags,
            settled=lambda: np.zeros(len(values), dtype=bool),
        )

    @classmethod
    def withholding(cls, count: int, flag: Flag) -> "Estimates":
        return cls.without_intervals(np.full(count, np.nan), np.full(count, flag.value))

    def withheld(self) -> "Estimates":
        """Without what the flags say is unknown."""
        if not np.count_nonzero(flags := self.flags):
            return self
        known = np.where(flags == Flag.OK, 1.0, np.nan)
        return replace(
            self,
            **{name: getattr(self, name) * known for name in ("std_errors", "lower", "upper", "half_widths", "dof")},
            values=np.where(has_estimate(flags), self.values, np.nan),
            settled=lambda: self.settled() & (flags == Flag.OK),
            ess=np.where(has_effective_size(flags), self.ess, np.nan),
            rhat=None if self.rhat is None else np.where(has_noise(flags), self.rhat, np.nan),
        )

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        count = sum(len(part.values) for part in parts)

        def cautions() -> list[Caution]:
            """One for each cause, in the words of the first part that has it."""
            merged, start = dict[str, Caution](), 0
            for part in parts:
                for caution in part.cautions():
                    blank = caution._replace(where=np.zeros(count, dtype=bool))
                    merged.setdefault(caution.cause, blank).where[start : start + len(part.values)] = caution.where
                start += len(part.values)
            return list(merged.values())

        def tails(nulls: Floats) -> Floats:
            shares = np.split(nulls, np.cumsum([len(part.values) for part in parts[:-1]]))
            return np.concatenate([part._tails(share) for part, share in zip(parts, shares, strict=True)])

        arrays = {name for part in parts for name, value in vars(part).items() if isinstance(value, np.ndarray)}
        columns: dict[str, Any] = {name: np.concatenate([part._column(name) for part in parts]) for name in arrays}
        return cls(
            **columns,
            level=next((part.level for part in parts if part.tails), parts[0].level),
            tails=tails,
            settled=lambda: np.concatenate([part.settled() for part in parts]),
            cautions=once(cautions),
        )

    def _column(self, name: str) -> Floats:
        return np.full(len(self.values), np.nan) if getattr(self, name) is None else getattr(self, name)

    def picked(self, places: Ints) -> "Estimates":
        def cautions() -> list[Caution]:
            found = (caution._replace(where=caution.where[places]) for caution in self.cautions())
            return [caution for caution in found if caution.where.any()]

        def tails(nulls: Floats) -> Floats:
            everywhere = np.zeros(len(self.values))
            everywhere[places] = nulls
            return self._tails(everywhere)[places]

        arrays: dict[str, Any] = {
            name: value[places] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays, tails=tails, settled=lambda: self.settled()[places], cautions=cautions)

    def _tails(self, nulls: Floats) -> Floats:
        return self.tails(nulls) if self.tails else np.full(len(nulls), np.nan)

    def _p_values(self) -> Floats:
        with np.errstate(all="ignore"):
            return _agreeing(self._tails(np.zeros(len(self.values))), self.lower, self.upper, 1 - self.level)

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        columns = self.values, self.std_errors, self.lower, self.upper, self.half_widths, self.ess, self._p_values()
        table = np.array(columns if self.rhat is None else (*columns, self.rhat)).T.tolist()
        return [
            _parameter(name, flag, *map(_known, row))
            for name, flag, row in zip(names, self.flags.tolist(), table, strict=True)
        ]

    def doubts(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {caution.cause: list(compress(names, caution.where)) for caution in self.cautions()}

    def warnings(self, names: Sequence[str]) -> list[str]:
        found = sorted(EXPLANATIONS.keys() & self.flags.tolist(), key=list(EXPLANATIONS).index)
        flagged = {Flag(flag): list(compress(names, self.flags == flag)) for flag in found}
        withheld = [f"No interval for {listed(which)}: {EXPLANATIONS[flag]}." for flag, which in flagged.items()]
        return withheld + [caution.text(listed(list(compress(names, caution.where)))) for caution in self.cautions()]
