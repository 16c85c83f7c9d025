"""Text in any usual encoding becomes UTF-8."""

import codecs
from typing import Any

from halfwidth.models.errors import InvalidError, UnsupportedError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FAMILIES = (
    "utf-8",
    "utf-16",
    "utf-32",
    "ascii",
    "cp",
    "iso8859",
    "mac-",
    "koi8",
    "shift_jis",
    "euc",
    "gb",
    "big5",
)
_OTHER_FILES = {b"PK\x03\x04": "a zip archive or an Excel workbook", b"\xd0\xcf\x11\xe0": "an Excel workbook"}


def detect(head: bytes, declared: str | None = None) -> str | None:
    """The encoding that the text marks or the sender declares. None is UTF-8, or failing that Windows-1252."""
    if what := _OTHER_FILES.get(head[:4]):
        raise InvalidError(f"This is {what}, not text. Save it as CSV.")
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if declared:
        try:
            name = codecs.lookup(declared).name
        except (LookupError, ValueError):
            name = ""
        if not name.startswith(_FAMILIES):
            raise UnsupportedError(f"The encoding {shown(declared)} is not known. Send UTF-8.")
        return name
    sample = head[:200]
    if 4 * sample.count(0) > len(sample) > 1:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    return None


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Only the bytes that are not UTF-8, so that one stray byte does not garble the rest."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("halfwidth-cp1252", _as_cp1252)


def recode(data: bytes, encoding: str | None) -> bytes:
    if encoding in (None, "utf-8") and data.isascii():
        return data
    try:
        # Digits are the same in every code page. A name in another one will not match, and the error shows it.
        return (data.decode(encoding) if encoding else data.decode("utf-8", "halfwidth-cp1252")).encode()
    except UnicodeError as error:
        raise undecodable(str(encoding), error) from None


def undecodable(encoding: str, error: UnicodeError) -> InvalidError:
    return InvalidError(f"The text is not valid {encoding} ({getattr(error, 'reason', error)}). Save it as UTF-8.")


def to_utf8(data: bytes, declared: str | None = None) -> bytes:
    return recode(data, detect(data, declared))
