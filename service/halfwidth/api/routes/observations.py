"""Ingestion."""

from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Request, Response

from halfwidth.api import metrics, schema
from halfwidth.api.service import Upload, as_json, header, service_of
from halfwidth.infer import first_rows
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.cells.numbers import Notation
from halfwidth.ingest.files.pieces import of_body
from halfwidth.ingest.formats import compression
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.encoding.columns import Block
from halfwidth.models.stream import Resolution, Stream
from halfwidth.store.receipts import Claim
from halfwidth.turns import at_once
from halfwidth_client import draws
from halfwidth_client.results import Receipt

router = APIRouter(prefix="/v1/models", tags=["Observations"])

# Plain JSON up to this size is parsed sooner than a thread could take it.
_INLINE_BYTES = 16_384
_HEAD_BYTES = 2**21  # that have the names of the columns
_SMALL_BYTES, _TINY_BYTES = 2**18, 2**12  # plain text, and any body, that does not queue behind large ones
_USUAL_COMPRESSION = 10
_PARAMETERS = [
    schema.NAME,
    schema.parameter(
        "decimal", "query", "The decimal mark, where a value such as 1,234 leaves it open.", enum=[".", ","]
    ),
    schema.parameter("chain", "query", "For a model that has chains, the label of the rows that have none."),
    schema.parameter("segment", "query", "For a model with `by`, the label of the rows that have none."),
    schema.parameter("columns", "query", "Names, with commas between, for a text table that has no header."),
    schema.IDEMPOTENCY_KEY,
    schema.parameter(
        "Idempotency-Match",
        "header",
        "With `rows`, a later request with this key need only have the same rows, however it writes them.",
        enum=["rows"],
    ),
]


@router.post(
    "/{name}/observations",
    response_model=Receipt,
    openapi_extra=schema.takes_rows() | {"parameters": _PARAMETERS},
)
async def observe(request: Request) -> Response:
    """Add rows. They are stored before the reply, and a bad value refuses them all."""
    service = service_of(request)
    most = service.settings.max_body_bytes
    media, coding = header(request, b"content-type") or "", header(request, b"content-encoding") or ""
    key, by_rows = header(request, b"idempotency-key"), header(request, b"idempotency-match") == "rows"
    query: Mapping[str, str] = request.query_params if request.scope["query_string"] else {}
    decimal, chain, segment = query.get("decimal"), query.get("chain"), query.get("segment")
    names = [name.strip() for name in query["columns"].split(",")] if query.get("columns") else None
    # What the key stands for besides the body. Each form is that of the release which brought its last part.
    options = repr((chain, names, segment)) if segment is not None else repr((chain, names)) if names else chain

    with Upload(request) as upload:
        data = await upload.read(most)

        def parse_now(stream: Stream) -> tuple[Block, Claim | None, Resolution | None]:
            plain = compression.inflate(data, coding, most)

            def block_for(estimator: Estimator[Any]) -> Block:
                layout = Layout.of(estimator, Notation.given(decimal), chain=chain, segment=segment)
                layout.given_names = names
                return body.from_body(layout, plain, media, most)

            block, resolution = first_rows.read(
                stream,
                block_for,
                lambda wanted: of_body(plain, media, wanted, names, most),
                are_draws=not stream.n and draws.MARK.encode() in plain[:_HEAD_BYTES],
            )
            if resolution:
                service.require_room_for(resolution.estimator)
            claim = None if key is None else Claim.of(key, plain, options, decimal)
            return block, claim.on_rows(block) if claim and by_rows else claim, resolution

        async def parse(stream: Stream) -> tuple[Block, Claim | None, Resolution | None]:
            is_packed = bool(coding or compression.format_of(data))
            is_light = len(data) <= _INLINE_BYTES and "json" in media and not is_packed
            if is_light and stream.n and (parsed := at_once(lambda: parse_now(stream))):
                return parsed
            if len(data) < _TINY_BYTES or (len(data) <= _SMALL_BYTES and not (is_packed or "arrow" in media)):
                parsed = await service.store.offload(lambda: parse_now(stream))
            else:
                size = min(_USUAL_COMPRESSION * len(data), most) if is_packed else len(data)
                parsed = await service.store.parse(lambda: parse_now(stream), size)
            upload.charge(parsed[0].rows.nbytes)
            return parsed

        receipt = await service.store.observe(request.path_params["name"], parse)

    if receipt.replayed:
        metrics.REPLAYS.inc()
        return as_json(receipt.to_dict(), headers={"Idempotent-Replayed": "true"})
    metrics.ROWS_ACCEPTED.inc(receipt.accepted)
    if receipt.skipped:
        metrics.ROWS_SKIPPED.inc(receipt.skipped)
    return as_json(receipt.to_dict())
