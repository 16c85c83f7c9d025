"""Every operation, written once for both clients.

A plan is a generator. It yields a `Request` and is sent the response or the transport's error, or it yields
a number of seconds to sleep. The sync and async clients differ only in how they carry those out.
"""

import json
import random
import re
import time
import uuid
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import httpx2

from halfwidth_client import errors, frames, results
from halfwidth_client.like import derive_spec

_T = TypeVar("_T")
_Result = TypeVar("_Result", bound=results.Result)


class Request(NamedTuple):
    method: str
    url: str
    params: dict[str, Any]
    content: bytes | None
    headers: dict[str, str]


Plan = Generator[Request | float, Any, _T]
Label = str | float | None  # of a chain or a segment
DEFAULT_URL = "http://127.0.0.1:8000"
LOST = (httpx2.NetworkError, httpx2.TimeoutException, httpx2.RemoteProtocolError, httpx2.ProxyError)
_PASSING = (408, 429, 502, 503, 504)
_ABOUT_THE_CONTENT = (409, 413, 415, 422)  # so every attempt at the same request is refused alike
_LONGEST_WAIT = 30.0  # seconds; proxies close a request that stays quiet for long
_JITTER = random.SystemRandom()  # a user's simulation may have seeded the global one, and a fork copies any other


def path(name: str, leaf: str = "") -> str:
    return f"/v1/models/{quote(name, safe='').replace('.', '%2E')}{leaf}"


def described(info: results.ModelInfo) -> dict[str, Any]:
    """What a handle keeps of its model, to know which columns to send."""
    return info.spec | {"columns": info.columns, "has_rows": info.n > 0}


def _spelled(label: Label) -> str:
    """As in a column, where a boolean is 0 or 1."""
    return str(int(label) if isinstance(label, bool) else label)


def new_key() -> str:
    return uuid.uuid4().hex


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def detail(response: httpx2.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, LookupError, TypeError):
        return f"Something before the service, such as a proxy, answered {response.status_code}: {_text(response)}"


def _text(response: httpx2.Response) -> str:
    return " ".join(re.sub(r"<[^>]*>", " ", response.text[:2000]).split())[:200]


def refusal(response: httpx2.Response) -> errors.RefusedError:
    kind = {404: errors.NotFoundError, 409: errors.ConflictError}.get(response.status_code, errors.RefusedError)
    return kind(response.status_code, detail(response))


def _may_have_arrived(outcome: httpx2.Response | Exception) -> bool:
    if isinstance(outcome, Exception):
        return not isinstance(outcome, httpx2.ConnectError | httpx2.ConnectTimeout)
    return outcome.status_code >= 500


