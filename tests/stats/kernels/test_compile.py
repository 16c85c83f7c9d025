"""A kernel takes what its annotations say, and loads whatever has become of numba's cache."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from halfwidth import turns
from halfwidth.stats.arrays import Floats
from halfwidth.stats.kernels.compile import Vector, WritableMatrix, kernel
from tests.test_docs import ROOT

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


def test_the_images_cache_is_read_on_a_read_only_file_system(tmp_path):
    """Even root cannot write there. Nor can it make a temporary file here, which is how numba finds out."""
    settings = dict(re.findall(r"(NUMBA_\w+)=(\S+)", (ROOT / "Dockerfile").read_text()))
    environment = os.environ | settings | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    read_only = """
import sys
def refuse(event, arguments):
    if event == "tempfile.mkstemp" or (event == "open" and arguments[2] & 3):
        raise OSError(30, "Read-only file system")
sys.dont_write_bytecode = True
sys.addaudithook(refuse)
"""
    (tmp_path / "program.py").write_text(PROGRAM)
    for first, hits in (("", 0), (read_only, 1)):
        command = [sys.executable, "-c", f"{first}\nimport program"]
        assert (
            subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True).stdout
            == f"4.0 {hits}\n"
        )


def test_a_kernel_waits_for_its_first_call_and_holds_no_other_work_up():
    @kernel
    def triple(x: float) -> float:
        return 3 * x

    assert turns.at_once(lambda: triple(1.0)) is None
    with turns.Turns(1, "test") as pool:
        with global_compiler_lock:  # as if a compilation took long
            waiting = pool.submit(triple, 1.0)
            assert pool.submit(int, "7").result(60) == 7
            assert not waiting.done()
        assert waiting.result(60) == turns.at_once(lambda: triple(1.0)) == 3
