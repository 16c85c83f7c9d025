"""What surrounds every request: its id, the guard, metrics and the log."""

import asyncio
import contextlib
import itertools
import logging
import os
import re
import secrets
import time
from typing import Any

import orjson
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from halfwidth.api import metrics
from halfwidth.api.guard import Guard
from halfwidth.api.problems import problem
from halfwidth.api.settings import Settings

log = logging.getLogger("halfwidth")
_REQUEST_ID = re.compile(rb"[\w.:/+=-]{1,128}")
_NO_SNIFF = (b"x-content-type-options", b"nosniff")


class AccessLog:
    """A JSON line on standard error for each request, written a few at a time: `logging` costs as much as a read."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []

    def add(self, entry: dict[str, Any]) -> None:
        if not self._lines:
            asyncio.get_running_loop().call_later(0.02, self.flush)
        self._lines.append(orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE))

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        with contextlib.suppress(OSError):
            # A pipe keeps a write of up to 4 kB whole, so workers' lines do not mix.
            for at in range(0, len(lines), 12):
                os.write(2, b"".join(lines[at : at + 12]))


class Gateway:
    def __init__(self, app: ASGIApp, settings: Settings, access: AccessLog) -> None:
        self._app, self._guard, self._access = app, Guard(settings), access
        self._log_all, self._prefix = settings.access_log, settings.root_path and f"{settings.root_path}/"
        self._ids = map((secrets.token_hex(4).encode() + b"-%x").__mod__, itertools.count(1))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 0
        headers = scope["header_map"] = dict(scope["headers"])
        given = headers.get(b"x-request-id")
        request_id = given if given and _REQUEST_ID.fullmatch(given) else next(self._ids)

        def reply(message: Message) -> Any:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id), _NO_SNIFF]
            return send(message)

        method, path = scope["method"], scope["path"]
        if method == "HEAD":  # answered as GET is; the server leaves the body out, going by its own scope
            scope = {**scope, "method": "GET", "head_only": True}
        if self._prefix and path.startswith(self._prefix):  # from a proxy that leaves the prefix on
            scope["path"] = path[len(self._prefix) - 1 :]
        try:
            await (self._guard.refusal(scope["method"], scope["path"], headers) or self._app)(scope, receive, reply)
        except asyncio.CancelledError:
            if status or not scope["state"]["service"].closing:
                raise
            detail = "The service shut down before this was done. Retry, with the same Idempotency-Key."
            await problem(503, detail)(scope, receive, reply)
        except Exception:
            log.exception("Request %s failed", request_id.decode())
            if not status:
                detail = f"The service failed. Its log has the cause under the request id {request_id.decode()}."
                await problem(500, detail)(scope, receive, reply)
        seconds = time.perf_counter() - began
        metrics.record(
            method, getattr(scope.get("route"), "path", "other"), status, None if scope.get("is_watching") else seconds
        )
        if self._log_all or status >= 400:
            self._access.add(
                {
                    "time": int(time.time() * 1e3) / 1e3,
                    "request_id": request_id.decode(),
                    "method": method,
                    "path": path[:200],
                    "status": status,
                    "ms": int(seconds * 1e5) / 100,
                }
            )
