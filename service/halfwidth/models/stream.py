"""Everything that is known of one model, as a value: taking rows gives a new stream and leaves the old one.

Blocks and checkpoints fall at fixed row counts, so the numbers cannot depend on where a request ended.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xxhash

from halfwidth import turns
from halfwidth.models.cells.burn_in import after_burn_in
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.clock import Clock
from halfwidth.models.cells.estimator import BLOCK, Estimator
from halfwidth.models.cells.partitions import SinceChange
from halfwidth.models.cost import cost_of
from halfwidth.models.encoding.columns import Block
from halfwidth.models.encoding.labels import Labels
from halfwidth.models.errors import InvalidError
from halfwidth.models.limits import NEVER
from halfwidth.models.results.fitted import Fitted
from halfwidth.models.results.history import Trace
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.results.segments.fitted import fitted_of
from halfwidth.models.results.segments.parameters import parameters_of
from halfwidth.models.rules import schedule
from halfwidth.models.rules.stopping import Watch
from halfwidth.models.rules.validity import check_rule
from halfwidth.models.spec.rule import Rule
from halfwidth.stats.arrays import DivergedError, Floats
from halfwidth.stats.lazy import lazy

_MOST_CHUNKS = 100
_LABEL = -1  # in a stored row
_OVERFLOW = "the sums overflowed; the columns' values span too many orders of magnitude"


def _run_length(labels: Floats, label: float) -> int:
    return int(differs.argmax()) if (differs := labels != label).any() else len(labels)


class Resolution(NamedTuple):
    """What a model's first rows make of its spec."""

    estimator: Estimator[Any]
    notes: tuple[str, ...]  # for their receipt
    warnings: tuple[str, ...]  # for every answer