class Plans:
    def __init__(self, url: str, retry_for: float, timeout: float | None = None) -> None:
        self.url, self.retry_for = url, retry_for
        self._longest_wait = min(timeout / 2, _LONGEST_WAIT) if isinstance(timeout, int | float) else _LONGEST_WAIT

    def call(
        self,
        verb: str,
        url: str,
        content: bytes | None = None,
        media: str = frames.JSON,
        key: str | None = None,
        by_rows: bool = False,
        **query: Any,
    ) -> Plan[httpx2.Response]:
        """Retry with backoff while the service is away. Every call is safe to repeat: writes carry a key."""
        headers = given(**{"Content-Type": None if content is None else media, "Idempotency-Key": key})
        headers |= {"Idempotency-Match": "rows"} if by_rows else {}
        request, deadline, pause = Request(verb, url, given(**query), content, headers), None, 0.05
        in_doubt = False  # whether an earlier attempt at a write may have been applied
        while True:
            outcome = yield request
            wait = pause * _JITTER.uniform(0.5, 1)
            if isinstance(outcome, Exception):
                why = f"No answer from {self.url} ({outcome or type(outcome).__name__}). Is `halfwidth serve` running?"
            elif outcome.status_code < 300:
                return outcome
            elif outcome.status_code in _PASSING or outcome.status_code >= 500:
                why, asked = detail(outcome), outcome.headers.get("Retry-After", "")
                wait += int(asked) if asked.isdecimal() else 0
                if outcome.status_code not in _PASSING:
                    raise errors.NoAnswerError(why, key)
            elif verb == "DELETE" and outcome.status_code == 404 and deadline:  # the lost attempt worked
                return outcome
            elif in_doubt and outcome.status_code not in _ABOUT_THE_CONTENT:
                why = f"An attempt went unanswered and may have been applied. The next was refused: {detail(outcome)}"
                raise errors.NoAnswerError(why, key)
            else:
                raise refusal(outcome)
            in_doubt = in_doubt or (key is not None and _may_have_arrived(outcome))
            deadline = deadline or time.monotonic() + self.retry_for
            if time.monotonic() + wait > deadline:
                raise errors.NoAnswerError(why, key)
            yield wait
            pause = min(2 * pause, 2.0)

    def get(self, kind: type[_Result], url: str, **query: Any) -> Plan[_Result]:
        return kind.from_dict((yield from self.call("GET", url, **query)).json())

    def send(self, kind: type[_Result], verb: str, url: str, document: Any, **query: Any) -> Plan[_Result]:
        content = document if isinstance(document, bytes) else frames.to_json(document)
        return kind.from_dict((yield from self.call(verb, url, content, **query)).json())

    def create(self, name: str, spec: Mapping[str, Any], like: Any) -> Plan[results.ModelInfo]:
        if like is None:
            return (yield from self.send(results.ModelInfo, "PUT", path(name), spec))
        try:
            return (yield from self.send(results.ModelInfo, "PUT", path(name), derive_spec(like, **spec)))
        except errors.ConflictError:  # a model that an earlier release made from this frame has its levels sorted
            as_released = derive_spec(like, **spec, prefers_control=False)
            return (yield from self.send(results.ModelInfo, "PUT", path(name), as_released))

    def models(self) -> Plan[list[results.ModelSummary]]:
        found: list[results.ModelSummary] = []
        after = None
        while True:
            page = yield from self.get(results.ModelPage, "/v1/models", limit=1000, after=after)
            found += page.models
            if (after := page.next) is None:
                return found

    def delete(self, name: str) -> Plan[None]:
        yield from self.call("DELETE", path(name), key=new_key())

    def restore(self, name: str, snapshot: bytes, key: str | None) -> Plan[results.ModelInfo]:
        return self.send(results.ModelInfo, "PUT", path(name, "/snapshot"), snapshot, key=key or new_key())

    def snapshot(self, name: str) -> Plan[bytes]:
        return (yield from self.call("GET", path(name, "/snapshot"))).content

    def observe(self, name: str, bodies: Iterable[frames.Body], key: str | None, **query: Any) -> Plan[results.Receipt]:
        query |= {name: _spelled(query[name]) for name in ("chain", "segment") if query.get(name) is not None}
        if not isinstance(query.get("columns"), str | None):
            query["columns"] = ",".join(query["columns"])
        key, total = key or new_key(), results.Receipt(0, 0, 0, False)
        part, sent, all_replayed = 0, 0, True
        try:
            for body in bodies:
                url, part_key = path(name, "/observations"), f"{key}/{part}" if part else key
                # Mending a late part can change how the early ones are written, and they must still be known.
                response = yield from self.call(
                    "POST", url, body.content, body.media_type, part_key, body.is_part, **query
                )
                total = total.followed_by(results.Receipt.from_dict(response.json()))
                all_replayed &= "Idempotent-Replayed" in response.headers
                part, sent = part + 1, sent + body.rows
        except Exception as error:
            if not part:
                raise
            in_doubt = body.rows if isinstance(error, errors.NoAnswerError) else 0
            message = f"The first {sent:,} rows were accepted. Counting from the next one: {error}"
            message += " Send it all again with this error's idempotency_key, or else only the rows after those."
            raise errors.PartialError(message, sent, key, in_doubt) from error
        return total.as_replay() if all_replayed else total

    def intervals(
        self,
        name: str,
        level: float,
        method: str | None,
        parameters: Sequence[str] | None,
        segments: Sequence[Label] | None,
    ) -> Plan[results.Intervals]:
        names, labels = ([each] if isinstance(each, str) else each for each in (parameters, segments))
        only = {"parameters": names and list(names), "segments": labels and list(map(_spelled, labels))}
        return self.get(results.Intervals, path(name, "/intervals"), level=level, method=method, **only)

    def region(
        self,
        name: str,
        level: float,
        method: str | None,
        parameters: Sequence[str] | None,
        point: Sequence[float] | None,
    ) -> Plan[results.Region]:
        names = None if parameters is None else ",".join(parameters)
        numbers = None if point is None else ",".join(repr(float(value)) for value in point)
        return self.get(
            results.Region, path(name, "/region"), level=level, method=method, parameters=names, point=numbers
        )

    def contrast(
        self, name: str, weights: Mapping[str, float] | str | None, expression: str | None, **more: Any
    ) -> Plan[results.Contrast]:
        if isinstance(weights, str) and expression is None:
            weights, expression = None, weights
        document = given(
            weights=dict(weights) if isinstance(weights, Mapping) else weights, expression=expression, **more
        )
        return self.send(results.Contrast, "POST", path(name, "/contrast"), document)

    def predict(self, name: str, spec: Mapping[str, Any], data: Any, **query: Any) -> Plan[results.Predictions]:
        body, *rest = frames.bodies(data, frames.Fields.to_predict(spec))
        if rest:
            raise ValueError("There are too many rows to predict at once. Split them.")
        return self.send(
            results.Predictions, "POST", path(name, "/predict"), body.content, media=body.media_type, **query
        )

    def stop_status(self, name: str, wait: float) -> Plan[results.StopStatus]:
        """A long wait goes in several requests, each well within the timeout."""
        deadline = time.monotonic() + wait
        while True:
            left = max(deadline - time.monotonic(), 0)
            part = round(min(left, self._longest_wait), 3)
            status = yield from self.get(results.StopStatus, path(name, "/stop"), wait=part or None)
            if left <= self._longest_wait or status.stopped or status.rule is None or status.status == "diverged":
                return status

    def wait(self, name: str, timeout: float | None, poll: float) -> Plan[results.StopStatus]:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            status = yield from self.get(results.StopStatus, path(name, "/stop"))
            if status.stopped:
                return status
            if status.rule is None:
                raise errors.HalfwidthError(
                    f"The model {name!r} has no stopping rule, so it would never stop. Set one."
                )
            if status.status == "diverged":
                raise errors.DivergedError(" ".join(status.warnings))
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(
                    f"The model {name!r} has not stopped after {timeout:g} seconds, at n = {status.n:,}."
                )
            yield min(poll, left)

    def find_root(self, name: str, steps: int) -> Generator[Request | float | results.Point, Any, results.Intervals]:
        """Also yields each point at which it wants the function's value."""
        for _ in range(steps):
            point = yield from self.get(results.Point, path(name, "/point"))
            if point.point is None:
                raise errors.DivergedError(" ".join(point.warnings))
            body = frames.Body(frames.to_json({"value": (yield point), "step": point.step}), frames.JSON, 1)
            try:
                if (yield from self.observe(name, [body], None)).stopped:
                    break
            except errors.ConflictError:
                continue  # someone else answered this step first
        return (yield from self.get(results.Intervals, path(name, "/intervals")))


def read_events(name: str, buffer: bytearray, chunk: bytes) -> Iterator[results.Update]:
    """The updates that `chunk` completes. Only bytes are split: a name may hold Unicode's other line ends."""
    buffer += chunk
    *lines, buffer[:] = buffer.split(b"\n")
    for line in lines:
        if line == b"event: gone":
            raise errors.NotFoundError(404, f"The model {name!r} was deleted or replaced.")
        if line.startswith(b"data:"):
            yield results.Update.from_dict(json.loads(line[5:]))


def as_vector(point: results.Point) -> Any:
    if not find_spec("numpy"):
        return point.point
    import numpy

    return numpy.array(point.point)
