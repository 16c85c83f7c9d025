"""The blocking client."""

import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import httpx2

from halfwidth_client import frames, plans, results
from halfwidth_client.plans import Label, given, path
from halfwidth_client.producer import Producer
from halfwidth_client.transport import Transport

_T = TypeVar("_T")


class Client:
    """A connection to a halfwidth service. It can be shared between threads, inherited by a fork, and pickled.

    `api_key` defaults to `HALFWIDTH_API_KEY`, and then `HALFWIDTH_READ_KEY`. While the service is away or
    busy, a call is retried for `retry_for` seconds; rows carry an idempotency key, so they count once.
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
        self._transport = Transport(httpx2.Client, url, api_key, timeout)

    @property
    def _http(self) -> httpx2.Client:
        return self._transport.http()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _run(self, plan: Generator[Any, Any, _T], function: Callable[..., Any] | None = None) -> _T:
        outcome: Any = None
        while True:
            try:
                wanted = plan.send(outcome)
            except StopIteration as end:
                return end.value
            if isinstance(wanted, plans.Request):
                try:
                    outcome = self._http.request(**wanted._asdict())
                except plans.LOST as error:
                    outcome = error
            elif function and isinstance(wanted, results.Point):
                outcome = function(plans.as_vector(wanted))
            else:
                time.sleep(wanted)

    def create(
        self, name: str, spec: Mapping[str, Any] | None = None, *, like: Any = None, **fields: Any
    ) -> "RemoteModel":
        """Create a model, or get the one that has this spec. `like` is a frame to take features and levels from."""
        return RemoteModel(
            self, name, plans.described(self._run(self._plans.create(name, {**(spec or {}), **fields}, like)))
        )

    def model(self, name: str) -> "RemoteModel":
        """A handle on an existing model. This makes no request."""
        return RemoteModel(self, name)

    def models(self) -> list[results.ModelSummary]:
        return self._run(self._plans.models())

    def restore(self, name: str, snapshot: bytes, *, idempotency_key: str | None = None) -> "RemoteModel":
        """Create a model from a snapshot, or replace the one of this name."""
        return RemoteModel(self, name, plans.described(self._run(self._plans.restore(name, snapshot, idempotency_key))))


class RemoteModel:
    """A model in the service."""

    def __init__(self, client: Client, name: str, spec: Mapping[str, Any] | None = None) -> None:
        self.name = name
        self._client, self._plans, self._run = client, client._plans, client._run
        self._spec = spec

    def __repr__(self) -> str:
        return f"RemoteModel({self.name!r}, at {self._plans.url})"

    def _known_spec(self) -> Mapping[str, Any]:
        self._spec = self._spec or plans.described(self.info())
        return self._spec

    def info(self) -> results.ModelInfo:
        return self._run(self._plans.get(results.ModelInfo, path(self.name)))

    def observe(self, data: Any, *, idempotency_key: str | None = None, chain: Label = None) -> results.Receipt:
        """Send a dict (one row, or columns), a list of dicts, or a NumPy, pandas, polars or Arrow table.

        `chain` labels the rows that have no label of their own. A frame of millions of values goes in several
        requests; see `PartialError`.
        """
        bodies = frames.bodies(data, frames.Fields.of(self._known_spec(), chain))
        return self._run(self._plans.observe(self.name, bodies, idempotency_key, chain=chain))

    def send(
        self,
        content: bytes,
        media_type: str,
        *,
        decimal: str | None = None,
        idempotency_key: str | None = None,
        chain: Label = None,
        columns: Sequence[str] | None = None,
    ) -> results.Receipt:
        """Send a body as it is, such as the bytes of a CSV file with "text/csv". `columns` stand for a header."""
        body = frames.Body(content, media_type, 0)
        return self._run(
            self._plans.observe(self.name, [body], idempotency_key, decimal=decimal, chain=chain, columns=columns)
        )

    def producer(
        self, *, size: int = 1000, seconds: float = 0.5, capacity: int = 100_000, chain: Label = None
    ) -> Producer:
        """A buffer that sends rows in the background, `size` at a time or after `seconds`."""
        return Producer(partial(self.observe, chain=chain), size, seconds, capacity)

    def intervals(self, level: float = 0.95, method: str | None = None) -> results.Intervals:
        return self._run(self._plans.get(results.Intervals, path(self.name, "/intervals"), level=level, method=method))

    def region(
        self,
        level: float = 0.95,
        method: str | None = None,
        parameters: Sequence[str] | None = None,
        point: Sequence[float] | None = None,
    ) -> results.Region:
        """The joint confidence ellipsoid, and whether it contains `point`."""
        return self._run(self._plans.region(self.name, level, method, parameters, point))

    def contrast(
        self,
        weights: Mapping[str, float] | str | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        expression: str | None = None,
    ) -> results.Contrast:
        """An interval for the sum of the named parameters times their weights, or for an expression such as "a / b"."""
        return self._run(self._plans.contrast(self.name, weights, expression, level=level, method=method))

    def predict(self, data: Any, level: float = 0.95, method: str | None = None) -> results.Predictions:
        """An interval for the mean response at each row of features."""
        return self._run(self._plans.predict(self.name, self._known_spec(), data, level=level, method=method))

    def point(self) -> results.Point:
        """For `root` and `passive`: where to evaluate next."""
        return self._run(self._plans.get(results.Point, path(self.name, "/point")))

    def find_root(self, function: Callable[[Any], Any], *, steps: int = 10_000) -> results.Intervals:
        """For `root`: post `function(point)` until the rule is met, or `steps` times.

        The point is a NumPy array if NumPy is installed, and else a list.
        """
        return self._run(self._plans.find_root(self.name, steps), function)

    def history(self, level: float = 0.95) -> results.History:
        return self._run(self._plans.get(results.History, path(self.name, "/history"), level=level))

    def events(self, level: float = 0.95, method: str | None = None) -> Iterator[results.Update]:
        """The model now, and again whenever it changes. A dropped connection is made again."""
        url, query = path(self.name, "/events"), given(level=level, method=method)
        while True:
            self.intervals(level, method)  # waits for the service, or raises its refusal
            buffer = bytearray()
            try:
                with self._client._http.stream("GET", url, params=query) as response:
                    for chunk in response.iter_bytes():
                        yield from plans.read_events(self.name, buffer, chunk)
            except plans.LOST:
                pass
            time.sleep(0.5)

    def stop_status(self, wait: float = 0) -> results.StopStatus:
        """With `wait`, it answers at the stop or after so many seconds."""
        return self._run(self._plans.stop_status(self.name, wait))

    def set_stop(self, rule: Mapping[str, Any] | None = None, /, **fields: Any) -> results.StopStatus:
        """Set or replace the stopping rule."""
        return self._run(
            self._plans.send(results.StopStatus, "PUT", path(self.name, "/stop"), {**(rule or {}), **fields})
        )

    def wait_until_stopped(self, timeout: float | None = None, poll: float = 0.25) -> results.StopStatus:
        """Raises TimeoutError after `timeout` seconds, and `DivergedError` if the model can never stop."""
        return self._run(self._plans.wait(self.name, timeout, poll))

    def snapshot(self) -> bytes:
        return self._run(self._plans.snapshot(self.name))

    def delete(self) -> None:
        self._run(self._plans.delete(self.name))
