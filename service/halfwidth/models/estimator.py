"""What every kind of model provides. An estimator holds configuration only; the state is passed to it."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from halfwidth.models import limits
from halfwidth.models.columns import STAND_IN, Column, learners
from halfwidth.models.errors import InvalidError
from halfwidth.models.fit import Fit
from halfwidth.models.intake import Intake
from halfwidth.models.roles import RolesSpec
from halfwidth.models.spec import Spec
from halfwidth.stats.arrays import Floats
from halfwidth.stats.lazy import lazy
from halfwidth.stats.solvers.families import Response
from halfwidth_client.results import Point

# Rows are folded into the state in blocks. A round size leaves no rows waiting after round-sized requests.
BLOCK = 2000
# Once one block can no longer move an estimate far, several are folded at once, which saves their fixed costs.
LONG_BLOCK, LONG_BLOCKS_FROM = 10_000, 20_000
_WINDOW_ROWS_PER_PARAMETER = 4
_CHEAP_ROOM = 128  # parameters
_FAR_ON = 2**53
_ENTRIES_PER_ROW = 10  # of the covariance matrix

State = TypeVar("State", bound=tuple[Any, ...])


class Estimator(ABC, Generic[State]):
    spec: Spec
    columns: tuple[Column, ...]
    names: list[str]
    methods: tuple[str, ...]  # the first is the default

    copies = 0
    batches = 0
    burn_in = 0  # rows that are counted, but never reach `fold`
    chain_burn_in: int | None = None  # the same for each chain, if the rows are in chains
    declared: str | None = None  # "chain" or "cluster"
    window: int | None = None
    has_sd = False  # whether the parameters are means of series, as `relative_sd` needs
    checks_order = False  # whether `admit` must see every request
    takes_long_blocks = False
    most_chains = limits.CHAINS
    panels: tuple["Estimator[Any]", ...] = ()  # that share the parameters out, where those are too many for one

    @property
    def default_method(self) -> str:
        return self.methods[0]

    @lazy
    def intake(self) -> Intake:
        """How the rows that users send become those that are stored, which have `columns`."""
        return Intake.of(self.columns)

    @lazy
    def learners(self) -> list[tuple[int, Column]]:
        return learners(self.columns)

    @lazy
    def known_width(self) -> int:
        """Without the room for levels that are still to be learnt. Settings follow this, as if there were none."""
        return sum(not STAND_IN.search(name) for name in self.names) if self.learners else len(self.names)

    @lazy
    def row_width(self) -> int:
        return sum(column.width for column in self.columns)

    @lazy
    def positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}

    @property
    def reading_cost(self) -> int:
        """Roughly how many rows should come between two readings that nobody asked for."""
        width = len(self.names) if len(self.names) > _CHEAP_ROOM else self.known_width
        return width**2 // _ENTRIES_PER_ROW

    @property
    def shortest_window(self) -> int:
        """Half of a shorter one could not identify the parameters."""
        return _WINDOW_ROWS_PER_PARAMETER * self.known_width

    def declare(self, spec: RolesSpec) -> None:
        """Take on a spec's labels and its burn-in."""
        self.declared = "chain" if spec.chain else "cluster" if spec.cluster else None
        self.burn_in, self.chain_burn_in = (0, spec.burn_in) if spec.chain else (spec.burn_in, None)

    @abstractmethod
    def init(self) -> State:
        """A named record of arrays, numbers and records. Only an array that starts empty may change length."""

    @abstractmethod
    def fold(self, state: State, rows: Floats, seen: int) -> State:
        """A new state, which shares the arrays that did not change. A read also passes a short last block."""

    @abstractmethod
    def fit(self, state: State, n: int) -> Fit:
        """Called with at least `warm_up.FEWEST_TO_FIT` rows folded."""

    def block_size(self, seen: int) -> int:
        return BLOCK

    def rows_to_fold(self, seen: int) -> int:
        if self.takes_long_blocks and seen >= LONG_BLOCKS_FROM:
            return LONG_BLOCK - seen % LONG_BLOCK
        return self.block_size(seen)

    def ends_block(self, seen: int) -> bool:
        """Blocks may lengthen at first, and are all alike from some point on."""
        boundary, last_size = 0, self.block_size(_FAR_ON)
        while boundary < seen and (size := self.block_size(boundary)) != last_size:
            boundary += size
        return boundary <= seen and (seen - boundary) % last_size == 0

    def rows_in_use(self, seen: int) -> int:
        """How many of the rows that reached `fold` the answers rest on."""
        return seen

    def admit(self, rows: Floats, n: int) -> None:
        """Refuse rows that make no sense after `n` earlier ones."""
        return

    def count_units(self, state: State) -> int | None:
        """With `cluster`, about how many there have been."""
        return None

    def point(self, state: State, n: int) -> Point:
        raise InvalidError(f"A {self.spec.kind} model has no point to evaluate at. Its estimates are in /intervals.")

    def predictor(self) -> "Predictor":
        raise InvalidError(f"A {self.spec.kind} model has no response to predict. Use /contrast instead.")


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
