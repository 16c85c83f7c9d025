"""A request's body, by its media type."""

from typing import Any

from halfwidth.ingest import limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats import arrow, json, typed_json
from halfwidth.ingest.formats.encoding import to_utf8
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.ingest.formats.records import from_records
from halfwidth.ingest.formats.text.reader import from_text
from halfwidth.models.encoding.columns import Block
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


def from_body(layout: Layout, data: bytes, content_type: str, most_bytes: int = limits.BODY_BYTES) -> Block:
    media, _, options = content_type.lower().partition(";")
    media = _ALIASES.get(media.strip(), media.strip())
    if media not in MEDIA_TYPES:
        raise UnsupportedError(f"Content-Type {shown(media)} is not read. Send one of {listed(MEDIA_TYPES)}.")
    if layout.given_names and media != CSV:
        raise InvalidError(f"columns names the fields of a text table, and {media} has names of its own.")
    if media == ARROW:
        return arrow.from_stream(layout, data, most_bytes)
    data = to_utf8(data, options.partition("charset=")[2].partition(";")[0].strip(' "'))
    if media == CSV:
        return from_text(layout, data)
    json.check_size(data)
    if usual := typed_json.from_json(layout, data, lines=media == NDJSON):
        return usual
    return from_objects(layout, json.records(data, lines=media == NDJSON))


def from_objects(layout: Layout, records: list[Any]) -> Block:
    """Of JSON. A single one may hold whole columns."""
    if len(records) == 1 and isinstance(records[0], dict):
        columns = json.without_row_labels(records[0])
        limits.check_cells(
            max((len(value) for value in columns.values() if isinstance(value, list)), default=1), layout.width
        )
        return from_frame(layout, columns)
    limits.check_cells(len(records), layout.width)
    return from_records(layout, records)
