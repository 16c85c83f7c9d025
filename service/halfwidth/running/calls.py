"""Calling the user's function, here or in other processes. Results come in the order in which they were started."""

import multiprocessing
import signal
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.random import PCG64, Philox, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence

_SECONDS, _MOST_REPLICATIONS = 0.1, 5000  # of one batch
_QUEUED, _WAITING = 2, 50  # batches for each worker: unfinished ones, and those behind a slow one
# Forking needs no import guard, and takes any function. On other systems it is not safe.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"


class Failure(NamedTuple):
    """In place of a result. It counts only if its turn comes."""

    error: BaseException


class Batch(NamedTuple):
    replications: list[dict[str | None, Any]]  # each has a result for every scenario that was called
    seconds: float
    has_drawn: bool  # from the generator that it was given


class _Seed(ISpawnableSeedSequence):
    """Four random words. Hashing a `SeedSequence` for each call would take longer than many calls do."""

    def __init__(self, words: Any) -> None:
        self._words = words
        self._parent: SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words.view(dtype)[:n_words]

    def spawn(self, n_children: int) -> list[SeedSequence]:  # type: ignore[override]
        self._parent = self._parent or SeedSequence(self._words.tolist())
        return self._parent.spawn(n_children)


def _generator(words: Any) -> np.random.Generator:
    return np.random.Generator(PCG64(_Seed(words)))  # type: ignore[arg-type]


class Simulation(NamedTuple):
    function: Callable[..., Any]
    arguments: Mapping[str | None, tuple[Any, ...]]  # by the scenario's label
    seed: SeedSequence
    as_rows: Callable[[Any], Any]  # it copies, since a function may fill the same dict or array again

    def batch(self, first: int, count: int, labels: Sequence[str | None], *, is_needed: bool) -> Batch:
        """Replication i has the i-th block of a counter-based stream as its seed, in every scenario.

        Unless the batch `is_needed` as a whole, a scenario that fails may be dropped before then, so the others go on.
        """
        words = Philox(self.seed).advance(first).random_raw((count, 4))
        replications, began, rng = list[dict[str | None, Any]](), time.perf_counter(), None
        for own in words:
            replications.append(results := {})
            for label in labels:
                try:
                    results[label] = self.as_rows(self.function(rng := _generator(own), *self.arguments[label]))
                except BaseException as error:
                    results[label], labels = Failure(error), [other for other in labels if other != label]
                    if is_needed or not labels:
                        return Batch(replications, time.perf_counter() - began, True)
        assert rng is not None
        is_fresh = rng.bit_generator.state == _generator(words[-1]).bit_generator.state
        has_spawned = rng.bit_generator.seed_seq._parent is not None  # type: ignore[attr-defined]
        return Batch(replications, time.perf_counter() - began, has_spawned or not is_fresh)


Wanted = Callable[[], tuple[Sequence[str | None], int]]  # the scenarios to call, and the replications sure to count


def _next_size(batch: Batch) -> int:
    count = len(batch.replications)
    return max(min(int(count * _SECONDS / (batch.seconds + 1e-9)), 4 * count, _MOST_REPLICATIONS), 1)


def in_this_process(simulation: Simulation, wanted: Wanted) -> Generator[Batch, None, None]:
    first, size = 0, 1
    while True:
        labels, most = wanted()
        yield (batch := simulation.batch(first, min(size, most), labels, is_needed=True))
        first, size = first + len(batch.replications), max(_next_size(batch), size * (most < size))


_simulation: Simulation  # in a worker


def _begin(simulation: Simulation | bytes) -> None:
    global _simulation
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    np.random.seed()  # forked workers would share NumPy's global stream
    _simulation = simulation if isinstance(simulation, Simulation) else cloudpickle.loads(simulation)


def _in_a_worker(first: int, count: int, labels: Sequence[str | None]) -> Batch:
    batch = _simulation.batch(first, count, labels, is_needed=False)
    for result in (result for results in batch.replications for result in results.values()):
        if isinstance(result, Failure):  # a pickle has no traceback
            result.error.add_note("In a worker:\n" + "".join(traceback.format_tb(result.error.__traceback__)[1:]))
    return batch


def in_workers(simulation: Simulation, wanted: Wanted, workers: int) -> Generator[Batch, None, None]:
    sent = simulation if _START_METHOD == "fork" else cloudpickle.dumps(simulation)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context(_START_METHOD), _begin, (sent,))
    started, first, size, is_ours = deque[Future[Batch]](), 0, 1, set[Any]()
    try:
        while True:
            running = [future for future in started if not future.done()]
            while len(running) < _QUEUED * workers and len(started) < _WAITING * workers:
                running.append(pool.submit(_in_a_worker, first, size, wanted()[0]))
                started.append(running[-1])
                first += size
                is_ours |= set(multiprocessing.active_children()) - others if len(is_ours) < workers else set()
            if not started[0].done():
                wait(running, return_when=FIRST_COMPLETED)
                continue
            yield (batch := started.popleft().result())
            size = _next_size(batch)
    finally:
        for process in is_ours:  # what they are doing would not count
            process.kill()
        pool.shutdown(cancel_futures=True)
