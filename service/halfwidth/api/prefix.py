"""Living under a path prefix, behind a proxy. Pages use relative links, so only `Location` needs to know it."""

import re

from fastapi import Request

from halfwidth.api.service import header, service_of
from halfwidth.api.settings import PREFIX_PATTERN

_PROXY_HEADERS = {b"forwarded", b"via", b"x-forwarded-for", b"x-forwarded-host", b"x-forwarded-proto", b"x-real-ip"}


def location(request: Request, path: str) -> str:
    """How the client can reach our own `path`."""
    forwarded = (header(request, b"x-forwarded-prefix") or "").rstrip("/")
    if prefix := service_of(request).settings.root_path or (re.fullmatch(PREFIX_PATTERN, forwarded) and forwarded):
        return prefix + path
    if _PROXY_HEADERS.isdisjoint(request.scope["header_map"]):
        return path
    # A proxy that keeps its prefix to itself: go up from the request's own path, which has it.
    return "../" * (request.scope["path"].count("/") - 1) + path.lstrip("/")
