"""The busiest routes, without the framework's work for each request, which is a third of their time."""

from collections.abc import Sequence

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from halfwidth.api import problems


class Shortcut:
    """Calls the endpoints that take the request and nothing else. All other requests go on to `app`."""

    def __init__(self, app: ASGIApp, routes: Sequence[BaseRoute]) -> None:
        self._app = app
        self._routes = {
            (method, route.path.rpartition("/")[2]): route
            for route in routes
            if isinstance(route, APIRoute) and "{" in route.path and not route.dependant.path_params
            for method in route.methods or ()
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        route = self._routes.get((scope.get("method", ""), path.rpartition("/")[2]))
        if route is None or not (match := route.path_regex.fullmatch(path)):
            return await self._app(scope, receive, send)
        scope["route"], scope["path_params"] = route, match.groupdict()
        request = Request(scope, receive)
        try:
            response = await route.endpoint(request)
        except problems.REFUSALS as error:
            response = await problems.respond(request, error)
        await response(scope, receive, send)
