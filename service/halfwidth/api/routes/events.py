"""A live feed of a model's intervals. It watches the version in Redis, so it sees every worker's writes."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable

from fastapi import APIRouter, Request, Response
from fastapi.sse import EventSourceResponse

from halfwidth.api import schema
from halfwidth.api.schema import Level, Method, Name
from halfwidth.api.service import service_of
from halfwidth.models import answers
from halfwidth.models.errors import InvalidError
from halfwidth.models.stream import Stream
from halfwidth.store.errors import NotFoundError, UnavailableError, UnreadableError
from halfwidth_client.results import Update

router = APIRouter(prefix="/v1/models", tags=["Questions"])
_PAUSE_SECONDS, _QUIET_SECONDS, _CLOSING_SECONDS = 0.1, 10, 1
_EVENTS = {
    "description": "Each event's `data` is an `Update`. A last event named `gone` says that the model is no more.",
    "content": {"text/event-stream": {"schema": {"type": "string"}, "x-data": schema.reference(Update)}},
}


@router.get("/{name}/events", response_class=Response, responses={200: _EVENTS})
async def events(request: Request, name: Name, level: Level = 0.95, method: Method = None) -> Response:
    """Server-sent events: one at once, and one whenever the model has changed, up to five a second."""
    service = service_of(request)
    service.require_room_to_watch()

    def update(stream: Stream) -> Update:
        return Update(**vars(answers.intervals(stream, name, level, method)), stop=answers.stop_status(stream))

    question = ("events", level, method)
    await service.answer(name, await service.store.load(name), question, update)  # so that a refusal has its status
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    feed = () if request.scope.get("head_only") else _feed(request, name, question, update)
    return EventSourceResponse(feed, headers=headers)


async def _feed(
    request: Request, name: str, question: tuple[object, ...], update: Callable[[Stream], Update]
) -> AsyncIterator[bytes]:
    service, version, last_sent = service_of(request), b"", 0.0
    with service.watching(request):
        while not service.closing:
            try:
                if not version or await service.store.changes.after(name, version, _CLOSING_SECONDS):
                    entry, began = await service.store.load(name), time.monotonic()
                    data = await service.answer(name, entry, question, update)
                    version, last_sent = entry.version, time.monotonic()
                    yield b"data: %s\n\n" % data
                    await asyncio.sleep(max(last_sent - began, _PAUSE_SECONDS))  # it must not keep a thread busy
            except UnavailableError:
                await asyncio.sleep(_PAUSE_SECONDS)  # the feed outlasts an outage
            except (NotFoundError, UnreadableError, InvalidError):
                yield b"event: gone\ndata: {}\n\n"
                return
            if time.monotonic() - last_sent > _QUIET_SECONDS:
                last_sent = time.monotonic()
                yield b": still here\n\n"
