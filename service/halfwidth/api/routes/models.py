"""Creating, listing, deleting, exporting and restoring models."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from halfwidth.api import prefix, schema
from halfwidth.api.routes.questions import ask
from halfwidth.api.schema import Name
from halfwidth.api.service import Upload, as_json, header, service_of
from halfwidth.models import answers, limits
from halfwidth.models.build import build, spec_types
from halfwidth.models.stored import snapshot
from halfwidth.models.stream import Stream
from halfwidth.store.keys import check_name
from halfwidth.store.receipts import Claim
from halfwidth_client.results import ModelInfo, ModelPage

router = APIRouter(prefix="/v1/models", tags=["Models"])
_CREATED = {"model": ModelInfo, "description": "Created."}
_KEYED = {"parameters": [schema.IDEMPOTENCY_KEY]}
_SNAPSHOT_BYTES = limits.WIDE_STATE_BYTES * 3 // 2  # the largest state, in base64


async def _described(request: Request, name: str, stream: Stream, created: bool) -> Response:
    info = await service_of(request).store.ask(name, stream, lambda: answers.info(stream, name))
    return (
        as_json(info, 201, {"Location": prefix.location(request, f"/v1/models/{name}")}) if created else as_json(info)
    )


async def _require_room(request: Request, name: str, stream: Stream) -> None:
    service = service_of(request)
    if service.settings.max_model_bytes and not await service.store.exists(name):
        service.require_room_for(stream.estimator)


def _claim(request: Request, content: bytes = b"") -> Claim | None:
    key = header(request, b"idempotency-key")
    return None if key is None else Claim.of(key, content)


@router.get("", response_model=ModelPage)
async def list_models(
    request: Request,
    after: Annotated[str | None, Query(description="The previous page's `next`.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """A page of models, in order of name."""
    return as_json(await service_of(request).store.page(after, limit))


@router.put("/{name}", response_model=ModelInfo, responses={201: _CREATED}, openapi_extra=schema.takes(*spec_types()))
async def create_model(request: Request, name: Name) -> Response:
    """Create a model. The same spec again is 200 and changes nothing; another spec is 409."""
    store = service_of(request).store
    with Upload(request) as upload:
        spec = await upload.document()
        stream = await store.offload(lambda: Stream.begin(build(spec)))
        await _require_room(request, name, stream)
        return await _described(request, name, *await store.create(name, stream))


@router.get("/{name}", response_model=ModelInfo)
async def get_model(request: Request, name: Name) -> Response:
    """The resolved spec, and where the model stands."""
    return await ask(request, lambda stream: answers.info(stream, name))


@router.delete("/{name}", status_code=204, openapi_extra=_KEYED)
async def delete_model(request: Request, name: Name) -> Response:
    """Delete a model with its state and receipts."""
    await service_of(request).store.delete(name, _claim(request))
    return Response(status_code=204)


@router.get("/{name}/snapshot", response_model=snapshot.Snapshot)
async def export_model(request: Request, name: Name) -> Response:
    """The whole model. It includes some raw rows."""
    return as_json(
        await service_of(request).answer(name, await service_of(request).store.load(name), "snapshot", snapshot.export)
    )


@router.put(
    "/{name}/snapshot",
    response_model=ModelInfo,
    responses={201: _CREATED},
    openapi_extra=schema.takes(snapshot.Snapshot) | _KEYED,
)
async def restore_model(request: Request, name: Name) -> Response:
    """Create a model from a snapshot, or replace the one of this name."""
    store = service_of(request).store
    check_name(name)
    with Upload(request) as upload:
        data = await upload.read(_SNAPSHOT_BYTES)
        claim, document = _claim(request, data), await upload.parse(data, _SNAPSHOT_BYTES)
        stream = await store.offload(lambda: snapshot.from_document(document), heavy=True)
        await _require_room(request, name, stream)
        return await _described(request, name, stream, await store.restore(name, stream, claim))
