"""Cells are folded, stored and loaded apart from each other."""

import numpy as np
import pytest

from halfwidth.models.build import build
from halfwidth.models.cells import partitions
from halfwidth.models.encoding.columns import Block
from halfwidth.models.stored import codec
from halfwidth.models.stream import Stream

MEAN = {"kind": "mean", "features": ["x"]}


class ByWholePart(partitions.Partition):
    most_parts = 100

    def route(self, rows, seen):
        return [(int(number), rows[rows[:, 0] // 1 == number]) for number in np.unique(rows[:, 0] // 1)]

    def answering(self, numbers):
        return numbers


@pytest.fixture
def begin(monkeypatch):
    """Every spec has a seed, so every model gets the partition."""
    monkeypatch.setitem(partitions.PARTITIONS, "seed", lambda _: ByWholePart())
    return lambda **fields: Stream.begin(build(MEAN | fields))


def fed(stream, x):
    return stream.extend(Block.complete(x[:, None]))


def means(stream):
    return [stream.estimator.fit(cell.state, cell.rows).point.item() for cell in stream.fitted.cells.answering]


def test_each_cell_has_its_own_rows_and_they_share_longer_blocks(begin, rng):
    stream = fed(begin(), x := 100 * rng.random(30_000))
    assert means(stream) == pytest.approx([x[x // 1 == number].mean() for number in range(100)])
    assert (stream.folded, stream.block_end) == (2000, 202_000)


def test_partitions_compose(begin, rng):
    stream = fed(begin(window=1000), x := 3 * rng.random(2700))
    recent = x[2000:]
    assert means(stream) == pytest.approx([recent[recent // 1 == number].mean() for number in range(3)])
    assert len(stream.cells.by_key) == 6


def test_a_commit_has_only_the_cells_that_changed_and_a_copy_keeps_the_others(begin, rng):
    before = fed(begin(), 5 * rng.random(2000))
    after = fed(before, 3 + rng.random(before.block_end - before.n))
    changed = codec.encode(after, before)
    assert {name.partition(".")[0] for name in changed} == {"cell@3", "history", "progress"}
    copy = codec.updated(before, {name: change.new for name, change in changed.items()}, b"")
    assert codec.encode(copy) == codec.encode(after)
    assert [key for key, cell in copy.cells.by_key.items() if cell is not before.cells.by_key[key]] == [(3,)]
