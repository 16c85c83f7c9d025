"""What a kind makes of a cell's state: an estimate, and what the methods need to judge its error."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halfwidth.models.covariance.dependence import Dependence
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.diagnostics.diagnostic import Check, Measure
from halfwidth.stats.arrays import Floats, Mask
from halfwidth.stats.kernels import products
from halfwidth.stats.lazy import lazy
from halfwidth.stats.variance.path_sums import AveragedPath
from halfwidth.stats.variance.variance_ratio import VarianceRatio


class RareEvents(NamedTuple):
    """The combinations that are `origins + scales * shares`, for the share of the rows that have had an event."""

    where: Mask
    shares: Floats
    origins: Floats
    scales: Floats
    are_too_few_to_show_dependence: Mask
    most_trials: float  # the chains or the units, which are then all that is known to be independent

    def as_one(self) -> "RareEvents":
        """For a function of them all."""
        first = int(np.lexsort((~self.where, ~self.are_too_few_to_show_dependence))[0])
        return RareEvents(*(part[first : first + 1] for part in self[:-1]), self.most_trials)  # type: ignore[arg-type, call-arg]


class Assessment(NamedTuple):
    """What the rows say of some linear combinations, whatever the method. `results.result` applies the corrections."""

    checks: Sequence[Check]
    inverse_dof: Measure = 0.0  # of the variance estimate, beyond that of n equally weighted normal rows
    leverage: Measure = 0.0  # the share by which in-sample residuals understate the variance
    unseen_events: Measure = 0.0  # the share to add to a variance that may only be low for want of events
    bias_bound: Measure = 0.0  # on an error that no method sees
    inflation: Measure | None = None  # of any method's variance, where the scores that it saw are out of date
    tail_rows: Measure | None = None  # that are expected beyond a quantile, on its nearer side
    rare: RareEvents | None = None
    # How much of the scores' skewness the interval allows for, if the rows are independent and if they are far from it.
    skew_if_independent: Measure = 1.0
    skew_if_dependent: Measure = 1.0


class Dispersion(NamedTuple):
    """Pearson's chi-squared, over its degrees of freedom."""

    ratio: float
    dof: int


class Fit(ABC):
    """The parameters are `matrix @ point + offset`. A *contrast* is a line of weights on `point`."""

    # Each method needs one of these, or `copies`.
    dependence: Dependence | None = None
    path: AveragedPath | None = None
    variance_ratio: VarianceRatio | None = None  # tests for dependence, where there are no scores
    left_out = 0  # the first rows, that it has chosen not to use
    booleans: frozenset[str] = frozenset()  # the columns that were sent as true and false

    def __init__(self, point: Floats, n: int, warm_up: Sequence[Check]) -> None:
        """`n` counts the rows, or the steps, that the point is an average of."""
        self.point, self.n, self.warm_up = point, n, warm_up
        self.matrix, self.offset = products.identity(len(point)), np.zeros(len(point))

    @property
    def parameters(self) -> Floats:
        return self.matrix @ self.point + self.offset

    @lazy
    def is_warming_up(self) -> bool:
        return any(check.fails("withholds") for check in self.warm_up)

    @abstractmethod
    def assess(self, contrasts: Floats) -> Assessment: ...

    def assess_as_terms(self, contrasts: Floats) -> Assessment:
        """If each is to be added to other segments' combinations."""
        return self.assess(contrasts)

    def are_means(self, places: Sequence[int]) -> bool:
        """Whether these parameters are means of the rows, so that the batches' influence on them is exact."""
        return False

    def are_shares(self, places: Sequence[int]) -> bool:
        return False

    def sandwich(self) -> Covariance:
        """For independent rows."""
        assert self.dependence is not None
        return self.dependence.sandwich()

    def robust(self, contrasts: Floats) -> Covariance | None:
        """The covariance that allows for the rows' dependence on many degrees of freedom, if the model has one."""
        return self.dependence.covariance(contrasts) if self.dependence else None

    def for_method(self, method: str) -> "Fit":
        return self

    def inverse_hessian(self) -> Floats:
        raise NotImplementedError

    def pearson(self) -> Dispersion | None:
        return None

    def tied(self) -> list[int]:
        """The parameters whose width is set by tied values, and not by the number of rows."""
        return []

    def has_rare_events(self, places: Sequence[int]) -> bool:
        """Whether any of these parameters is a share or a count with few events."""
        return False

    def copies(self) -> tuple[Floats, Floats | None]:
        """Each bootstrap copy less the point, and any error that they share with it and so cannot show."""
        raise NotImplementedError

    def bounds(self, weights: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """The combinations' own bounds, if those are not the ones of their linear approximation."""
        return None

    def linearised(self, weights: Floats, values: Floats) -> Floats:
        """The inverse of `bounds`."""
        return values

    def sources(self, contrasts: Floats) -> Floats:
        """The combinations of the raw columns that these are statistics of."""
        return contrasts

    def start_check(self, contrasts: Floats) -> Check | None:
        return None

    def sd(self) -> Floats:
        """Of the rows, where the parameters are their means."""
        return np.full(len(self.offset), np.nan)

    def warnings(self) -> list[str]:
        """On the model as a whole."""
        return []

    def statistics(self) -> dict[str, float | None]:
        """The kind's own entries in an answer's `diagnostics`."""
        return {}


class NoFit(Fit):
    """For parameters of which nothing can be said, since they fail this check."""

    def __init__(self, width: int, check: Check) -> None:
        super().__init__(np.full(width, np.nan), 0, [check])

    def assess(self, contrasts: Floats) -> Assessment:
        return Assessment(checks=())
