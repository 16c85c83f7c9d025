"""The embedded server's append-only file after a crash or a power cut.

A write is acknowledged only after it is synced whole. So an unfinished last write was never acknowledged, and
neither were the zeros that a file system leaves where it had made room and not yet written. Those can be cut
off. Anything else that does not parse may hold acknowledged rows, and is left for a person to decide.
"""

import hashlib
import logging
import os
import re
from pathlib import Path

log = logging.getLogger("halfwidth")

_COMMAND = re.compile(rb"\*(\d{1,9})\r\n")
_WORD = re.compile(rb"\$(\d{1,12})\r\n")
_CUT_OFF_HEAD = re.compile(rb"([*$]\d*\r?)?")
_BEGIN, _END = b"*1\r\n$5\r\nMULTI\r\n", b"*1\r\n$4\r\nEXEC\r\n"


class DamagedError(Exception):
    def __init__(self, path: Path, whole: int) -> None:
        super().__init__(
            f"{path} is damaged after byte {whole:,}, and acknowledged rows may follow the damage. It was left "
            "untouched. Restore the data directory from a backup. Or copy it, and then cut the file at that byte, "
            f"which gives up all later writes: truncate --size {whole} '{path}'"
        )


def mend(directory: Path, *, thorough: bool = False) -> None:
    """Cut off an unfinished last write, and keep a copy of it.

    A file that ends well is not parsed unless `thorough`, since the server is about to do that much faster.
    """
    if (path := _newest_file(directory)) is None:
        return
    data = path.read_bytes()
    written = data.rstrip(b"\0")
    start = 0 if thorough else max(written.rfind(_END), 0)
    if _whole_writes(written, start)[0] == len(data):
        return
    whole, only_unfinished = _whole_writes(written, 0)
    # A damaged length can pass all later writes off as one unfinished word.
    if not only_unfinished or _END in written[whole:]:
        raise DamagedError(path, whole)
    if whole < len(data):
        _cut(
            path,
            whole,
            data[whole:],
            directory / f"cut-{whole}-{hashlib.sha256(data[whole:]).hexdigest()[:16]}-{path.name}",
        )


def _newest_file(directory: Path) -> Path | None:
    """The manifest has lines such as `file appendonly.aof.1.incr.aof seq 1 type i`, oldest first."""
    manifest = directory / "appendonlydir/appendonly.aof.manifest"
    if not manifest.exists():
        return None
    names = re.findall(r"^file (\S+) .*type i", manifest.read_text(errors="replace"), re.MULTILINE)
    return manifest.with_name(names[-1]) if names else None


def _whole_writes(data: bytes, at: int) -> tuple[int, bool]:
    """Where the last whole write ends, and whether all that follows is the beginning of another."""
    whole, in_transaction = at, False
    while command := _COMMAND.match(data, at):
        began, at = at, command.end()
        for _ in range(int(command[1])):
            if not (word := _WORD.match(data, at)):
                return whole, bool(_CUT_OFF_HEAD.fullmatch(data, at))
            at = word.end() + int(word[1]) + len(b"\r\n")
            if at > len(data):
                return whole, True
            if not data.endswith(b"\r\n", 0, at):
                return whole, False
        in_transaction = data.startswith(_BEGIN, began) or (in_transaction and not data.startswith(_END, began))
        if not in_transaction:
            whole = at
    return whole, bool(_CUT_OFF_HEAD.fullmatch(data, at))


def _cut(path: Path, length: int, tail: bytes, copy: Path) -> None:
    """The copy is named after what it holds, so attempts that fail leave one at most."""
    with open(path, "r+b") as journal, open(copy, "wb") as kept:
        kept.write(tail)
        kept.flush()
        os.fsync(kept.fileno())
        journal.truncate(length)
        os.fsync(journal.fileno())
    log.warning(
        "%s ended in zeros or an unfinished write. Those %d bytes were cut off, and are in %s. After a power cut that "
        "loses nothing that was acknowledged, unless the disk does not honour fsync.",
        path,
        len(tail),
        copy,
    )
