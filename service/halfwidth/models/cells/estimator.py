"""What every kind of model provides. An estimator holds configuration only; the state is passed to it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Generic, TypeVar

from halfwidth.models import limits
from halfwidth.models.cells.records import size_in_bytes
from halfwidth.models.cells.roles import Roles
from halfwidth.models.covariance.fit import Fit
from halfwidth.models.covariance.methods import METHODS
from halfwidth.models.encoding.columns import STAND_IN, UNNAMED, Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.language.expressions import Expression
from halfwidth.models.spec.common import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers.families import Response
from halfwidth.stats.variance import batches, blocking, chain_sums, groups, tails
from halfwidth_client.results import Point

# Rows are folded into the state in blocks. A round size leaves no rows waiting after round-sized requests.
BLOCK = 2000
# Once one block can no longer move an estimate far, several are folded at once, which saves their fixed costs.
LONG_BLOCK, LONG_BLOCKS_FROM = 10_000, 20_000
_WINDOW_ROWS_PER_PARAMETER = 4
_CHEAP_ROOM = 128  # parameters
_ENTRIES_PER_ROW = 10  # of the covariance matrix
_CHARACTERS_PER_ROW = 4  # of the derived parameters' expressions
NUMBERS_FOR_A_CHAIN = blocking.LEVELS + chain_sums.SLOTS + 4  # for each parameter, with its ramp
_CHAINS_IN_A_SEGMENT = 32  # that its room allows for

State = TypeVar("State", bound=tuple[Any, ...])


class Estimator(ABC, Generic[State]):
    methods: tuple[str, ...]  # the first is the default
    copies = batches = 0  # for `conb` and `batch_means`
    family_size = 0  # the model's parameters, if it has more than `names`. They share a test's false alarms
    has_sd = False  # whether the parameters are means of series, as `relative_sd` needs
    for_few_rows = ""  # advice, while they are too few for the default method
    checks_order = False  # whether `admit` must see every request
    takes_long_blocks = False
    folds_any_length = False  # from its first row on, as a segment's plain mean does
    most_chains = limits.CHAINS
    unit_groups = groups.MOST_GROUPS
    # For `compare.adjust`: each column's mean as a function of parameters, and those of them that nobody asked for.
    covariates: Mapping[str, Expression] = MappingProxyType({})
    hidden: frozenset[str] = frozenset()
    references: Mapping[str, int] = MappingProxyType({})  # by column, the code of a level that has no parameter

    def __init__(self, spec: Spec, names: list[str], intake: Intake) -> None:
        """`intake` makes the stored rows of those that users send. Any roles' columns are added to it."""
        self.spec, self.names, self.roles = spec, names, Roles(spec)
        self.intake = intake + Intake.of(self.roles.columns)
        self.columns, self.row_width = self.intake.columns, sum(column.width for column in self.intake.columns)
        # Rows that never reach `fold`: the stream's first, or else each chain's and each segment's.
        self.burn_in = 0 if self.roles.chained or self.roles.cells_wait else self.roles.burn_in
        self.own_burn_in = self.roles.burn_in - self.burn_in
        self.panel_widths = [len(names)]  # there are several if the parameters are too many for one covariance

    @lazy
    def lacks_columns(self) -> bool:
        """Until its first rows name them."""
        return any(column.name == UNNAMED and column.declared == 0 for column in self.columns)

    @lazy
    def undeclared(self) -> list[Column]:
        """The features of which the spec does not say whether they have levels, or which."""
        declared = {each.name for each in getattr(self.spec, "features", None) or () if not isinstance(each, str)}
        return [each for each in self.columns if each.is_feature and each.name not in declared]

    @lazy
    def is_open(self) -> bool:
        """Whether its first rows must resolve its spec."""
        return any(column.levels for column in self.undeclared)

    @lazy
    def wanted(self) -> list[str]:
        return [] if self.lacks_columns else [column.name for column in self.intake.inputs if not column.optional]

    def may_come_to_have(self, name: str) -> bool:
        """A parameter, once the first rows have shown a feature to hold words or vectors."""
        forms = (rf"{re.escape(column.name)}\[(T\.|[0-9]+\])" for column in self.undeclared if column.name in name)
        return self.lacks_columns or any(re.search(form, name) for form in forms)

    @property
    def default_method(self) -> str:
        return self.methods[0]

    def default_for(self, state: State) -> str:
        """Where that depends on what the rows have brought."""
        return self.default_method

    def check_method(self, method: str | None) -> str:
        if method and method not in self.methods:
            field, hint = self.roles.dependence.field, ""
            if field and method in (*METHODS, "cofb") and method not in ("cluster", "anytime", "newton"):
                what = "the dependence that" if self.roles.labelled else "what"
                hint = f" This one would ignore {what} `{field}` declares."
            elif method == "cofb":
                hint = " cofb needs all rows at once: use `halfwidth fit` or `halfwidth.cofb`."
            raise InvalidError(
                f"method {shown(method)} is not valid for this model. The valid ones are {listed(self.methods)}.{hint}"
            )
        return method or self.default_method

    @property
    def sees_every_request(self) -> bool:
        """Part of a table is no sample of it, so a rule on counted rows is judged only when a request ends."""
        return self.checks_order or self.roles.counted

    @property
    def is_wide(self) -> bool:
        return len(self.panel_widths) > 1

    def require_joint(self) -> None:
        if self.is_wide:
            raise InvalidError(
                f"A model of more than {limits.PARAMETERS} parameters keeps no covariances between them, so it has no "
                "contrasts, regions or derived parameters. Send the combination as a column of its own, or those "
                "columns to a smaller model."
            )

    def panel(self, state: State, number: int) -> tuple["Estimator[Any]", Any]:
        """A panel's own estimator and state."""
        return self, state

    @lazy
    def known_width(self) -> int:
        """Without the room for levels that are still to be learnt. Settings follow this, as if there were none."""
        return sum(not STAND_IN.search(name) for name in self.names)

    @lazy
    def result_cost(self) -> int:
        """Roughly how many rows should come between two results that nobody asked for."""
        written = sum(map(len, (self.spec.derived or {}).values()))
        return max(self.fit_cost, min(written // _CHARACTERS_PER_ROW, BLOCK))

    @property
    def fit_cost(self) -> int:
        """The same, but for the derived parameters."""
        width = len(self.names) if len(self.names) > _CHEAP_ROOM else self.known_width
        return width**2 // _ENTRIES_PER_ROW

    @property
    def shortest_window(self) -> int:
        """Half of a shorter one could not identify the parameters."""
        return _WINDOW_ROWS_PER_PARAMETER * self.known_width

    @property
    def growth(self) -> int:
        """About how many numbers the arrays of a segment that start empty will come to hold."""
        chains = _CHAINS_IN_A_SEGMENT if self.roles.by else self.most_chains
        for_chains = NUMBERS_FOR_A_CHAIN * chains * self.roles.chained
        return (len(self.names) + 1) * (2 * batches.SLOTS + tails.KEPT + for_chains)

    @lazy
    def most_segments(self) -> int:
        """Beside `(other)`."""
        size = size_in_bytes(self.init()) + 8 * (self.growth + self.block_size(0) * self.row_width)
        return min(limits.WIDE_STATE_BYTES // (size * self.roles.states) - 1, limits.SEGMENTS)

    @abstractmethod
    def init(self) -> State:
        """A named record of arrays, numbers and records. Only an array that starts empty may change length."""

    @abstractmethod
    def fold(self, state: State, rows: Floats, seen: int) -> State:
        """A new state, which shares the arrays that did not change. A question also passes a short last block."""

    @abstractmethod
    def fit(self, state: State, n: int) -> Fit:
        """`n` counts the rows that were folded, or their frequencies."""

    def block_size(self, seen: int) -> int:
        return BLOCK

    def rows_to_fold(self, seen: int) -> int:
        if self.folds_any_length:
            return LONG_BLOCK
        if self.takes_long_blocks and seen >= LONG_BLOCKS_FROM:
            return LONG_BLOCK - seen % LONG_BLOCK
        return self.block_size(seen)

    def ends_block(self, seen: int) -> bool:
        """Blocks may lengthen at first, and are all alike from some point on."""
        boundary, last_size = 0, self.block_size(limits.NEVER)
        while boundary < seen and (size := self.block_size(boundary)) != last_size:
            boundary += size
        return boundary <= seen and (seen - boundary) % last_size == 0

    def admit(self, rows: Floats, n: int) -> None:
        """Refuse rows that make no sense after `n` earlier ones."""
        return

    def count_units(self, state: State) -> int | None:
        """With `cluster`, about how many there have been."""
        return None

    def point(self, state: State, n: int) -> Point:
        raise InvalidError(
            f"A model of the kind {self.spec.kind} has no point to evaluate at. Its estimates are in /intervals."
        )

    def predictor(self) -> "Predictor":
        raise InvalidError(f"A model of the kind {self.spec.kind} has no response to predict. Use /contrast instead.")


class Predictor(ABC):
    factors: Intake  # what a row to predict must have

    @abstractmethod
    def contrasts(self, rows: Floats) -> Floats:
        """Each row's linear predictor, as weights on the parameters."""

    def offsets(self, rows: Floats) -> Floats | float:
        """What is added to that."""
        return 0.0

    @abstractmethod
    def response(self, eta: Floats) -> Response: ...
