"""What many cells cost: a mean whose rows are shared out at random, against one that has them all."""

import numpy as np

from benchmarks.speed.engine import one_core
from benchmarks.speed.workload import REQUEST, race, ratio
from benchmarks.study import heading, line
from halfwidth.models.build import build
from halfwidth.models.cells.cells import Cells
from halfwidth.models.cells.partitions import Partition
from halfwidth.models.encoding.columns import Block
from halfwidth.models.stream import Stream


class ByLastDigits(Partition):
    """The values' own last digits stand in for a column of labels."""

    def __init__(self, count):
        self.most_parts = count

    def route(self, rows, seen):
        labels = (rows[:, 0].view(np.int64) >> 8 & 0x7FFF).astype(np.int16) % np.int16(self.most_parts)
        order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
        return [(number, own) for number, own in enumerate(np.split(rows[order], counts.cumsum()[:-1])) if len(own)]

    def answering(self, numbers):
        return numbers


def job(count, blocks):
    def run():
        stream = Stream.begin(build({"kind": "mean", "features": ["x"]}), traced=False)
        if count > 1:
            cells = Cells(stream.estimator, (ByLastDigits(count),), {(0,): stream.cells.answering[0]})
            stream = stream._with(cells=cells)
        for block in blocks:
            stream = stream.extend(block)
        return stream.fitted.n

    return run


@one_core()
def cells():
    rng = np.random.default_rng(0)
    heading("Rate of a `mean` over that with one cell", "Rows", "10 cells", "100 cells", "1,000 cells")
    for n in (200_000, 2_000_000, 20_000_000):
        blocks = [Block.complete(rng.standard_normal((REQUEST, 1))) for _ in range(n // REQUEST)]
        rates = race({count: job(count, blocks) for count in (1, 10, 100, 1000)}, 3)
        line(f"{n:,}", *(ratio(rates[count], rates[1]) for count in (10, 100, 1000)))
