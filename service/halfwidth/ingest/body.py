"""A request's body, by its media type."""

from typing import Any

from halfwidth.ingest import limits
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats import arrow, json, typed_json
from halfwidth.ingest.formats.encoding import to_utf8
from halfwidth.ingest.formats.frames import from_frame
from halfwidth.ingest.formats.records import from_records
from halfwidth.ingest.formats.text import totals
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


def decoded(data: bytes, content_type: str) -> tuple[bytes, str]:
    """Text is in UTF-8, and the media type is one of ours."""
    media, _, options = content_type.lower().partition(";")
    media = _ALIASES.get(media.strip(), media.strip())
    if media not in MEDIA_TYPES:
        raise UnsupportedError(f"Content-Type {shown(media)} is not read. Send one of {listed(MEDIA_TYPES)}.")
    if media != ARROW:
        data = to_utf8(data, options.partition("charset=")[2].partition(";")[0].strip(' "'))
    if media in (JSON, NDJSON):
        json.check_size(data := json.without_comments(data))
    return data, media


def from_body(layout: Layout, data: bytes, content_type: str, most_bytes: int = limits.BODY_BYTES) -> Block:
    data, media = decoded(data, content_type)
    if layout.given_names and media != CSV:
        raise InvalidError(f"columns names the fields of a text table, and {media} has names of its own.")
    if media == ARROW:
        return arrow.from_stream(layout, data, most_bytes)
    if media == CSV:
        return from_text(layout, data)
    lines = media == NDJSON
    block = typed_json.from_json(layout, data, lines=lines) or from_objects(layout, json.records(data, lines=lines))
    totals.check_json(data, block, layout)
    return block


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
