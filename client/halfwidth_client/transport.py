"""A client's connections. Each process, and each event loop, has its own."""

import asyncio
import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import httpx2

_Http = TypeVar("_Http", httpx2.Client, httpx2.AsyncClient)
_CONNECT_SECONDS = 5.0


class Transport(Generic[_Http]):
    """A forked child that shared its parent's socket would read the replies to others' requests.

    A pickled copy has the same settings, the API key among them, and no connections.
    """

    def __init__(self, kind: Callable[..., _Http], url: str, api_key: str | None, timeout: float) -> None:
        self._kind: Callable[..., _Http] = kind
        self._url, self._timeout = url, timeout
        given = api_key or os.environ.get("HALFWIDTH_API_KEY") or os.environ.get("HALFWIDTH_READ_KEY") or ""
        self._key = given.strip()  # a secret's file often ends in a newline
        if not self._key.isprintable():  # the HTTP library's own error would show the key
            raise ValueError("The API key has a control character inside. Copy it again.")
        self._by_owner: dict[tuple[int, asyncio.AbstractEventLoop | None], _Http] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Transport, (self._kind, self._url, self._key, self._timeout)

    def http(self, loop: asyncio.AbstractEventLoop | None = None) -> _Http:
        owner = (os.getpid(), loop)
        if owner not in self._by_owner:
            # Others' connections are dropped and not closed: closing would speak on a socket that is not ours.
            for process, other in list(self._by_owner):
                if process != os.getpid() or (other and other.is_closed()):
                    self._by_owner.pop((process, other), None)
            self._by_owner.setdefault(owner, self._connect())  # two threads may get here at once
        return self._by_owner[owner]

    def _connect(self) -> _Http:
        return self._kind(
            base_url=self._url if "://" in self._url else f"http://{self._url}",
            headers={b"Authorization": f"Bearer {self._key}".encode()} if self._key else {},
            timeout=httpx2.Timeout(self._timeout, connect=min(self._timeout, _CONNECT_SECONDS)),
        )