@dataclass(frozen=True)
class Stream:
    parameters: Parameters
    cells: Cells
    watch: Watch
    history: Trace | None
    failure: str | None = None  # why it diverged; the cells are then the last finite ones
    folded: int = 0  # rows in the cells, or left out by a burn-in
    pending: tuple[Floats, ...] = ()  # rows that wait for their block to fill
    n: int = 0
    skipped: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    burnt_by_chain: tuple[int, ...] = ()
    declared: dict[str, Any] | None = None  # the spec as it was sent, if the first rows have resolved it further
    warnings: tuple[str, ...] = ()  # of that resolution

    @classmethod
    def begin(cls, estimator: Estimator[Any], *, traced: bool = True) -> "Stream":
        trace = Trace.empty(estimator) if traced else None
        watch = Watch.begin(estimator, estimator.spec.stop, 0)
        return cls(parameters=parameters_of(estimator), cells=Cells.empty(estimator), watch=watch, history=trace)

    def _with(self, **changes: Any) -> "Stream":
        """`dataclasses.replace` in a fraction of its time, which counts once a block. The fit stays behind."""
        stream = object.__new__(Stream)
        vars(stream).update(vars(self))
        vars(stream).pop("fitted", None)
        vars(stream).update(changes)
        return stream

    @lazy
    def estimator(self) -> Estimator[Any]:
        return self.cells.estimator

    def working_bytes(self, block: Block | None = None, resolution: Resolution | None = None) -> int:
        """To answer a question, or to take this block."""
        labels, rows = (len(block.labels), len(block.rows)) if block else (0, 0)
        estimator = resolution.estimator if resolution else self.estimator
        segments = len(self.labels.segments) + labels if estimator.roles.by else 1
        return cost_of(estimator).working_bytes(segments, self.n + rows)

    @property
    def labels(self) -> Labels:
        return self.parameters.labels

    @property
    def burnt(self) -> int:
        return self.estimator.burn_in + sum(self.burnt_by_chain)

    @property
    def late(self) -> int:
        """The rows that were too old for the window. They are among the `skipped`."""
        return clock.late.rows if (clock := self.cells.clock) else 0

    @property
    def block_end(self) -> int:
        """If the rows to come are in a chain's burn-in, the block ends that much later."""
        if self.folded < self.burnt:
            return min(self.folded + BLOCK, self.burnt)
        return self.folded + self.cells.block_size(self.folded - self.burnt)

    @property
    def _history_due(self) -> int:
        return NEVER if self.history is None else schedule.next_round_count(self.n, self.estimator.result_cost)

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

    def resolved(self, resolution: Resolution | None) -> "Stream":
        if resolution is None:
            return self
        begun = Stream.begin(resolution.estimator, traced=self.history is not None).with_rule(self.watch.rule)
        declared = self.declared or self.estimator.spec.to_dict()
        return begun._with(declared=declared, warnings=resolution.warnings, skipped=self.skipped, missing=self.missing)

    def _with_final_names(self) -> "Stream":
        """No others can come now, so the rule and the derived parameters must make do with these."""
        try:
            parameters = parameters_of(self.estimator, awaits_rows=False)
            if self.watch.rule:
                check_rule(parameters, self.watch.rule)
        except InvalidError as error:
            raise InvalidError(f"These first rows do not fit the rule or the derived parameters. {error}") from None
        return self._with(parameters=replace(self.parameters, awaits_rows=False))

    def extend(self, block: Block) -> "Stream":
        if self.parameters.awaits_rows and len(block.rows):
            return self._with_final_names().extend(block)
        self.estimator.admit(block.rows, self.n)
        stream, (labels, rows) = self, self.labels.encode(block)
        if not block.booleans <= self.parameters.booleans:
            stream = stream._with(
                parameters=replace(self.parameters, booleans=self.parameters.booleans | block.booleans)
            )
        if block.skipped:
            missing = {name: self.missing.get(name, 0) + count for name, count in block.missing.items()}
            stream = stream._with(skipped=self.skipped + block.skipped, missing=self.missing | missing)
        while len(rows):
            turns.give_way()
            count = stream.due - stream.n
            if stream.watch.unit and not (count := _run_length(rows[:count, _LABEL], stream.watch.unit[1])):
                stream = stream._at_a_units_end()
                continue
            if clock := stream.cells.clock:
                stream, count = stream._take_in_time(clock, rows[:count], labels)
            else:
                stream = stream._take(rows[:count], labels)
            rows = rows[count:]
        if stream.cells is not self.cells and not stream.cells.is_finite(self.cells):
            return stream._with(cells=self.cells, failure=stream.failure or _OVERFLOW)
        if self.estimator.roles.counted and stream.n > self.n and not stream.has_ended:
            return stream._watched_by(stream.watch.judged(stream.fitted))
        return stream

    def _at_a_units_end(self) -> "Stream":
        """Half a unit may be unlike whole ones, as half of a stratified sample is, and then holds any stop back."""
        is_judged = self.watch.unit is not None and self.watch.unit[0] == self.n
        return self._watched_by(replace(self.watch, unit=None) if is_judged else self.watch.judged(self.fitted))

    def _watched_by(self, watch: Watch) -> "Stream":
        """If the rule has seen a change, new cells begin here."""
        if watch.changed_at == self.watch.changed_at:
            return self._with(watch=watch, fitted=self.fitted)
        change = SinceChange(watch.changes - 1, self.n - self.burnt) if watch.changed_at else None
        return self._with(watch=watch, cells=self.cells.following(change))

    def _take_in_time(self, clock: Clock, rows: Floats, coming: Labels) -> tuple["Stream", int]:
        """Takes the rows up to the first that moves the window, but for the late ones. Also says how many it read."""
        roles = self.estimator.roles
        assert roles.window_time is not None
        waiting = np.concatenate([np.zeros(0), *map(roles.times, self.pending)])
        now, is_in_time = clock.reading(roles.times(rows), waiting, roles.window_time)
        stream, taken = self, rows[: len(is_in_time)][is_in_time]
        if now != clock:
            stream = self._with(cells=self.cells.with_clock(now), skipped=self.skipped + len(is_in_time) - len(taken))
        # The rate of rows may have fallen so far that the next checkpoint would come many windows later.
        if now.part != clock.part and self.watch.due != NEVER:
            stream = stream._with(watch=replace(self.watch, due=self.n + len(taken)))
        return stream._take(taken, coming) if len(taken) else stream, len(is_in_time)

    def only_keeps(self, rows: int) -> bool:
        """Whether so many rows are sure to bring nothing to compute."""
        return self.n + rows < self.due and not (self.estimator.roles.counted or self.watch.unit or self.cells.clock)

    @property
    def takes_appends(self) -> bool:
        """Whether rows that reach no block's end or checkpoint need only be kept."""
        may_lack_names = not self.n and bool(self.watch.rule or self.estimator.spec.derived)
        return not (may_lack_names or self.estimator.sees_every_request or self.watch.unit or self._doubted)

    @property
    def _doubted(self) -> int:
        """The last rows, if their times are far ahead. They must wait until the window has moved on, or will not."""
        return clock.doubted if (clock := self.cells.clock) else 0

    def to_append(self, block: Block) -> Floats | None:
        """The block's rows as they would wait, if there is no more to taking them than that."""
        if block.skipped or not self.takes_appends or not block.booleans <= self.parameters.booleans:
            return None
        try:
            labels, rows = self.labels.encode(block)
        except InvalidError:
            return None
        roles, clock = self.estimator.roles, self.cells.clock
        if clock and roles.window_time and not clock.holds(roles.times(rows), roles.window_time).all():
            return None
        return rows if labels is self.labels and len(self._after_burn_in(rows, labels)[1]) == len(rows) else None

    def _after_burn_in(self, rows: Floats, labels: Labels) -> tuple[tuple[int, ...], Floats]:
        """Of the chains. If the cells wait, their tally sees to it."""
        if not labels.chains or self.cells.tally:
            return (), rows
        burnt = self.burnt_by_chain + (0,) * (len(labels.chains) - len(self.burnt_by_chain))
        if min(burnt) >= (length := self.estimator.own_burn_in):
            return burnt, rows
        counts, rows = after_burn_in(rows, rows[:, _LABEL].astype(np.int64), np.array(burnt), length)
        return tuple(counts.tolist()), rows

    def stamp(self) -> str:
        """Two streams with the same stamp encode rows alike, and leave the same rows out."""
        in_burn_in = bytes(burnt < self.estimator.own_burn_in for burnt in self.burnt_by_chain)
        labels = xxhash.xxh3_64_hexdigest(self.labels.digest.encode() + in_burn_in) if self.labels.encoders else ""
        labels += "+resolved" * bool(self.declared)
        return f"{labels}@{clock.part}" if (clock := self.cells.clock) else labels

    def _take(self, rows: Floats, coming: Labels) -> "Stream":
        """One slice of a request, up to the next thing to compute. `coming` has all of that request's labels."""
        n, stream = self.n + len(rows), self
        if (labels := self.labels.up_to(rows, coming)) is not self.labels:
            stream = stream._with(parameters=replace(self.parameters, labels=labels))
        if labels.chains:
            burnt, kept = self._after_burn_in(rows, labels)
            stream, rows = stream._with(burnt_by_chain=burnt, folded=self.folded + len(rows) - len(kept)), kept
        if n == stream.block_end:
            chunks, left = (*self.pending, rows), tuple[Floats, ...]()
            if doubted := self._doubted:
                block = np.concatenate(chunks)
                chunks, left = (block[:-doubted],), (block[-doubted:].copy(),)
            cells, failure = stream._fold(chunks, ends_block=True)
            stream = stream._with(cells=cells, failure=failure, folded=n - doubted, pending=left, n=n)
        else:
            # A copy, so that a few waiting rows do not keep a whole request in memory.
            stream = stream._with(pending=self.waiting_with(np.array(rows, order="C")), n=n)
        watch, trace = self.watch, self.history
        if n == watch.due:
            watch = watch.judged(stream.fitted)
            if self.estimator.roles.clustered and not watch.stop:
                watch = replace(watch, unit=(n, float(rows[-1, _LABEL])))
        if trace is not None and n == self._history_due and schedule.is_traced(n, len(labels.segments)):
            trace = trace.with_line(stream.fitted)
        if watch is self.watch and trace is self.history:
            return stream
        return stream._with(history=trace, fitted=stream.fitted)._watched_by(watch)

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

    def _fold(self, chunks: tuple[Floats, ...], *, ends_block: bool = False) -> tuple[Cells, str | None]:
        seen = self.folded - self.burnt
        if self.failure or seen < 0 or not chunks:
            return self.cells, self.failure
        try:
            with np.errstate(all="ignore"):
                rows = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
                cells = self.cells.plus(rows, seen)
                return cells.settled() if ends_block else cells, None
        except DivergedError as error:
            return self.cells, str(error)
        except np.linalg.LinAlgError:
            return self.cells, _OVERFLOW

    @lazy
    def fitted(self) -> Fitted:
        """The waiting rows are folded into a copy, so an answer covers every row and changes nothing."""
        cells, failure = self._fold(self.pending)
        return fitted_of(self.parameters, cells, self.n, failure, self.burnt)

    def with_rule(self, rule: Rule | None) -> "Stream":
        """A new rule is judged at once, and then at the checkpoints. The same rule again changes nothing."""
        if rule == self.watch.rule:
            return self
        unwatched = self._with(watch=Watch(), cells=self.cells.following(None))
        if rule is None:
            return unwatched
        check_rule(self.parameters, rule)
        return unwatched._watched_by(Watch.begin(self.estimator, rule, self.n).judged(unwatched.fitted))
