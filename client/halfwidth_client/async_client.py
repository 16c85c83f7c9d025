"""The asyncio client. It has the methods of the blocking one, which documents them."""

import asyncio
import inspect
from collections.abc import AsyncIterator, Callable, Generator, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import httpx2

from halfwidth_client import frames, plans, results
from halfwidth_client.client import Client, RemoteModel
from halfwidth_client.docstrings import documented_as
from halfwidth_client.plans import Label, given, path
from halfwidth_client.producer import AsyncProducer
from halfwidth_client.transport import Transport

_T = TypeVar("_T")


@documented_as(Client)
class AsyncClient:
    """`Client` for asyncio.

    Its methods share the documentation of `Client`, whose examples are blocking. Here, await every method but `model`,
    and expect an `AsyncRemoteModel` in place of a `RemoteModel`.

    Parameters
    ----------
    url, api_key, timeout, retry_for
        As for `Client`.

    Examples
    --------
    >>> import asyncio
    >>> from halfwidth_client import AsyncClient
    >>> async def main():
    ...     async with AsyncClient("http://127.0.0.1:8000") as client:
    ...         model = await client.create("awaited", kind="mean", features=["ms"])
    ...         return await model.observe({"ms": [12, 9, 11, 10, 13]})
    >>> asyncio.run(main()).n
    5
    """

    def __init__(
        self,
        url: str = plans.DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = 120.0,
        retry_for: float = 15.0,
    ) -> None:
        self._plans = plans.Plans(url, retry_for, timeout)
        self._transport = Transport(httpx2.AsyncClient, url, api_key, timeout)

    @property
    def _http(self) -> httpx2.AsyncClient:
        return self._transport.http(asyncio.get_running_loop())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def _run(self, plan: Generator[Any, Any, _T], function: Callable[..., Any] | None = None) -> _T:
        outcome: Any = None
        while True:
            try:
                wanted = plan.send(outcome)
            except StopIteration as end:
                return end.value
            if isinstance(wanted, plans.Request):
                try:
                    outcome = await self._http.request(**wanted._asdict())
                except plans.LOST as error:
                    outcome = error
            elif function and isinstance(wanted, results.Point):
                outcome = function(plans.as_vector(wanted))
                outcome = await outcome if inspect.isawaitable(outcome) else outcome
            else:
                await asyncio.sleep(wanted)

    async def create(
        self, name: str, spec: Mapping[str, Any] | None = None, *, like: Any = None, **fields: Any
    ) -> "AsyncRemoteModel":
        info = await self._run(self._plans.create(name, {**(spec or {}), **fields}, like))
        return AsyncRemoteModel(self, name, plans.described(info))

    def model(self, name: str) -> "AsyncRemoteModel":
        return AsyncRemoteModel(self, name)

    async def models(self) -> list[results.ModelSummary]:
        return await self._run(self._plans.models())

    async def restore(self, name: str, snapshot: bytes, *, idempotency_key: str | None = None) -> "AsyncRemoteModel":
        info = await self._run(self._plans.restore(name, snapshot, idempotency_key))
        return AsyncRemoteModel(self, name, plans.described(info))


