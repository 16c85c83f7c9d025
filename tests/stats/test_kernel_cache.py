"""A kernel loads whatever has become of numba's cache."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from halfwidth.stats.arrays import kernel

@kernel("f")
def double(x: float) -> float:
    return 2 * x

print(double(2.0), sum(double.stats.cache_hits.values()))
"""


def in_the_way(path):
    """Unwritable even for root."""
    path.unlink()
    path.mkdir()


@pytest.mark.parametrize(
    ("files", "damage", "heals"),
    [
        ("*.nbi", lambda path: path.write_bytes(b""), True),
        ("*.nbc", lambda path: path.write_bytes(bytes(100)), True),
        ("*.nbi", in_the_way, False),
    ],
    ids=["an empty index", "zeros for code", "unwritable"],
)
def test_a_damaged_cache(tmp_path, files, damage, heals):
    (program := tmp_path / "program.py").write_text(PROGRAM)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run([sys.executable, program], env=environment, capture_output=True, text=True).stdout

    assert run() == "4.0 0\n"
    (path,) = tmp_path.rglob(files)
    damage(path)
    assert run() == "4.0 0\n"
    assert run() == f"4.0 {int(heals)}\n"
