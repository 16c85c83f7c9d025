"""Everything that is known of one model, as a value: taking rows gives a new stream and leaves the old one.

Blocks and checkpoints fall at fixed row counts, so the numbers cannot depend on where a request ended.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from halfwidth.models import history
from halfwidth.models.columns import Block
from halfwidth.models.estimator import BLOCK, Estimator
from halfwidth.models.history import Trace
from halfwidth.models.reading import Reading
from halfwidth.models.records import is_finite
from halfwidth.models.spec import Rule
from halfwidth.models.stopping import NEVER, Watch, check_rule
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.lazy import lazy

_OVERFLOW = "the sums overflowed; the columns' values span too many orders of magnitude"


@dataclass(frozen=True)
class Stream:
    estimator: Estimator[Any]
    state: Any
    watch: Watch
    history: Trace | None
    failure: str | None = None  # why it diverged; `state` is then the last finite one
    folded: int = 0  # rows in `state`
    pending: tuple[Floats, ...] = ()  # rows that wait for their block to fill
    n: int = 0
    skipped: int = 0
    missing: dict[str, int] = field(default_factory=dict)

    @classmethod
    def begin(cls, estimator: Estimator[Any], *, traced: bool = True) -> "Stream":
        trace = Trace.empty(len(estimator.names)) if traced else None
        return cls(
            estimator=estimator, state=estimator.init(), watch=Watch.begin(estimator.spec.stop, 0), history=trace
        )

    @property
    def block_end(self) -> int:
        burn_in = self.estimator.burn_in
        if self.folded < burn_in:
            return min(self.folded + BLOCK, burn_in)
        return self.folded + self.estimator.block_size(self.folded - burn_in)

    @property
    def _history_due(self) -> int:
        return NEVER if self.history is None else history.due(self.n)

    @property
    def due(self) -> int:
        """The row count at which there is next something to compute. Below it, rows are only kept."""
        return min(self.block_end, self.watch.due, self._history_due)

    @property
    def stopped(self) -> bool:
        return self.watch.stop is not None

    def extend(self, block: Block) -> "Stream":
        self.estimator.admit(block.rows, self.n)
        stream, rows = self, block.rows
        if block.skipped:
            missing = {name: self.missing.get(name, 0) + count for name, count in block.missing.items()}
            stream = replace(self, skipped=self.skipped + block.skipped, missing=self.missing | missing)
        while len(rows):
            count = stream.due - stream.n
            stream, rows = stream._take(rows[:count]), rows[count:]
        if stream.state is not self.state and not is_finite(stream.state):
            return replace(stream, state=self.state, failure=stream.failure or _OVERFLOW)
        return stream

    def _take(self, rows: Floats) -> "Stream":
        n = self.n + len(rows)
        if n == self.block_end:
            state, failure = self._fold((*self.pending, rows))
            stream = replace(self, state=state, failure=failure, folded=n, pending=(), n=n)
        else:
            # A copy, so that a few waiting rows do not keep a whole request in memory.
            stream = replace(self, pending=(*self.pending, np.array(rows, order="C")), n=n)
        watch, trace = self.watch, self.history
        if n == watch.due:
            watch = watch.look(stream.reading)
        if trace is not None and n == self._history_due:
            trace = trace.with_reading(stream.reading)
        return stream if watch is self.watch and trace is self.history else replace(stream, watch=watch, history=trace)

    def _fold(self, chunks: tuple[Floats, ...]) -> tuple[Any, str | None]:
        seen = self.folded - self.estimator.burn_in
        if self.failure or seen < 0 or not chunks:
            return self.state, self.failure
        try:
            with np.errstate(all="ignore"):
                rows = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
                return self.estimator.fold(self.state, rows, seen), None
        except DivergedError as error:
            return self.state, str(error)
        except np.linalg.LinAlgError:
            return self.state, _OVERFLOW

    @lazy
    def reading(self) -> Reading:
        """The waiting rows are folded into a copy, so an answer covers every row and changes nothing."""
        state, failure = self._fold(self.pending)
        return Reading(estimator=self.estimator, state=state, n=self.n, failure=failure)

    def with_rule(self, rule: Rule | None) -> "Stream":
        """A new rule is judged at once, and then at the checkpoints. The same rule again changes nothing."""
        if rule == self.watch.rule:
            return self
        if rule is None:
            return replace(self, watch=Watch())
        check_rule(self.estimator, rule)
        return replace(self, watch=Watch.begin(rule, self.n).look(self.reading))
