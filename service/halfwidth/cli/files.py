"""Opening the user's file. This imports none of the numerics."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from typing import cast


@contextlib.contextmanager
def opened(path: str, *, follow: bool = False) -> Iterator[io.BufferedReader | None]:
    """None for a folder. `-` is standard input. Unless it is to be followed, a pipe is copied to a temporary file."""
    with contextlib.ExitStack() as stack:
        file = None
        if not os.path.isdir(path):
            file = cast(io.BufferedReader, sys.stdin.buffer) if path == "-" else stack.enter_context(open(path, "rb"))
        if file and not (follow or file.seekable()):
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, copy)
            copy.flush()
            file = cast(io.BufferedReader, copy)
        yield file
