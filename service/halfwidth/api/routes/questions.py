"""How sure are we, and can we stop?"""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from halfwidth.api import schema
from halfwidth.api.schema import ContrastRequest, Level, Method, Name
from halfwidth.api.service import Upload, as_json, header, service_of
from halfwidth.ingest import body
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats import compression
from halfwidth.models import answers
from halfwidth.models.errors import InvalidError, shown
from halfwidth.models.spec.fields import validate
from halfwidth.models.spec.rule import Rule
from halfwidth.models.stream import Stream
from halfwidth_client import results

router = APIRouter(prefix="/v1/models", tags=["Questions"])
_PREDICT_BYTES = 2**24
_CLOSING_SECONDS, _LONGEST_WAIT = 1, 3600
_Parameters = Annotated[list[str] | None, Query(description="Names with commas between. By default, all.")]
_ONLY = (
    schema.parameter("parameters", "query", "Only these names, with commas between."),
    schema.parameter("segments", "query", "With `by`: only the parameters of these labels, with commas between."),
)
_WAIT = schema.parameter(
    "wait", "query", "Answer at the stop, or after so many seconds.", type="number", minimum=0, maximum=_LONGEST_WAIT
)


async def ask(request: Request, work: Callable[[Stream], Any]) -> Response:
    """Answer a GET from the model as it is now. The URL is the question."""
    service, scope = service_of(request), request.scope
    entry = await service.store.load(name := request.path_params["name"])
    return as_json(await service.answer(name, entry, (scope["path"], scope["query_string"]), work))


def _number(what: str, text: str, example: str = "0.95") -> float:
    try:
        return float(text)
    except ValueError:
        raise InvalidError(f"{what} is {shown(text)}, which is not a number such as {example}.") from None


@router.get(
    "/{name}/intervals",
    response_model=results.Intervals,
    openapi_extra={"parameters": [schema.NAME, schema.LEVEL, schema.METHOD, *_ONLY]},
)
async def intervals(request: Request) -> Response:
    """An interval for each parameter, from every row accepted so far."""

    def work(stream: Stream) -> results.Intervals:
        query = request.query_params
        level = _number("level", query.get("level") or "0.95")
        parameters = _names(query.getlist("parameters"), stream.parameters.names)
        segments = _names(query.getlist("segments"), stream.labels.segments)
        return answers.intervals(stream, request.path_params["name"], level, query.get("method"), parameters, segments)

    return await ask(request, work)


@router.get("/{name}/stop", response_model=results.StopStatus, openapi_extra={"parameters": [schema.NAME, _WAIT]})
async def stop_status(request: Request) -> Response:
    """Whether the rule has been met. If not, what holds it back, and when it is expected to be."""
    if request.scope["query_string"] and (wait := request.query_params.get("wait")):
        await _wait_for_the_stop(request, wait)
    return await ask(request, answers.stop_status)


async def _wait_for_the_stop(request: Request, given: str) -> None:
    """It watches Redis, so it sees every worker's writes."""
    service, seconds = service_of(request), _number("wait", given, "30")
    if not 0 <= seconds <= _LONGEST_WAIT:
        raise InvalidError(f"wait is {seconds:g}, but must be from 0 to {_LONGEST_WAIT:,} seconds.")
    deadline = time.monotonic() + seconds
    service.require_room_to_watch()
    with service.watching(request):
        while not (entry := await service.store.load(name := request.path_params["name"])).stream.has_ended:
            if (left := deadline - time.monotonic()) <= 0 or service.closing or await request.is_disconnected():
                return
            await service.store.changes.after(name, entry.version, min(_CLOSING_SECONDS, left))


@router.put("/{name}/stop", response_model=results.StopStatus, openapi_extra=schema.takes(Rule))
async def set_stop(request: Request, name: Name) -> Response:
    """Set or replace the rule. A different rule clears an earlier stop, and is judged at once."""
    store = service_of(request).store
    with Upload(request) as upload:
        stream = await store.set_rule(name, validate(Rule, await upload.document()))
        return as_json(await store.ask(name, stream, lambda: answers.stop_status(stream)))


def _names(given: Sequence[str] | None, known: Collection[str]) -> list[str] | None:
    """Split at commas, except those inside a known name."""
    if not (given and any(given)):
        return None
    names, known = [], set(known)
    most = max((name.count(",") for name in known), default=0) + 1
    for parts in (text.split(",") for text in given):
        while parts:
            count = next((k for k in range(min(len(parts), most), 1, -1) if ",".join(parts[:k]) in known), 1)
            name, parts = ",".join(parts[:count]), parts[count:]
            names.append(name if name in known else name.strip())
    return names


@router.get("/{name}/region", response_model=results.Region)
async def region(
    request: Request,
    name: Name,
    level: Level = 0.95,
    method: Method = None,
    parameters: _Parameters = None,
    point: Annotated[str | None, Query(description="Numbers with commas between, to test.")] = None,
) -> Response:
    """The joint confidence ellipsoid."""
    values = [_number("A part of point", part) for part in point.split(",")] if point else None

    def work(stream: Stream) -> results.Region:
        return answers.region(stream, name, level, method, _names(parameters, stream.parameters.names), values)

    return await ask(request, work)


@router.post("/{name}/contrast", response_model=results.Contrast, openapi_extra=schema.takes(ContrastRequest))
async def contrast(request: Request, name: Name, level: Level = 0.95, method: Method = None) -> Response:
    """An interval for a function of the parameters. `level` and `method` may be in the body too."""
    store = service_of(request).store
    with Upload(request) as upload:
        asked = validate(ContrastRequest, await upload.document())
        stream, chosen = (await store.load(name)).stream, level if asked.level is None else asked.level
        return as_json(
            await store.ask(
                name, stream, lambda: answers.contrast(stream, name, asked.wanted, chosen, asked.method or method)
            )
        )


@router.post("/{name}/predict", response_model=results.Predictions, openapi_extra=schema.takes_rows())
async def predict(request: Request, name: Name, level: Level = 0.95, method: Method = None) -> Response:
    """An interval for the mean response at each row. The rows are sent as observations are, with no target."""
    store = service_of(request).store
    with Upload(request) as upload:
        data, stream = await upload.read(_PREDICT_BYTES), (await store.load(name)).stream

        def work() -> results.Predictions:
            layout = Layout.to_predict(stream.estimator)
            plain = compression.inflate(data, header(request, b"content-encoding") or "", _PREDICT_BYTES)
            rows = body.from_body(layout, plain, header(request, b"content-type") or "", _PREDICT_BYTES)
            return answers.predict(stream, name, rows, level, method)

        return as_json(await store.ask(name, stream, work))


@router.get("/{name}/point", response_model=results.Point)
async def point(request: Request, name: Name) -> Response:
    """For the kinds that choose or follow a point: where to evaluate next."""
    return await ask(request, answers.point)


@router.get("/{name}/history", response_model=results.History)
async def history(request: Request, name: Name, level: Level = 0.95, parameters: _Parameters = None) -> Response:
    """The default method's intervals against n: up to 60 past readings, and the present one."""
    return await ask(
        request, lambda stream: answers.history(stream, name, level, _names(parameters, stream.parameters.names))
    )