@documented_as(RemoteModel)
class AsyncRemoteModel:
    """`RemoteModel` for asyncio. Get one from an `AsyncClient`.

    Its methods share the documentation of `RemoteModel`, whose examples are blocking. Here, await every method but
    `events`, which takes `async for`, and `producer`, which returns an `AsyncProducer`.

    Parameters
    ----------
    client : AsyncClient
        The connection to use.
    name, spec
        As for `RemoteModel`.

    Examples
    --------
    >>> import asyncio
    >>> from halfwidth_client import AsyncClient
    >>> async def main():
    ...     async with AsyncClient("http://127.0.0.1:8000") as client:
    ...         model = await client.create("awaited-mean", kind="mean", features=["ms"])
    ...         await model.observe({"ms": [12, 9, 11, 10, 13]})
    ...         return await model.intervals()
    >>> round(asyncio.run(main())["ms"].estimate, 1)
    11.0
    """

    def __init__(self, client: AsyncClient, name: str, spec: Mapping[str, Any] | None = None) -> None:
        self.name = name
        self._client, self._plans, self._run = client, client._plans, client._run
        self._spec = spec

    def __repr__(self) -> str:
        return f"AsyncRemoteModel({self.name!r}, at {self._plans.url})"

    async def _known_spec(self) -> Mapping[str, Any]:
        spec = self._spec or plans.described(await self.info())
        self._spec = spec if spec.get("has_rows", True) else None
        return spec

    async def info(self) -> results.ModelInfo:
        return await self._run(self._plans.get(results.ModelInfo, path(self.name)))

    async def observe(
        self, data: Any, *, idempotency_key: str | None = None, chain: Label = None, segment: Label = None
    ) -> results.Receipt:
        bodies = frames.bodies(data, frames.Fields.of(await self._known_spec(), chain, segment))
        return await self._run(self._plans.observe(self.name, bodies, idempotency_key, chain=chain, segment=segment))

    async def send(
        self,
        content: bytes,
        media_type: str,
        *,
        decimal: str | None = None,
        idempotency_key: str | None = None,
        chain: Label = None,
        segment: Label = None,
        columns: Sequence[str] | None = None,
    ) -> results.Receipt:
        body = frames.Body(content, media_type, 0)
        return await self._run(
            self._plans.observe(
                self.name, [body], idempotency_key, decimal=decimal, chain=chain, segment=segment, columns=columns
            )
        )

    def producer(
        self,
        *,
        size: int = 1000,
        seconds: float = 0.5,
        capacity: int = 100_000,
        chain: Label = None,
        segment: Label = None,
    ) -> AsyncProducer:
        return AsyncProducer(partial(self._deliver, chain=chain, segment=segment), size, seconds, capacity)

    async def _deliver(self, rows: list[dict[str, Any]], chain: Label, segment: Label) -> results.Receipt:
        """`observe`, seen through even if the event loop is being shut down."""
        key = plans.new_key()
        try:
            return await self.observe(rows, idempotency_key=key, chain=chain, segment=segment)
        except asyncio.CancelledError:
            return await self.observe(rows, idempotency_key=key, chain=chain, segment=segment)

    async def intervals(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        parameters: Sequence[str] | None = None,
        segments: Sequence[str | float] | None = None,
    ) -> results.Intervals:
        return await self._run(self._plans.intervals(self.name, level, method, parameters, segments))

    async def region(
        self,
        level: float = 0.95,
        method: str | None = None,
        parameters: Sequence[str] | None = None,
        point: Sequence[float] | None = None,
    ) -> results.Region:
        return await self._run(self._plans.region(self.name, level, method, parameters, point))

    async def contrast(
        self,
        weights: Mapping[str, float] | str | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        expression: str | None = None,
    ) -> results.Contrast:
        return await self._run(self._plans.contrast(self.name, weights, expression, level=level, method=method))

    async def predict(self, data: Any, level: float = 0.95, method: str | None = None) -> results.Predictions:
        return await self._run(
            self._plans.predict(self.name, await self._known_spec(), data, level=level, method=method)
        )

    async def point(self) -> results.Point:
        return await self._run(self._plans.get(results.Point, path(self.name, "/point")))

    async def find_root(self, function: Callable[[Any], Any], *, steps: int = 10_000) -> results.Intervals:
        return await self._run(self._plans.find_root(self.name, steps), function)

    async def history(self, level: float = 0.95) -> results.History:
        return await self._run(self._plans.get(results.History, path(self.name, "/history"), level=level))

    async def events(self, level: float = 0.95, method: str | None = None) -> AsyncIterator[results.Update]:
        url, query = path(self.name, "/events"), given(level=level, method=method)
        while True:
            await self.intervals(level, method)  # waits for the service, or raises its refusal
            buffer = bytearray()
            try:
                async with self._client._http.stream("GET", url, params=query) as response:
                    async for chunk in response.aiter_bytes():
                        for update in plans.read_events(self.name, buffer, chunk):
                            yield update
            except plans.LOST:
                pass
            await asyncio.sleep(0.5)

    async def stop_status(self, wait: float = 0) -> results.StopStatus:
        return await self._run(self._plans.stop_status(self.name, wait))

    async def set_stop(self, rule: Mapping[str, Any] | None = None, /, **fields: Any) -> results.StopStatus:
        return await self._run(
            self._plans.send(results.StopStatus, "PUT", path(self.name, "/stop"), {**(rule or {}), **fields})
        )

    async def wait_until_stopped(self, timeout: float | None = None, poll: float = 0.25) -> results.StopStatus:
        return await self._run(self._plans.wait(self.name, timeout, poll))

    async def snapshot(self) -> bytes:
        return await self._run(self._plans.snapshot(self.name))

    async def delete(self) -> None:
        await self._run(self._plans.delete(self.name))
