"""gzip, zstd and bz2, each known by its first bytes."""

import bz2
import gzip
import io
import re
import zlib
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from halfwidth.ingest import limits
from halfwidth.models.errors import InvalidError, UnsupportedError, shown

ERRORS = (OSError, EOFError, zlib.error, pa.ArrowException)
MARK_BYTES = 10


class _Borrowed(io.RawIOBase):
    """Arrow closes the file that it reads, and this keeps it open."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return int(self._file.readinto(buffer))


def _zstd(file: Any) -> Any:
    return io.BufferedReader(_Borrowed(pa.CompressedInputStream(_Borrowed(file), "zstd")))


_FORMATS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2File),
}
_MARK = re.compile(b"|".join(b"(?P<%s>%s)" % (name.encode(), mark) for name, (mark, _) in _FORMATS.items()))
_CODINGS = {"": None, "identity": None, "gzip": "gzip", "x-gzip": "gzip", "zstd": "zstd", "bzip2": "bz2", "bz2": "bz2"}


def format_of(head: bytes) -> str | None:
    return (match := _MARK.match(head)) and match.lastgroup


def opened(file: Any, name: str | None) -> Any:
    return _FORMATS[name][1](file) if name else file


def inflate(data: bytes, content_encoding: str, most_bytes: int) -> bytes:
    """With or without the header that says so."""
    if (coding := content_encoding.strip().lower()) not in _CODINGS:
        raise UnsupportedError(f"Content-Encoding {shown(coding)} is not read. Send gzip, zstd, bzip2 or no encoding.")
    if not (name := format_of(data) or _CODINGS[coding]):
        return data
    parts, size = [], 0
    try:
        reader = opened(io.BytesIO(data), name)
        while part := reader.read(2**20):
            parts.append(part)
            size += len(part)
            limits.check_bytes(size, most_bytes, "The body, once decompressed,")
    except ERRORS as error:
        raise InvalidError(f"The body is not whole, valid {name}: {error}.") from None
    return b"".join(parts)
