"""Exactly once under 100 faults, and a control without idempotency keys. `python -m benchmarks.faults`."""

import random
import tempfile
from pathlib import Path

from benchmarks.study import heading, line
from tests import faults

if __name__ == "__main__":
    plan = random.Random(0).choices(["worker", "redis", "reply", "replies"], k=100)
    heading("8 producers, 2 workers", "Keys", "Faults", "Rows acknowledged", "Rows counted", "Means equal")
    for protected in (True, False):
        with tempfile.TemporaryDirectory() as directory:
            outcome = faults.run(Path(directory), plan if protected else plan[:20], protected)
        (sent, mean), (counted, estimate) = outcome.acknowledged, outcome.found
        kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(outcome.faults.items()))
        line("on" if protected else "off", kinds, f"{sent:,}", f"{counted:,}", mean == estimate)
