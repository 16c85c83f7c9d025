"""Intervals for some linear combinations, as arrays, and the form in which users get them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from halfwidth.models.errors import listed
from halfwidth.models.safeguards.flags import EXPLANATIONS, Flag, has_estimate
from halfwidth.stats.arrays import Floats, Ints, Mask
from halfwidth_client.results import Parameter, ParameterStatus


class Caution(NamedTuple):
    """A warning on some of the combinations, which also holds back a stop on them."""

    cause: str
    where: Mask
    text: Callable[[str], str]  # from the list of their names


def _known(value: float) -> float | None:
    return value if abs(value) < np.inf else None


def _status(flag: int) -> ParameterStatus:
    return "ok" if flag == Flag.OK else "not_identified" if flag == Flag.NOT_IDENTIFIED else "low_information"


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
    settled: Mask  # whether the width is steady enough to stop on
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
            settled=np.zeros(len(values), dtype=bool),
        )

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        def cautions() -> list[Caution]:
            """One for each cause, in the words of the first part that has it."""
            merged, start = dict[str, Caution](), 0
            for part in parts:
                for caution in part.cautions():
                    blank = caution._replace(where=np.zeros(sum(len(each.values) for each in parts), dtype=bool))
                    merged.setdefault(caution.cause, blank).where[start : start + len(part.values)] = caution.where
                start += len(part.values)
            return list(merged.values())

        arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}, cautions=cautions
        )

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        # Even a width below the estimate's last digit must not give an interval of one point.
        is_point = self.lower >= self.upper
        columns = {
            "estimate": self.values,
            "std_error": self.std_errors,
            "lower": np.where(is_point, np.nextafter(self.values, -np.inf), self.lower),
            "upper": np.where(is_point, np.nextafter(self.values, np.inf), self.upper),
            "half_width": self.half_widths,
            "ess": self.ess,
            **({} if self.rhat is None else {"rhat": self.rhat}),
        }
        table = np.column_stack(list(columns.values())).tolist()
        return [
            Parameter(name=name, status=_status(flag), **dict(zip(columns, map(_known, row), strict=True)))
            for name, row, flag in zip(names, table, self.flags.tolist(), strict=True)
        ]

    def warnings(self, names: Sequence[str]) -> list[str]:
        found = set(self.flags.tolist())
        flagged = {flag: list(compress(names, self.flags == flag)) for flag in EXPLANATIONS if flag in found}
        withheld = [f"No interval for {listed(which)}: {EXPLANATIONS[flag]}." for flag, which in flagged.items()]
        return withheld + [caution.text(listed(list(compress(names, caution.where)))) for caution in self.cautions()]
