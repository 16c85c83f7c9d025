"""Everything that is known of one model, as a value: taking rows gives a new stream and leaves the old one.

Blocks and checkpoints fall at fixed row counts, so the numbers cannot depend on where a request ended.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from halfwidth.models import schedule
from halfwidth.models.catalogue import Catalogue
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError
from halfwidth.models.estimator import BLOCK, Estimator
from halfwidth.models.history import Trace
from halfwidth.models.panel_reading import PanelReading
from halfwidth.models.reading import Reading
from halfwidth.models.records import is_finite
from halfwidth.models.roster import Roster
from halfwidth.models.spec import Rule
from halfwidth.models.stopping import Watch, check_rule
from halfwidth.models.vocabulary import Vocabulary
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.lazy import lazy

_MOST_CHUNKS = 100
_OVERFLOW = "the sums overflowed; the columns' values span too many orders of magnitude"


@dataclass(frozen=True)
class Stream:
    catalogue: Catalogue
    state: Any
    watch: Watch
    history: Trace | None
    failure: str | None = None  # why it diverged; `state` is then the last finite one
    folded: int = 0  # rows in `state`, or left out by a burn-in
    pending: tuple[Floats, ...] = ()  # rows that wait for their block to fill
    n: int = 0
    skipped: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    roster: Roster = field(default_factory=Roster)

    @classmethod
    def begin(cls, estimator: Estimator[Any], *, traced: bool = True) -> "Stream":
        trace = Trace.empty(estimator) if traced else None
        watch = Watch.begin(estimator, estimator.spec.stop, 0)
        return cls(catalogue=Catalogue.of(estimator), state=estimator.init(), watch=watch, history=trace)

    def _with(self, **changes: Any) -> "Stream":
        """`dataclasses.replace` in a fraction of its time, which counts once a block. The reading stays behind."""
        stream = object.__new__(Stream)
        vars(stream).update(vars(self))
        vars(stream).pop("reading", None)
        vars(stream).update(changes)
        return stream

    @lazy
    def estimator(self) -> Estimator[Any]:
        return self.catalogue.estimator

    @property
    def burnt(self) -> int:
        return self.estimator.burn_in + sum(self.roster.burnt)

    @property
    def block_end(self) -> int:
        """If the rows to come are in a chain's burn-in, the block ends that much later."""
        if self.folded < self.burnt:
            return min(self.folded + BLOCK, self.burnt)
        return self.folded + self.estimator.rows_to_fold(self.folded - self.burnt)

    @property
    def _history_due(self) -> int:
        return schedule.NEVER if self.history is None else schedule.next_landmark(self.n, self.estimator.reading_cost)

    @property
    def due(self) -> int:
        """The row count at which there is next something to compute. Below it, rows are only kept."""
        return min(self.block_end, self.watch.due, self._history_due)

    @property
    def stopped(self) -> bool:
        return self.watch.stop is not None

    @property
    def has_ended(self) -> bool:
        """There is no stop to wait for: it has come, or cannot."""
        return self.stopped or self.watch.rule is None or self.failure is not None

    def extend(self, block: Block) -> "Stream":
        self.estimator.admit(block.rows, self.n)
        roster, vocabulary, rows = self._numbered(block)
        stream = self
        if block.skipped:
            missing = {name: self.missing.get(name, 0) + count for name, count in block.missing.items()}
            stream = stream._with(skipped=self.skipped + block.skipped, missing=self.missing | missing)
        while len(rows):
            count = stream.due - stream.n
            stream, rows = stream._take(rows[:count], roster, vocabulary), rows[count:]
        if stream.state is not self.state and not is_finite(stream.state, self.state):
            return stream._with(state=self.state, failure=stream.failure or _OVERFLOW)
        return stream

    def to_append(self, block: Block) -> Floats | None:
        """The block's rows as they would wait, if there is no more to taking them than that."""
        if block.skipped or self.estimator.checks_order:
            return None
        try:
            roster, vocabulary, rows = self._numbered(block)
        except InvalidError:
            return None
        if self.estimator.chain_burn_in is not None:
            roster, _ = roster.burn(rows, self.estimator.chain_burn_in)
        return rows if roster is self.roster and vocabulary is self.catalogue.vocabulary else None

    def _numbered(self, block: Block) -> tuple[Roster, Vocabulary, Floats]:
        """The block's rows with this stream's codes for chains and levels, some of which may be new."""
        roster, rows = self.roster, block.rows
        if self.estimator.chain_burn_in is not None:
            roster, rows = roster.numbered(block, self.estimator.most_chains)
        return roster, *self.catalogue.vocabulary.numbered(self.estimator.learners, block, rows)

    def stamp(self) -> str:
        """Two streams with the same stamp number rows alike."""
        return self.roster.stamp(self.estimator.chain_burn_in or 0) + self.catalogue.vocabulary.stamp()

    def _take(self, rows: Floats, coming: Roster, words: Vocabulary) -> "Stream":
        """The last two have all the chains and levels of the request that these rows are from."""
        n, stream, known = self.n + len(rows), self, self.catalogue.vocabulary
        if words is not known and (learnt := known.up_to(self.estimator.learners, rows, words)) is not known:
            stream = stream._with(catalogue=replace(self.catalogue, vocabulary=learnt))
        if self.estimator.chain_burn_in is not None:
            roster, kept = self.roster.up_to(rows, coming).burn(rows, self.estimator.chain_burn_in)
            stream, rows = stream._with(roster=roster, folded=self.folded + len(rows) - len(kept)), kept
        if n == stream.block_end:
            state, failure = stream._fold((*self.pending, rows))
            stream = stream._with(state=state, failure=failure, folded=n, pending=(), n=n)
        else:
            # A copy, so that a few waiting rows do not keep a whole request in memory.
            stream = stream._with(pending=self.waiting_with(np.array(rows, order="C")), n=n)
        watch, trace = self.watch, self.history
        if n == watch.due:
            watch = watch.look(stream.reading)
        if trace is not None and n == self._history_due:
            trace = trace.with_reading(stream.reading)
        if watch is self.watch and trace is self.history:
            return stream
        return stream._with(watch=watch, history=trace, reading=stream.reading)

    def waiting_with(self, rows: Floats) -> tuple[Floats, ...]:
        """Small chunks are joined now and then, or each single row would cost more than the last."""
        chunks = (*self.pending, rows) if len(rows) else self.pending
        return (np.concatenate(chunks),) if len(chunks) > _MOST_CHUNKS else chunks

    def waiting_after(self, count: int) -> list[Floats]:
        """The waiting rows, but for the first `count`."""
        chunks, wanted = list[Floats](), self.n - self.folded - count
        for chunk in reversed(self.pending):
            if wanted <= 0:
                break
            chunks.insert(0, chunk[-wanted:])
            wanted -= len(chunk)
        return chunks

    def _fold(self, chunks: tuple[Floats, ...]) -> tuple[Any, str | None]:
        seen = self.folded - self.burnt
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
        return (PanelReading if self.estimator.panels else Reading)(
            catalogue=self.catalogue,
            state=state,
            n=self.n,
            failure=failure,
            burnt=self.burnt,
            chain_labels=self.roster.labels,
        )

    def with_rule(self, rule: Rule | None) -> "Stream":
        """A new rule is judged at once, and then at the checkpoints. The same rule again changes nothing."""
        if rule == self.watch.rule:
            return self
        if rule is None:
            return self._with(watch=Watch())
        check_rule(self.catalogue, rule)
        return self._with(watch=Watch.begin(self.estimator, rule, self.n).look(self.reading))
