"""Text in any usual encoding becomes UTF-8."""

import codecs
import re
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
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\xfd7zXZ": "compressed with xz",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "a database",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file, which only `halfwidth send` and `fit` read",
}
_NOT_CONTROLS = bytes(byte for byte in range(256) if 0x09 <= byte <= 0x0D or byte > 0x19)
SAMPLE_BYTES, _MOST_CONTROLS = 400, 2


def _not_text(what: str) -> InvalidError:
    return InvalidError(f"This is {what}, not text. Save the table as CSV.")


def _controls(text: bytes) -> int:
    return len(text.translate(None, _NOT_CONTROLS))


def detect(head: bytes, declared: str | None = None) -> str | None:
    """The encoding that the text marks or the sender declares. None is UTF-8, or failing that Windows-1252."""
    if head.startswith(tuple(_OTHER_FILES)) and not re.match(rb"PAR1[ -~\t\r\n]", head):
        raise _not_text(next(what for mark, what in _OTHER_FILES.items() if head.startswith(mark)))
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
    if _controls(sample := head[:SAMPLE_BYTES]) <= _MOST_CONTROLS:
        return None
    for name in ("utf-16-le", "utf-16-be"):  # of mostly Latin text, with no mark
        text = sample.decode(name, "ignore")
        if 2 * sum(map(str.isascii, text)) > len(text) and not _controls(text.encode()):
            return name
    raise _not_text("a binary file, such as Stata, SAS, R or pickle write")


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
