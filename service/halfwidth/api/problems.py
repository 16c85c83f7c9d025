"""Every refusal is an RFC 9457 problem."""

import traceback
from dataclasses import dataclass
from http import HTTPStatus

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from halfwidth.models.errors import ConflictError, InvalidError, TooLargeError, UnsupportedError, shown
from halfwidth.models.spec.fields import describe
from halfwidth.store.errors import BusyError, NotFoundError, UnavailableError, UnreadableError

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[Exception], int] = {
    ClientDisconnect: 400,
    NotFoundError: 404,
    ConflictError: 409,
    UnreadableError: 409,
    TooLargeError: 413,
    UnsupportedError: 415,
    InvalidError: 422,
    BusyError: 429,
    UnavailableError: 503,
}
REFUSALS: tuple[type[Exception], ...] = (*_STATUSES, HTTPException, RequestValidationError, MemoryError)


@dataclass(frozen=True)
class Problem:
    """Why a request was refused, and how to mend it. Except after a 503, nothing was changed."""

    type: str
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    headers = (headers or {}) | ({"Retry-After": "1"} if status in (429, 503) else {})
    body = Problem("about:blank", HTTPStatus(status).phrase, status, detail.encode(errors="replace").decode())
    return Response(orjson.dumps(body), status, headers, MEDIA_TYPE)


def _let_go(error: BaseException | None) -> None:
    """Its frames hold the body and what was made of it, in cycles that a full collection might not reach for hours."""
    while error and error.__traceback__:
        traceback.clear_frames(error.__traceback__)
        error.__traceback__, error = None, error.__context__


async def respond(request: Request, error: Exception) -> Response:
    _let_go(error)
    if isinstance(error, HTTPException):
        return _http(request, error)
    if isinstance(error, RequestValidationError):
        return problem(422, " ".join(describe(item | {"loc": item["loc"][1:]}) for item in error.errors()))
    if isinstance(error, MemoryError):
        return problem(413, "The worker has too little memory for this request. Send the rows in several smaller ones.")
    return problem(next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES), str(error))


def _http(request: Request, error: HTTPException) -> Response:
    path = shown(request.scope["path"])
    if error.status_code == 404:
        return problem(404, f"There is no route {path}. The routes are listed at /docs.")
    if error.status_code == 405:
        allowed = [
            method
            for method in ("GET", "POST", "PUT", "DELETE")
            if any(route.matches({**request.scope, "method": method})[0] == Match.FULL for route in request.app.routes)
        ]
        methods = ", ".join([*allowed, "HEAD"] if "GET" in allowed else allowed)
        return problem(405, f"{path} takes {methods}.", {"Allow": methods})
    return problem(error.status_code, error.detail)


def install(app: FastAPI) -> None:
    for kind in REFUSALS:
        app.add_exception_handler(kind, respond)
