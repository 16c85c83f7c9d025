"""Ingestion."""

from typing import Any

from fastapi import APIRouter, Request, Response

from halfwidth.api import metrics, schema
from halfwidth.api.service import Upload, as_json, header, service_of
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.numbers import Notation
from halfwidth.models.columns import Block
from halfwidth.models.estimator import Estimator
from halfwidth.store.receipts import KEY_LENGTH, Claim, Replay
from halfwidth_client.results import Receipt

router = APIRouter(prefix="/v1/models", tags=["Observations"])

# Plain JSON up to this size is parsed sooner than a thread could take it.
_INLINE_BYTES = 16_384
_PARAMETERS = [
    schema.NAME,
    schema.parameter(
        "decimal", "query", "The decimal mark, where a value such as 1,234 leaves it open.", enum=[".", ","]
    ),
    schema.parameter(
        "Idempotency-Key",
        "header",
        "Makes a retry safe: the same key and body replay the first receipt.",
        maxLength=KEY_LENGTH,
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
    key = header(request, b"idempotency-key")
    decimal = request.query_params.get("decimal") if request.scope["query_string"] else None

    with Upload(request) as upload:
        data = await upload.read(most)

        def parse_now(estimator: Estimator[Any]) -> tuple[Block, Claim | None]:
            plain = body.inflate(data, coding, most)
            block = body.from_body(Layout.of(estimator, Notation.given(decimal)), plain, media, most)
            return block, None if key is None else Claim.of(key, plain)

        async def parse(estimator: Estimator[Any]) -> tuple[Block, Claim | None]:
            if len(data) <= _INLINE_BYTES and "json" in media and not body.is_gzip(data):
                return parse_now(estimator)
            parsed = await service.store.offload(lambda: parse_now(estimator), heavy=True)
            upload.charge(parsed[0].rows.nbytes)
            return parsed

        receipt = await service.store.observe(request.path_params["name"], parse)

    if isinstance(receipt, Replay):
        metrics.REPLAYS.inc()
        return as_json(receipt.to_dict(), headers={"Idempotent-Replayed": "true"})
    metrics.ROWS_ACCEPTED.inc(receipt.accepted)
    if receipt.skipped:
        metrics.ROWS_SKIPPED.inc(receipt.skipped)
    return as_json(receipt.to_dict())
