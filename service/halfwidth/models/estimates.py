"""Intervals for some linear combinations, as arrays, and the form in which users get them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from halfwidth.models.errors import listed
from halfwidth.models.safeguards.flags import EXPLANATIONS, Flag, has_effective_size, has_estimate, has_noise
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth.stats.lazy import once
from halfwidth_client.results import Parameter


class Caution(NamedTuple):
    """A warning on some of the combinations, which also holds back a stop on them."""

    cause: str
    where: Mask
    text: Callable[[str], str]  # from the list of their names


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
    )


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

    def withheld(self) -> "Estimates":
        """Without what the flags say is unknown."""
        if not np.count_nonzero(flags := self.flags):
            return self
        known = np.where(flags == Flag.OK, 1.0, np.nan)
        return replace(
            self,
            **{name: getattr(self, name) * known for name in ("std_errors", "lower", "upper", "half_widths", "dof")},
            values=np.where(has_estimate(flags), self.values, np.nan),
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

        arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays},
            settled=lambda: np.concatenate([part.settled() for part in parts]),
            cautions=once(cautions),
        )

    def picked(self, places: Ints) -> "Estimates":
        def cautions() -> list[Caution]:
            return [caution._replace(where=caution.where[places]) for caution in self.cautions()]

        arrays = {name: value[places] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return Estimates(**arrays, settled=lambda: self.settled()[places], cautions=cautions)

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        columns = self.values, self.std_errors, self.lower, self.upper, self.half_widths, self.ess
        table = np.array(columns if self.rhat is None else (*columns, self.rhat)).T.tolist()
        return [
            _parameter(name, flag, *map(_known, row))
            for name, flag, row in zip(names, self.flags.tolist(), table, strict=True)
        ]

    def warnings(self, names: Sequence[str]) -> list[str]:
        found = sorted(EXPLANATIONS.keys() & self.flags.tolist(), key=list(EXPLANATIONS).index)
        flagged = {Flag(flag): list(compress(names, self.flags == flag)) for flag in found}
        withheld = [f"No interval for {listed(which)}: {EXPLANATIONS[flag]}." for flag, which in flagged.items()]
        return withheld + [caution.text(listed(list(compress(names, caution.where)))) for caution in self.cautions()]
