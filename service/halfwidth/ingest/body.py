"""A request's body, by its media type."""

import gzip
import io
import zlib

from halfwidth.ingest import limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats import arrow, csv, json, typed_json
from halfwidth.ingest.formats.encoding import to_utf8
from halfwidth.ingest.formats.records import from_records
from halfwidth.models.columns import Block
from halfwidth.models.errors import InvalidError, UnsupportedError, listed, shown

JSON, NDJSON, CSV = "application/json", "application/x-ndjson", "text/csv"
ARROW = "application/vnd.apache.arrow.stream"
MEDIA_TYPES = (JSON, NDJSON, CSV, ARROW)
_ALIASES = {
    "application/ndjson": NDJSON,
    "application/jsonl": NDJSON,
    "application/x-jsonlines": NDJSON,
    "application/csv": CSV,
    "text/tab-separated-values": CSV,
}


def is_gzip(data: bytes) -> bool:
    return data.startswith(b"\x1f\x8b")


def inflate(data: bytes, content_encoding: str, most_bytes: int) -> bytes:
    """A gzipped body is known by its first bytes, with or without the header."""
    coding = content_encoding.strip().lower()
    if coding not in ("", "identity", "gzip", "x-gzip"):
        raise UnsupportedError(f"Content-Encoding {shown(coding)} is not read. Send gzip, or no encoding.")
    if "gzip" not in coding and not is_gzip(data):
        return data
    parts, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as reader:
            while part := reader.read(2**20):
                parts.append(part)
                size += len(part)
                limits.check_bytes(size, most_bytes, "The body, once decompressed,")
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidError(f"The body is not whole, valid gzip: {error}.") from None
    return b"".join(parts)


def from_body(layout: Layout, data: bytes, content_type: str, most_bytes: int = limits.BODY_BYTES) -> Block:
    media, _, options = content_type.lower().partition(";")
    media = _ALIASES.get(media.strip(), media.strip())
    if media not in MEDIA_TYPES:
        raise UnsupportedError(f"Content-Type {shown(media)} is not read. Send one of {listed(MEDIA_TYPES)}.")
    if media == ARROW:
        return arrow.from_stream(layout, data, most_bytes)
    data = to_utf8(data, options.partition("charset=")[2].partition(";")[0].strip(' "'))
    if media == CSV:
        return csv.from_csv(layout, data)
    json.check_size(data)
    if usual := typed_json.from_json(layout, data, lines=media == NDJSON):
        return usual
    records = json.records(data, lines=media == NDJSON)
    limits.check_cells(len(records), layout.width)
    return from_records(layout, records)
