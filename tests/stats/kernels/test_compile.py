"""A kernel takes what its annotations say, and loads whatever has become of numba's cache."""

import os
import subprocess
import sys

import numpy as np
import pytest

from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import Vector, WritableMatrix, kernel

PROGRAM = """
import gc
gc.disable()
from halfwidth.stats.kernels.compile import kernel

@kernel
def double(x: float) -> float:
    return 2 * x

print(double(2.0), sum(double.compiled.stats.cache_hits.values()))
gc.freeze()
"""


def test_the_signature_comes_from_the_annotations():
    @kernel
    def fill(values: Vector, line: int, out: WritableMatrix) -> None:
        out[line] = values

    fill(np.ones(2), 1, out := np.zeros((2, 2)))
    assert out.tolist() == [[0, 0], [1, 1]]
    out.flags.writeable = False
    with pytest.raises(TypeError, match="No matching definition"):
        fill(np.ones(2), 1, out)

    def vague(values: Floats) -> None: ...

    with pytest.raises(TypeError, match="argument values"):
        kernel(vague)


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
