"""What a worker's routes share: the store, the bounds on waiting requests, and remembered answers."""

import asyncio
import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Self

import orjson
from fastapi import Request, Response
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from halfwidth.api.guard import Guard
from halfwidth.api.scrape import Scraper
from halfwidth.api.settings import Settings
from halfwidth.ingest import limits
from halfwidth.ingest.formats import compression, json
from halfwidth.ingest.formats.encoding import to_utf8
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cost import cost_of
from halfwidth.models.errors import too_much_state
from halfwidth.models.stream import Stream
from halfwidth.store.cache import Entry
from halfwidth.store.errors import BusyError
from halfwidth.store.link import Link
from halfwidth.store.receipts import Retention
from halfwidth.store.store import Store

DOCUMENT_BYTES = 2**20  # a spec, a rule or a contrast
_STALL_SECONDS, _JOINED_AT_ONCE = 60, 2**23
_REMEMBERED, _REMEMBERED_BYTES = 8, 2**17


def header(request: Request, name: bytes) -> str | None:
    value = request.scope["header_map"].get(name)
    return None if value is None else value.decode("latin-1")


def _as_bytes(result: Any) -> bytes:
    return result if isinstance(result, bytes) else orjson.dumps(result)


def as_json(result: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(_as_bytes(result), status, headers, "application/json")


class Service:
    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url is not None
        self.settings, self.guard = settings, Guard(settings)
        link = Link(
            settings.redis_url.get_secret_value(),
            timeout=settings.redis_timeout,
            replicas=settings.wait_replicas,
        )
        retention = Retention(settings.receipt_seconds, settings.receipt_count)
        self.store = Store(
            link,
            cache_bytes=settings.cache_bytes,
            most_models=settings.max_models,
            retention=retention,
            work_bytes=settings.work_bytes,
        )
        self.scraper = Scraper(self.store, settings.max_series)
        self.closing = False
        self.queued = self.queued_bytes = self.feeds = 0

    def require_room_for(self, estimator: Estimator[Any]) -> None:
        """With all the segments that it may come to have."""
        most = self.settings.max_model_bytes
        if (
            most
            and (size := cost_of(estimator).state_bytes(estimator.most_segments if estimator.roles.by else 1)) > most
        ):
            raise too_much_state(size, most)

    def require_room_to_watch(self) -> None:
        if self.feeds >= self.settings.max_queued:
            raise BusyError(f"{self.feeds:,} feeds and waits are already open. Close some, or poll instead.")

    @contextlib.contextmanager
    def watching(self, request: Request) -> Iterator[None]:
        """Around a request that stays open for long."""
        request.scope["is_watching"] = True
        self.feeds += 1
        try:
            yield
        finally:
            self.feeds -= 1

    async def answer(self, name: str, entry: Entry, question: Hashable, work: Callable[[Stream], Any]) -> bytes:
        """Each question is worked out once for each version, off the event loop."""
        known = entry.answers.get(question)
        if isinstance(known, bytes):
            return known
        if known is not None:
            return await asyncio.shield(known)
        asked = self.store.ask(name, entry.stream, lambda: _as_bytes(work(entry.stream)))
        task = entry.answers[question] = asyncio.ensure_future(asked)

        def settle(_: object) -> None:
            del entry.answers[question]
            if not (task.cancelled() or task.exception()) and len(task.result()) <= _REMEMBERED_BYTES:
                if len(entry.answers) >= _REMEMBERED:
                    entry.answers.pop(next((q for q, a in entry.answers.items() if isinstance(a, bytes)), None), None)
                entry.answers[question] = task.result()

        task.add_done_callback(settle)
        return await asyncio.shield(task)


def service_of(request: Request) -> Service:
    return request.scope["state"]["service"]


class Upload:
    """A request's place in the worker's queue. Its body counts against the bounds until it is answered."""

    def __init__(self, request: Request) -> None:
        self._request, self._service, self._size = request, service_of(request), 0

    def __enter__(self) -> Self:
        if self._service.queued >= self._service.settings.max_queued:
            raise BusyError(
                f"{self._service.queued:,} requests are already waiting. Retry, or send fewer and larger ones."
            )
        self._service.queued += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._service.queued -= 1
        self._service.queued_bytes -= self._size

    def charge(self, size: int) -> None:
        service = self._service
        self._size += size
        service.queued_bytes += size
        if service.queued_bytes > max(service.settings.max_queued_bytes, self._size):
            raise BusyError("Too many large bodies are waiting. Retry in a moment.")

    async def read(self, most_bytes: int) -> bytes:
        headers = self._request.scope["header_map"]
        announced = int(headers.get(b"content-length", 0))
        limits.check_bytes(announced, most_bytes)
        parts, more = [], True
        while more:
            try:
                async with asyncio.timeout(_STALL_SECONDS):
                    message = await self._request.receive()
            except TimeoutError:
                raise HTTPException(408, f"The body stalled for {_STALL_SECONDS} seconds.") from None
            if message["type"] != "http.request":
                raise ClientDisconnect("The connection closed before the body ended.")
            parts.append(message["body"])
            self.charge(len(parts[-1]))
            limits.check_bytes(self._size, most_bytes)
            more = message.get("more_body", False)
        if self._size < announced or (not self._size and b"transfer-encoding" in headers):
            raise HTTPException(
                400,
                f"The request announced a body, but {self._size:,} bytes arrived. Check that the sender had rows to "
                "send, and that no proxy dropped them: some do when a request has an Upgrade header.",
            )
        if self._size > _JOINED_AT_ONCE:  # `join` lets other threads run
            return await self._service.store.offload(lambda: b"".join(parts))
        return b"".join(parts)

    async def document(self, most_bytes: int = DOCUMENT_BYTES) -> Any:
        """The body as JSON, whatever it is labelled: `curl -d` calls everything a form."""
        return await self.parse(await self.read(most_bytes), most_bytes)

    async def parse(self, data: bytes, most_bytes: int) -> Any:
        coding = header(self._request, b"content-encoding") or ""
        return await self._service.store.offload(
            lambda: json.document(to_utf8(compression.inflate(data, coding, most_bytes)))
        )
